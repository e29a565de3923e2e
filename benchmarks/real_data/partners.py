"""Partners on real data, which is not in this repository. The cards are datasets/windsurfers.md and gowalla.md.

    python -m benchmarks.real_data.partners windsurfers windsurferPanels.rda
    python -m benchmarks.real_data.partners gowalla FOLDER

In both, partners are chosen on earlier days than those fitted. The placebo is the one that `zoo.placebo` makes.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
import rdata
import xarray as xr

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, publish
from zoo import partners
from zoo.partners.data.checked import Data
from zoo.results.contents import data_of


def windsurfers(path: Path) -> Data:
    """All 95 people are one group, the beach. Partners talked on two or more of the first ten days."""
    with warnings.catch_warnings(action="ignore"):  # that R's class "network" is read as a plain list
        days = {label: day for label, day in rdata.read_rda(path)["beach"].items() if isinstance(day, dict)}
    came = []
    talked = []
    for label, day in days.items():
        date = pd.Timestamp(f"19860{label}")
        people = [int(person["vertex.names"][0]) for person in day["val"]]
        came += [(person, date) for person in people]
        talked += [(*sorted(people[tie[end][0] - 1] for end in ("inl", "outl")), date) for tie in day["mel"]]
    came = pd.DataFrame(came, columns=["member", "occasion"])
    table = pd.crosstab(came["member"], came["occasion"]).stack().reset_index(name="purchased")
    table = table.assign(group="beach", weekend=table["occasion"].dt.day_of_week >= 5)
    talked = pd.DataFrame(talked, columns=["member", "partner", "occasion"])
    times = talked[talked["occasion"] < "1986-09-07"].value_counts(["member", "partner"])
    table = table[table["occasion"] >= "1986-09-07"]
    links = times[times >= 2].index.to_frame(index=False)
    return partners.read(table, utility="weekend", links=links)


def gowalla(folder: Path) -> Data:
    """A purchase is any check-in on a day of May to July 2010. Partners are friends who, before then, checked in at one
    place in one hour on five days or more. Only those who still checked in after July are kept."""
    log = pd.read_csv(folder / "Gowalla_checkins.txt", sep="\t", names=["member", "place", "seconds"])
    friends = pd.read_csv(folder / "Gowalla_social_relations.txt", sep="\t", names=["member", "partner"])
    log["time"] = pd.to_datetime(log["seconds"], unit="s")
    log = log[log["member"].isin(log.loc[log["time"] >= "2010-08-01", "member"])]
    before = log[log["time"] < "2010-04-30"].assign(hour=log["time"].dt.floor("h"), day=log["time"].dt.floor("D"))
    met = before.merge(before[["member", "place", "hour"]].rename(columns={"member": "partner"})).merge(friends)
    days = met.groupby(["member", "partner"])["day"].nunique()
    table, links = partners.from_transactions(
        log[log["time"].between("2010-05-01", "2010-08-01", inclusive="left")],
        links=days[days >= 5].index.to_frame(index=False),
        largest=None,
        span="calendar",
    )
    return partners.read(table, group=None, utility="weekend", links=links)


def _row(name: str, fit: xr.DataTree) -> Row:
    fits.save(fit, f"partners {name}")
    posterior = fit["posterior"]
    verdict = zoo.diagnose(fit)
    checks = zoo.check(fit)
    data = data_of(fit)
    print(verdict, checks, sep="\n", flush=True)
    share = partners.customer_value(fit, draws=100)["share"].isel(member=data.partners > 0)
    row = {
        "Fit": name,
        "Links": data.links.sum() // 2,
        "Median effect": fits.interval(posterior["partner_effect_median"], 2),
        "Chance of no effect": f"{float((posterior['partner_effect_median'] == 0).mean()):.2f}",
        "Shock's SD": fits.interval(posterior["shock_scale"], 2),
        "Habit": fits.interval(posterior["habit"], 2),
        "Share of value through partners": fits.interval(share.median("member"), 2),
        "Checks failed": fits.count(checks.table.index.isin(checks.flagged)),
        "Smallest ESS": verdict.ess,
    }
    print(row, flush=True)
    return row


def compared(name: str, data: Data) -> Tables:
    """The default model, from one short chain, since a gradient in groups this large takes milliseconds."""
    print(data, flush=True)
    fit = fits.fitted(name, partners.model, data, chains=1, draws=200)
    real = _row(name, fit)
    print(placebo := zoo.placebo(fit, progress=False), flush=True)
    yield "partners_real", [real, _row(f"{name}, placebo", placebo.fit)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    readers = {"windsurfers": windsurfers, "gowalla": gowalla}
    parser.add_argument("data", choices=readers)
    parser.add_argument("path", type=Path)
    given = parser.parse_args()
    publish(compared(given.data, readers[given.data](given.path)), given.data, "PATH")
