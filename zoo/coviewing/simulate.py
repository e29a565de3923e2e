"""Families like the paper's, and others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.coviewing.behaviour import Viewers
from zoo.coviewing.data.watching import AVAILABLE
from zoo.coviewing.density import audiences
from zoo.coviewing.likelihood import Occasion, utility
from zoo.errors import InputError, check_whole

MEMBERS = ("father", "mother", "child")
GENRES = ("kids", "movie", "news", "sports", "talk")
# The intercepts of Tables 2 to 4 of Yang, Zhao, Erdem and Zhao (2010), with genres in the order above.
_MEANS = {
    "preference": [
        [-7.942, -5.952, -5.231, -6.041, -6.054],
        [-8.242, -5.909, -5.168, -7.311, -5.647],
        [-6.415, -7.150, -5.746, -7.491, -6.193],
    ],
    "habit": [
        [1.205, 1.277, 0.980, 1.644, 1.369],
        [1.195, 1.366, 1.202, 1.876, 1.296],
        [1.254, 1.659, 1.259, 1.911, 1.158],
    ],
    "interaction": [
        [2.904, 3.542, 3.951, 4.997, 3.886],
        [3.015, 2.397, 1.447, 3.151, 2.257],
        [5.889, 3.868, 2.697, 2.249, 3.597],
    ],
}
_SCALES = {"preference": 0.9, "habit": 0.5, "interaction": 0.7}  # the paper gives none


class Simulation(NamedTuple):
    """Simulated tables and the parameters that produced them.

    Attributes
    ----------
    viewing
        One row per household and occasion, with the columns `household`, `occasion`, `genre` and one for each member.
        The keywords `availability` and `two_sets` add others.
    households
        One row per household, with the columns `household` and `income`, which is standard normal.
    truth
        The parameters under the model's site names. `preference` and `habit` are (household, member, genre), and
        `interaction` is (household, pair, genre), with NaN for an absent member. Each has its population's `NAME_mean`
        and `NAME_scale`. With a shared shock there is also `shock_scale`.
    """

    viewing: pd.DataFrame
    households: pd.DataFrame
    truth: xr.Dataset


def _at_home(rng: np.random.Generator, share: float, shape: tuple[int, int, int]) -> np.ndarray:
    """(occasion, household, member). Half the time, a household's members are all in or all out."""
    together, shared = rng.random((2, *shape[:2], 1))
    return np.where(together < 0.5, shared, rng.random(shape)) < share


