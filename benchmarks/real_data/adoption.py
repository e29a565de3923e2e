"""Who uses a mobile phone in Pakistan's PSLM survey: python -m benchmarks.real_data.adoption CHECK PATH

PATH is the unpacked source of CRAN's package PSLM2015, whose card is datasets/pslm2015.md. The check `default` fits
the default model, and the others the paper's.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import zoo
from benchmarks import fits
from benchmarks.results import Row, Tables, publish
from zoo import adoption
from zoo.results.posterior import as_sampled

PERSON = ["hhcode", "idc"]
WITHOUT_SCHOOLING = "sex * (age + I((age - 40) ** 2)) + urban + province"
OWN_SCHOOLING = f"{WITHOUT_SCHOOLING} + sex * schooling"
UTILITY = f"{OWN_SCHOOLING} + mean(schooling)"
_YEARS = {f"class {year}": year for year in range(1, 11)} | {"less than 1": 0, "Others": 0}
_YEARS |= {"FA/FSc/I-COM": 12, "Polytechnic Diploma": 12, "BA/BSc/B.com/B.Ed/Post Graduate": 14}
_DEGREE = 16
_SAMPLED_CLUSTERS = 60


def adults(package: Path) -> pd.DataFrame:
    """A row for each person of 18 or over who was asked about phones."""
    import rdata

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of R's classes of table
        roster, ict, education = (
            rdata.read_rda(package / "data" / f"{name}.RData")[name] for name in ("HHRoster", "ICT", "Education")
        )
    people = roster[roster["age"] >= 18].merge(ict[[*PERSON, "sictq03"]]).merge(education[[*PERSON, "s2ac05"]])
    names = {"hhcode": "household", "idc": "person", "PSU": "cluster", "Province": "province", "s1aq02": "relation"}
    table = people[[*names, "age"]].rename(columns=names)
    table["sex"] = pd.Categorical(people["s1aq04"].map({"Male": "men", "Female": "women"}), ["men", "women"])
    table["schooling"] = [0 if pd.isna(level) else _YEARS.get(level, _DEGREE) for level in people["s2ac05"]]
    table = table.assign(urban=people["Region"] == "urban", phone=people["sictq03"], schooled=table["schooling"] > 0)
    table["adults"] = table.groupby("household")["person"].transform("size")
    table.attrs["origin"] = "the PSLM survey of the Pakistan Bureau of Statistics (CRAN's PSLM2015)"
    return table


def married(table: pd.DataFrame) -> pd.DataFrame:
    """The households whose only adults are the head and a spouse of the other sex."""
    pairs = table[(table["adults"] == 2) & table["relation"].isin(["Head", "Spouse"])]
    return pairs[(pairs.groupby("household")[["sex", "relation"]].transform("nunique") == 2).all(axis=1)]


def with_a_neighbours_wife(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each woman moves to the next couple of her cluster. A cluster with one couple is left out."""
    pairs = pairs[pairs.groupby("cluster")["household"].transform("nunique") > 1].copy()
    women = pairs[pairs["sex"] == "women"].groupby("cluster")["household"]
    pairs.loc[pairs["sex"] == "women", "household"] = women.transform(lambda homes: np.roll(homes, 1))
    return pairs


def with_a_wife_from_elsewhere(pairs: pd.DataFrame) -> pd.DataFrame:
    """Areas are paired by their rates of use, and each man gets a woman from the other. The rest are left out."""
    area = pairs["cluster"].astype(int) // 10_000
    rank = pairs["phone"].eq("YES").groupby(area).mean().rank(method="first").astype(int) - 1
    home_area = area.map(rank).where(pairs["sex"] == "men", area.map(rank) ^ 1)
    place = pairs.groupby([area, pairs["sex"]], observed=True).cumcount()
    strangers = pairs.assign(household=pairs.groupby([home_area, place]).ngroup())
    return strangers[strangers.groupby("household")["sex"].transform("size") == 2]


def read(table: pd.DataFrame, utility: str = UTILITY, adopted: str = "phone") -> adoption.data.checked.Data:
    return adoption.read(table, utility=utility, adopted=adopted, role="sex", cluster="cluster", drop_large=True)


def _row(name: str, fit: xr.DataTree) -> Row:
    effects = adoption.role_effects(fit)
    verdict = zoo.diagnose(fit)
    figures = f"{verdict.r_hat:.3f}, {verdict.ess:,.0f}, {verdict.divergences}"
    return {
        "Fit": name,
        "Households": fit["observed_data"].sizes["household"],
        "Effect on men": fits.interval(effects["effect"].sel(role="men"), 2),
        "Effect on women": fits.interval(effects["effect"].sel(role="women"), 2),
        "Men less women": fits.interval(effects["effect_difference"].sel(role="men", other_role="women"), 2),
        "Correlation": fits.interval(fit["posterior"]["correlation"], 2),
        "R-hat, ESS, divergences": None if verdict.approximate else figures,
        "Converged": "approximate" if verdict.approximate else verdict.ok,
    }


