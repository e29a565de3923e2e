"""Viewers who take the option of highest utility in each period."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.audience.data import paper
from zoo.errors import check_whole

PERIODS = [f"{19 + minutes // 60}:{minutes % 60:02}" for minutes in range(45, 240, 15)]
_FIRST_WORDS = ("Amber", "Copper", "Hollow", "Maple", "Paper", "Quiet", "Salt", "Velvet")
_SECOND_WORDS = ("Alley", "Bridge", "County", "Docks", "Lantern", "Orchard", "Signal", "Tower")


class Simulated(NamedTuple):
    """Simulated tables in the format that `audience.read` takes, and the parameters that generated them.

    Attributes
    ----------
    viewing
        A row for each viewer, day and period, with the columns `viewer`, `day`, `period` and `channel`.
    schedule
        A row for each period of each show, with the columns `day`, `period`, `channel`, `show` and `category`.
    viewers
        A row for each `viewer`, with `age`, `income`, `education` and `cable` in bands, and the 0/1 columns `female`,
        `no_children`, `urban`, `alone` and `one_set`.
    truth
        The true parameters, under the model's site names and dimensions. The true map has another orientation than a
        fit's, so compare the distances between shows.
    """

    viewing: pd.DataFrame
    schedule: pd.DataFrame
    viewers: pd.DataFrame
    truth: xr.Dataset


def _shows(days: int, channels: int, rng: np.random.Generator) -> pd.DataFrame:
    names = iter(rng.permutation([" ".join(pair) for pair in itertools.product(_FIRST_WORDS, _SECOND_WORDS)]))
    rows = []
    for channel, week in enumerate(paper.LINE_UP[:channels]):
        for day, evening in enumerate(week.split("|")[:days]):
            start = 1
            for entry in evening.split():
                category, mean, spread = paper.CLUSTERS[entry[0]]
                length = 2 * int(entry[1])
                place = rng.normal(mean, spread)
                rows.append((str(next(names)), category, day, channel, start, length, float(entry[3:]), place))
                start += length
    columns = ["show", "category", "day", "channel", "start", "length", "appeal", "location"]
    return pd.DataFrame(rows, columns=columns).sort_values("show", ignore_index=True)


def _people(count: int, rng: np.random.Generator) -> pd.DataFrame:
    levels = {
        name: pd.Categorical(rng.choice(list(shares), count, p=list(shares.values())), list(shares))
        for name, shares in paper.SHARES.items()
    }
    flags = {name: (rng.random(count) < share).astype(int) for name, share in paper.FLAGS.items()}
    return pd.DataFrame({"viewer": np.arange(1, count + 1), **levels, **flags})


def _watch(shows: pd.DataFrame, value: np.ndarray, own: dict[str, np.ndarray], channels: int, rng: Any) -> np.ndarray:
    """One evening, (period, viewer), as positions among the channels, other and off."""
    other = channels
    off = channels + 1
    terms = paper.PERSISTENCE
    chosen = list[np.ndarray]()
    for period, off_effect in enumerate([paper.OFF_LEAD_IN, *paper.OFF_PERIOD]):
        before = chosen[-1] if period else -1
        utility = np.full((channels + 2, value.shape[1]), -np.inf)
        if period == 0:
            utility[:channels] = paper.LEAD_IN[:channels, None]
        for at, show in shows[(shows["start"] <= period) & (period < shows["start"] + shows["length"])].iterrows():
            under_way = period > show["start"]
            sampled = period == show["start"] + 1 and show["length"] > 2
            tuned = own["stay"] + under_way * terms["continuing"] + sampled * terms["sampling"]
            tuned_in = before == show["channel"]
            utility[show["channel"]] = value[at] + np.where(tuned_in, tuned, under_way * terms["in_progress"])
        persistence = (before == other) * (own["stay"] + paper.OTHER_STAY[int(period % 4 != 1)])
        utility[other] = np.log(own["channels"] - 1 + np.exp(persistence))
        utility[off] = off_effect + own["off"][max(period - 1, 0) // 4] + (before == off) * terms["off_stay"]
        chosen.append(np.argmax(utility + rng.gumbel(size=utility.shape), axis=0))
    return np.array(chosen)


def _truth(shows: pd.DataFrame, slopes: np.ndarray, average: np.ndarray, axes: int, days: int) -> dict[str, tuple]:
    """The model's sites, whose origin is the average viewer where the paper's is its reference group."""
    moved = average @ slopes
    location = np.stack(shows["location"].tolist())[:, :axes]
    centre = moved[7:][:axes]
    curvature = paper.CURVATURE_ROOT[:axes] ** 2
    seen = location - curvature * centre
    appeal = shows["appeal"].to_numpy() + (seen**2 - location**2 + 2 * location * centre - curvature * centre**2).sum(1)
    friday = (np.arange(1, days) == 4).astype(float)
    by_hour = moved[1:4][[0, *np.arange(12) // 4]]
    variables: dict[str, tuple] = {name: ((), value) for name, value in paper.PERSISTENCE.items()} | {
        "stay": ((), paper.PERSISTENCE["stay"] + moved[0]),
        "other_stay": ("when", paper.OTHER_STAY),
        "off_period": ("period", np.r_[paper.OFF_LEAD_IN, paper.OFF_PERIOD] + by_hour),
        "off_day": ("later_day", friday * (paper.OFF_FRIDAY + moved[4])),
        "off_taste_scale": ((), paper.OFF_SCALE),
        "log_channels_mean": ((), paper.LOG_CHANNELS + moved[5]),
        "log_channels_scale": ((), np.exp(paper.LOG_CHANNELS_SPREAD + moved[6])),
        "show_appeal": ("show", appeal),
        "stay_slope": ("term", slopes[:, 0]),
        "off_taste_slope": ("term", slopes[:, 1]),
        "off_hour_slope": (("term", "later_hour"), slopes[:, 2:4] - slopes[:, 1:2]),
        "off_day_slope": (("term", "later_day"), slopes[:, 4:5] * friday),
        "log_channels_slope": ("term", slopes[:, 5]),
        "log_channels_spread": ("term", slopes[:, 6]),
        "show_location": (("show", "axis"), seen),
        "ideal_point_slope": (("term", "axis"), slopes[:, 7:][:, :axes]),
        "curvature": (("axis", "other_axis"), np.diag(curvature)),
        "curvature_root": ("rank", -np.sort(-paper.CURVATURE_ROOT[:axes])),
    }
    return variables


def simulate(
    seed: int = 0,
    viewers: int = 3286,
    days: int = 5,
    channels: int = 4,
    axes: int = 4,
    demographics: bool = True,
    *,
    ideal_point_slope: bool = True,
) -> Simulated:
    """Simulate a week of viewing at the paper's size and estimates, with invented shows.

    Each evening has a lead-in at 19:45 and twelve quarter hours from 20:00. In each period a viewer takes the option
    with the highest utility.

    Parameters
    ----------
    seed
        The seed of the random numbers, which also draw the shows' names and locations.
    viewers
        The number of viewers, from 2 to 1,000,000.
    days
        The number of evenings, from 1 to 5, beginning with Monday.
    channels
        The number of channels, from 1 to 4. Fewer keep the first ones. The fourth begins on Wednesday, so it needs at
        least three days.
    axes
        The number of the map's dimensions, from 0 to 4. Fewer keep the paper's first ones.
    demographics
        Whether the demographics affect the viewers' tastes. Their columns are there in either case.
    ideal_point_slope
        Whether the demographics shift the ideal points. If not, they still affect persistence, other and off.

    Returns
    -------
    Simulated
        The simulated `viewing`, `schedule` and `viewers`, and the `truth`.
    """
    for name, number, least, most in (("viewers", viewers, 2, 1e6), ("days", days, 1, 5), ("axes", axes, 0, 4)):
        check_whole(name, number, least, int(most))
    check_whole("channels", channels, 1, 4 if days > 2 else 3)  # the fourth begins on Wednesday
    rng = np.random.default_rng(seed)
    shows = _shows(days, channels, rng)
    people = _people(viewers, rng)
    covariates = np.array([people[name] == level for name, level in paper.SLOPES], dtype=float).T
    slopes = demographics * np.array(list(paper.SLOPES.values()))
    slopes[:, 7:] *= ideal_point_slope
    moved = (covariates @ slopes).T
    noise = rng.normal(size=(axes + 2, viewers))
    point = moved[7:][:axes] + noise[2:]
    location = np.stack(shows["location"].tolist())[:, :axes]
    value = shows["appeal"].to_numpy()[:, None] - ((location[..., None] - point) ** 2).sum(axis=1)
    value += (1 - paper.CURVATURE_ROOT[:axes] ** 2) @ point**2
    log_channels = paper.LOG_CHANNELS + moved[5] + np.exp(paper.LOG_CHANNELS_SPREAD + moved[6]) * noise[1]
    own = {"stay": paper.PERSISTENCE["stay"] + moved[0], "channels": np.exp(log_channels)}
    off = noise[0] * paper.OFF_SCALE
    chosen = np.empty((days, len(PERIODS), viewers), dtype=int)
    for day in range(days):
        own["off"] = off + moved[1:4] + (day == 4) * (paper.OFF_FRIDAY + moved[4])
        chosen[day] = _watch(shows[shows["day"] == day], value, own, channels, rng)
    chosen[:, 0][chosen[:, 0] <= channels] = channels + 2

    labels = np.array([*paper.CHANNELS[:channels], "other", "off", "on"])
    rows = pd.MultiIndex.from_product([people["viewer"], paper.DAYS[:days], PERIODS], names=["viewer", "day", "period"])
    viewing = rows.to_frame(index=False).assign(channel=labels[chosen.transpose(2, 0, 1).ravel()])
    cells = [
        (paper.DAYS[day], PERIODS[start + step], paper.CHANNELS[channel], show, category)
        for show, category, day, channel, start, length, *_ in shows.sort_values(["day", "channel", "start"]).values
        for step in range(length)
    ]
    schedule = pd.DataFrame(cells, columns=["day", "period", "channel", "show", "category"])
    viewing.attrs["origin"] = f"simulated viewing (seed {seed})"
    centred = moved - moved.mean(axis=1, keepdims=True)
    sites = _truth(shows, slopes, covariates.mean(axis=0), axes, days) | {
        "lead_in": ("channel", paper.LEAD_IN[:channels]),
        "ideal_point": (("viewer", "axis"), (centred[7:][:axes] + noise[2:]).T),
        "off_taste": ("viewer", off + centred[1]),
        "log_channels": ("viewer", log_channels),
    }
    coords = {name: np.arange(1, axes + 1) for name in ("axis", "other_axis", "rank")} | {
        "term": [name if level == 1 else f"{name}[T.{level}]" for name, level in paper.SLOPES],
        "when": ["on the hour", "mid-hour"],
        "period": PERIODS,
        "later_day": list(paper.DAYS[1:days]),
        "later_hour": [21, 22],
        "channel": list(paper.CHANNELS[:channels]),
        "show": shows["show"].tolist(),
        "viewer": people["viewer"].to_numpy(),
    }
    truth = xr.Dataset(sites, coords).drop_vars([] if ideal_point_slope else ["ideal_point_slope"])
    empty = [dim for dim, size in truth.sizes.items() if not size]
    if not demographics:
        empty.append("term")
    return Simulated(viewing, schedule, people, truth.drop_dims(empty).sortby("channel"))
