"""The tiny simulated problems behind the released fits, each under three ways of naming."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

import zoo
from zoo import adoption, audience, baskets, coviewing, partners

# plain: numbers and padded names, which sort alike by any rule. text: H1 to H12. ordered: a Categorical's own order.
NAMINGS = ("plain", "text", "ordered")
_NUMBERED = "HGMV"  # households, groups, members and viewers


def name(prefix, number, naming):
    if naming == "plain":
        return number if prefix in _NUMBERED else f"{prefix}{number:02}"
    return f"{prefix}{number if naming == 'text' else 100 - number}"


def plain_names(naming):
    """From each label under this naming to the plain one."""
    pairs = [(prefix, number) for prefix in f"{_NUMBERED}ABCDPS" for number in range(1, 50)]
    return {name(*pair, naming): name(*pair, "plain") for pair in pairs}


def _named(values, prefix, naming, first=1, order=None):
    order = sorted(set(values)) if order is None else list(order)
    labels = [name(prefix, first + at, naming) for at in range(len(order))]
    renamed = pd.Series(np.asarray(values)).map(dict(zip(order, labels, strict=True))).to_numpy()
    return pd.Categorical(renamed, labels) if naming == "ordered" else renamed


def _adoption(naming):
    table = adoption.simulate(0, households=24).table
    table = table.assign(
        household=_named(table["household"], "H", naming),
        person=_named(np.arange(48) % 2, "M", naming, first=9),
        area=_named(np.arange(48) // 2 % 3, "A", naming, first=8),
        weight=np.repeat([1.0, 2.0], 24),
    )
    columns = {"adopted": "adopted", "member": "person", "weight": "weight"}
    data = adoption.read(table, utility="common + scale(own) + area", effect="gap(own)", **columns)
    return data, {"selection": "pareto", "priors": {"correlation": -0.3, "utility[common]": dist.Normal(2, 1)}}


def _audience(naming):
    made = audience.simulate(0, viewers=12, days=2, channels=2, axes=1)
    days, channels = pd.unique(made.schedule["day"]), sorted(set(made.schedule["channel"]))
    tuned = {channel: name("C", 9 + at, naming) for at, channel in enumerate(channels)}
    schedule = made.schedule.assign(
        day=_named(made.schedule["day"], "D", naming, 9, days),
        channel=_named(made.schedule["channel"], "C", naming, 9),
        show=_named(made.schedule["show"], "S", naming),
    )
    viewing = made.viewing.assign(
        viewer=_named(made.viewing["viewer"], "V", naming),
        day=_named(made.viewing["day"], "D", naming, 9, days),
        channel=made.viewing["channel"].map(lambda channel: tuned.get(channel, channel)),
    )
    viewers = pd.DataFrame({"viewer": _named(range(12), "V", naming), "female": [0, 1, 1] * 4, "weight": range(5, 17)})
    data = audience.read(viewing, schedule=schedule, viewers=viewers, demographics="female")
    return data, {"axes": 1, "priors": {"stay": dist.Normal(2, 0.5)}}


def _baskets(naming, fat=(0, 1, 0, 1)):
    trips, products, *_ = baskets.simulate(0, households=12, trips=6, categories=2)
    trips = trips.assign(
        household=_named(trips["household"], "H", naming),
        product=_named(trips["product"], "P", naming, first=8),
        time=pd.Timestamp("2024-01-01") + pd.to_timedelta(5 * trips["time"], "D"),
    )
    products = products.assign(
        product=_named(products["product"], "P", naming, first=8),
        brand=_named([0, 1, 1, 0], "B", naming, first=9),
        fat=fat,
    )
    data = baskets.read(trips, products, attributes={"x": "brand", "y": "fat"})
    return data, {"correlated": False, "priors": {"order_stock_mean": dist.Normal(0, 0.2)}}


def _coviewing(naming):
    members = ["ann", "bo"]
    viewing, homes, _ = coviewing.simulate(0, households=12, occasions=40, members=members, genres=["news", "talk"])
    step = viewing["occasion"] - 1
    viewing = viewing.assign(
        household=_named(viewing["household"], "H", naming), day=step // 8, occasion=(step % 8 + 15).map("{}:30".format)
    )
    homes = homes.assign(household=_named(homes["household"], "H", naming))
    data = coviewing.read(viewing, members, homes, {"preference": "income"}, day="day")
    return data, {"last": "period", "priors": {"habit_scale": dist.HalfNormal(0.3)}}


def _partners(naming):
    made = partners.simulate(0, groups={2: 9, 3: 2}, days=30, linked=0)
    members = sorted(set(made.table["member"]))
    table = made.table.assign(
        group=_named(made.table["group"], "G", naming), member=_named(made.table["member"], "M", naming)
    )
    links = made.links.apply(lambda column: _named(column, "M", naming, order=members))
    return partners.read(table, links=links), {"negative_price": True, "priors": {"log_decay_mean": -0.4}}


PROBLEMS = {each.__name__[1:]: each for each in (_adoption, _audience, _baskets, _coviewing, _partners)}
FAT = (0.5, 1.5, 1.0, 3.5)  # 9c583cb took a saved attribute for categories, which is harmless only for 0 and 1
OWN_DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(2, 1, 12), "site": [f"H{at}" for at in range(1, 13)]})


def own_model(data, priors=None, noise=1.0):
    level = zoo.Priors({"level": dist.Normal(0, 5)}, priors).sample("level")
    with numpyro.plate("row", len(data)):
        numpyro.sample("y", dist.Normal(level, noise), obs=data["y"].to_numpy())