def _checks(name: str, fit: xr.DataTree) -> list[Row]:
    print(checks := zoo.check(fit), flush=True)
    flagged = checks.table.loc[checks.flagged]
    said = [f"{each}: {row['observed']:.3f} against {row['median']:.3f}" for each, row in flagged.iterrows()]
    return [
        {"Fit": name, "Statistics": len(checks.table), "Flagged, observed against simulated": "; ".join(said) or "none"}
    ]


def _main_fit(name: str, data: adoption.data.checked.Data, **settings: object) -> Tables:
    print(data, flush=True)
    fits.save(fit := fits.fitted(name, adoption.model, data, specification="paper", **settings), f"pslm_{len(data)}")
    yield "adoption_pslm", [_row(name, fit), _row("the same draws, not rescaled", as_sampled(fit))]
    yield "adoption_pslm_checks", _checks(name, fit)


def couples(table: pd.DataFrame) -> Tables:
    """Every married couple who are their household's only adults."""
    yield from _main_fit("Couples", read(married(table)), warmup=200, draws=400, target_ess=450, max_draws=1000)


def placebos(table: pd.DataFrame) -> Tables:
    """Two variants of the couples' fit and two placebos, by the normal approximation."""
    pairs = married(table)
    variants = {
        "Couples, without their mean schooling": (read(pairs, OWN_SCHOOLING), None),
        "Couples, correlation fixed at 0": (read(pairs), {"correlation": 0}),
        "Placebo: each man with a neighbour's wife": (read(with_a_neighbours_wife(pairs)), None),
        "Placebo: having been to school": (read(pairs, WITHOUT_SCHOOLING, "schooled"), None),
    }
    found = {
        name: fits.fitted(
            name, adoption.model, data, priors=priors, specification="paper", method="normal_approximation"
        )
        for name, (data, priors) in variants.items()
    }
    yield "adoption_pslm", [_row(name, fit) for name, fit in found.items()]


def _identified_row(name: str, fit: xr.DataTree) -> Row:
    effects = adoption.role_effects(fit)["effect"]
    row = {"Data": name, "Specification": zoo.about(fit)["options"]["specification"]}
    row |= {f"Effect on {role}": fits.interval(effects.sel(role=role), 2) for role in ("men", "women")}
    if "apparent_effect" in fit["posterior"]:
        on_women = fit["posterior"]["apparent_effect"].sum("effect_term")
        row["Apparent effect on women"] = fits.interval(on_women, 2)
    return row


def default(table: pd.DataFrame) -> Tables:
    """The couples and four placebos under the default model, by the normal approximation."""
    pairs = married(table)
    elsewhere = "Placebo: strangers from two areas with a like rate"
    variants = {
        "Couples": read(pairs),
        "Placebo: each man with a neighbour's wife": read(with_a_neighbours_wife(pairs)),
        "Placebo: having been to school": read(pairs, WITHOUT_SCHOOLING, "schooled"),
        elsewhere: adoption.read(with_a_wife_from_elsewhere(pairs), utility=OWN_SCHOOLING, adopted="phone", role="sex"),
    }
    fitted = partial(fits.fitted, model=adoption.model, method="normal_approximation")
    estimates = {name: fitted(name, data=data) for name, data in variants.items()}
    rows = [_identified_row(name, fit) for name, fit in estimates.items()]
    rows.append(_identified_row("the same", fitted(elsewhere, data=variants[elsewhere], specification="paper")))
    rows.append(_identified_row("`zoo.placebo` of the couples", zoo.placebo(estimates["Couples"], progress=False).fit))
    yield "adoption_pslm_default", rows


def households(table: pd.DataFrame) -> Tables:
    """Households of one to six adults, in a random sample of the clusters."""
    chosen = np.random.default_rng(0).choice(np.unique(table["cluster"]), _SAMPLED_CLUSTERS, replace=False)
    data = read(table[table["cluster"].isin(chosen)], f"{UTILITY} + log(adults)")
    name = f"One to six adults, {_SAMPLED_CLUSTERS} clusters"
    yield from _main_fit(name, data, warmup=120, draws=500, checkpoint=fits.SAVED / "pslm_checkpoint")


if __name__ == "__main__":
    checks = {check.__name__: check for check in (default, couples, placebos, households)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("path", type=Path)
    given = parser.parse_args()
    publish(checks[given.check](adults(given.path)), given.check, "PATH")