def simulate(
    seed: int = 0,
    *,
    households: int = 187,
    occasions: int = 420,
    interaction: bool = True,
    last: str = "viewing",
    income_effect: float = 0.0,
    members: Sequence[str] = MEMBERS,
    genres: Sequence[str] = GENRES,
    preference_shift: float = 0.0,
    shock_scale: float = 0.0,
    availability: float = 1.0,
    two_sets: float = 0.0,
) -> Simulation:
    """Simulate households watching television, occasion by occasion.

    The defaults are the paper's sample size and its estimated means (Tables 2 to 4). As in the paper, 24% of the
    households lack the first member and 6% the second. The paper gives no standard deviations across households, so
    ours are 0.9 for preference, 0.5 for habit and 0.7 for interaction.

    Parameters
    ----------
    seed
        The seed of the random numbers.
    households
        The number of households.
    occasions
        The number of occasions in each household.
    interaction
        Whether members gain from watching together. If not, the truth has no interaction.
    last
        What habit favours: the genre of the member's latest `"viewing"`, however long ago, or the one that they
        watched in the previous `"period"`.
    income_effect
        What one standard deviation of a household's `income` adds to each of its preferences, in log odds.
    members
        The names of 2 to 8 members. Members and pairs take the paper's three sets of values in turn. In a family of
        more than three, the mean interactions are multiplied by 2 / (members - 1).
    genres
        The names of the genres. Each of the paper's five has its own values, and any other takes those of the paper's
        genre in the same position, starting again after five.
    preference_shift
        What is added to every mean preference, in log odds. Without interaction the paper's values leave the set
        nearly always off, and a shift of about 3 restores the viewing.
    shock_scale
        The SD of a normal shock that each occasion adds to all of a household's preferences.
    availability
        The share of occasions on which a member is at home and awake. Below 1, the table gains the columns
        `{member}_available`. On half of the occasions a household's members are all in or all out, and on the rest
        they are independent.
    two_sets
        The chance that a household has a second set. Above 0, the table gains the columns `second_genre` and `sets`,
        and a member's column says which set they watch.

    Returns
    -------
    Simulation
        The simulated `viewing` and `households` tables and their `truth`, as a named tuple.
    """
    check_whole("households", households, 1)
    check_whole("occasions", occasions, 1)
    check_whole("the number of members", len(set(members)), 2, 8)
    check_whole("the number of genres", len(set(genres)), 1)
    if last not in ("viewing", "period"):
        raise InputError(f'last={last!r} cannot be used. Choose "viewing" or "period".')
    if not (0 <= shock_scale < np.inf and 0 < availability <= 1 and 0 <= two_sets <= 1):
        raise InputError("shock_scale must be 0 or more, availability above 0 and at most 1, and two_sets from 0 to 1.")
    rng = np.random.default_rng(seed)
    size = len(members)
    rank = (rng.permutation(households) + 0.5) / households * 187
    present = np.ones((households, size), dtype=bool)
    present[rank < 11, 1] = False
    present[rank > 187 - 45, 0] = False
    income = rng.normal(size=households)

    labels, first, second = np.arange(1, households + 1), *audiences.pairs(size)
    pairs = audiences.pair_labels(members)
    coords = {"household": labels, "member": list(members), "pair": pairs, "genre": list(genres)}
    truth = xr.Dataset(coords=coords)
    values = {}
    columns = [GENRES.index(genre) if genre in GENRES else at % 5 for at, genre in enumerate(genres)]
    for name in list(_MEANS)[: 3 if interaction else 2]:
        dim, exists = ("pair", present[:, first] & present[:, second]) if name == "interaction" else ("member", present)
        mean = np.array(_MEANS[name])[np.arange(exists.shape[1]) % 3][:, columns]
        mean *= min(1, 2 / (size - 1)) if name == "interaction" else 1
        mean += preference_shift * (name == "preference")
        own = mean + _SCALES[name] * rng.normal(size=(households, *mean.shape))
        own += (name == "preference") * income_effect * (income - income.mean())[:, None, None]
        values[name] = np.where(exists[..., None], own, np.nan)
        truth[f"{name}_mean"] = (dim, "genre"), mean
        truth[f"{name}_scale"] = (dim, "genre"), np.full(mean.shape, _SCALES[name])
        truth[name] = ("household", dim, "genre"), values[name]

    if shock_scale:
        truth["shock_scale"] = float(shock_scale)
    at_home = _at_home(rng, availability, (occasions, households, size)) if availability < 1 else None
    has_second = rng.random(households) < two_sets if two_sets else None
    scales = np.full(households, shock_scale) if shock_scale else None
    sites = {name: np.nan_to_num(own) for name, own in values.items()}
    together = np.zeros((households, 2**size, len(genres)))
    if interaction:
        together = audiences.togetherness(size) @ sites["interaction"]
    nothing_yet = np.full(present.shape, -1)
    viewers = Viewers(together, nothing_yet, nothing_yet, last == "viewing", scales)
    seen = []
    for step in range(occasions):
        value = utility(sites, Occasion(last=viewers.last[..., None] == np.arange(len(genres))))
        available = present if at_home is None else present & at_home[step]
        seen.append(viewers.watch(rng, np.asarray(value), available, has_second))
    audience, genre = np.stack(seen, axis=-1)  # each (set, household, occasion)

    def by_member(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(np.where(present[:, None], values, np.nan).reshape(-1, size)).astype("Int64")

    viewing = pd.DataFrame(
        {"household": labels.repeat(occasions), "occasion": np.tile(np.arange(1, occasions + 1), households)}
    )
    for column, shown in zip(("genre", "second_genre"), genre, strict=False):
        viewing[column] = np.array([*genres, None], dtype=object)[shown.ravel()]
    watched = [number * audiences.membership(size)[who] for number, who in enumerate(audience, start=1)]
    viewing[list(members)] = by_member(np.sum(watched, axis=0))
    if at_home is not None:
        viewing[[AVAILABLE.format(member=member) for member in members]] = by_member(at_home.swapaxes(0, 1))
    if has_second is not None:
        viewing["sets"] = 1 + has_second.repeat(occasions)
    viewing.attrs["origin"] = f"simulated viewing (seed {seed})"
    return Simulation(viewing, pd.DataFrame({"household": labels, "income": income}), truth)
