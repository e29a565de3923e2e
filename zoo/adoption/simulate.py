"""The paper's Monte Carlo study, and others like it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from zoo.adoption.behaviour import draw_shocks, equicorrelated, play, play_household
from zoo.adoption.data.checked import MOST_MEMBERS
from zoo.errors import InputError, check_whole


class Simulation(NamedTuple):
    """A simulated table and the parameters that produced it.

    Attributes
    ----------
    table
        One row per person, with the columns `household`, `adopters` (the household's count), `adopted` (the person's
        own 0 or 1) and the covariates `common`, `closeness` and `own`. It has `role` and `cluster` if they were
        asked for.
    truth
        The parameters under the model's site names: `utility` (utility_term), `effect` (effect_term), `correlation`,
        `coordination`, and `selection` (selection_term) if it was given. `coordination` is then an average over
        the households. The terms for roles are those of a table read with `role="role"`.
    """

    table: pd.DataFrame
    truth: xr.Dataset


def _sizes(sizes: Sequence[int], households: int, correlation: float) -> np.ndarray:
    if np.ndim(sizes) != 1 or not len(sizes):
        raise InputError(f"sizes={sizes!r} cannot be used. Give a list, such as [2] or [1, 2, 3].")
    for size in sizes:
        check_whole("sizes", size, 1, MOST_MEMBERS)
    if max(sizes) > 2 and correlation < 0:
        raise InputError("Households of three or more cannot have a negative correlation. Give correlation= from 0 up.")
    return np.resize(sizes, households)


def _roles(
    roles: Sequence[str] | None, on_utility: Sequence[float] | None, on_effect: Sequence[float] | None, members: int
) -> tuple[np.ndarray, list[str], np.ndarray, np.ndarray]:
    """Each member's role as a number, the roles' names, and what each role adds to the utility and to the effect."""
    if roles is not None and (np.ndim(roles) != 1 or not 2 <= len(set(roles)) == len(roles) <= members):
        raise InputError("roles takes two or more different names, and no more than the largest household has members.")
    levels = [""] if roles is None else list(map(str, roles))
    added = [np.zeros(len(levels) - 1) if shifts is None else shifts for shifts in (on_utility, on_effect)]
    if any(np.shape(shifts) != (len(levels) - 1,) for shifts in added):
        raise InputError("role_utility and role_effect take a number for each of roles= after the first.")
    return np.minimum(np.arange(members), len(levels) - 1), levels, np.r_[0.0, added[0]], np.r_[0.0, added[1]]


def simulate(
    seed: int = 0,
    *,
    households: int = 1000,
    utility: Sequence[float] = (-1.0, 2.5, 1.5),
    effect: Sequence[float] = (1.0, 1.5),
    correlation: float = -0.5,
    coordination: float = 0.7,
    selection: Sequence[float] | None = None,
    sizes: Sequence[int] = (2,),
    roles: Sequence[str] | None = None,
    role_utility: Sequence[float] | None = None,
    role_effect: Sequence[float] | None = None,
    clusters: int | None = None,
    cluster_share: float = 0.2,
) -> Simulation:
    """Simulate households by drawing their shocks and playing the game.

    The defaults are those of the paper's Monte Carlo study (section 2.5). The three covariates are standard normal:
    `own` differs between the members, and `common` and `closeness` do not. Read the table with
    `utility="common + own", effect="closeness", excluded="own"`.

    Parameters
    ----------
    seed
        The seed of the random numbers.
    households
        The number of households.
    utility
        The utility's constant, and its slopes on `common` and `own`.
    effect
        The effect's constant, and its slope on `closeness`.
    correlation
        The correlation of the members' shocks, strictly between -1 and 1. With households of three or more it must be
        0 or above, so the default will not do.
    coordination
        The probability that the largest equilibrium is played and not the smallest. Equilibria with the same count are
        equally likely.
    selection
        The log odds of that probability, as a constant and slopes on `common` and `closeness`. If given, it replaces
        `coordination`.
    sizes
        Numbers of members, from 1 to 6, which the households take in turn. Repeat a size to make it more common.
    roles
        The role of a household's first member, of its second, and so on. The last is that of all further members.
    role_utility
        What each role after the first adds to a person's utility. By default it is nothing.
    role_effect
        What each role after the first adds to the effect on a person. By default it is nothing.
    clusters
        The number of clusters, each a run of about equally many households.
    cluster_share
        The share of the variance of the shocks, and of `common`, that a cluster has in common. It is part of
        `correlation` and not added to it, so each household by itself still follows the model.

    Returns
    -------
    Simulation
        The simulated `table` and its `truth`, as a named tuple.
    """
    check_whole("households", households, 1)
    if np.shape(utility) != (3,) or np.shape(effect) != (2,) or (selection is not None and np.shape(selection) != (3,)):
        raise InputError("utility and selection take three numbers each and effect two, the constant first.")
    if not (-1 < correlation < 1 and 0 <= coordination <= 1):
        raise InputError("correlation must lie between -1 and 1, and coordination between 0 and 1.")
    size = _sizes(sizes, households, correlation)
    role, levels, on_utility, on_effect = _roles(roles, role_utility, role_effect, size.max())
    if clusters is not None:
        check_whole("clusters", clusters, 1, households)
        most = 1 if size.max() == 1 else (1 + (size.max() - 1) * correlation) / size.max()
        if not 0 <= cluster_share < most:
            raise InputError(
                f"With these sizes and this correlation, cluster_share must be from 0 to below {most:.3g}."
            )

    rng = np.random.default_rng(seed)
    present = np.arange(size.max()) < size[:, None]
    common, closeness = rng.normal(size=(2, households))
    own = rng.normal(size=present.shape)
    is_papers_game = roles is None and (size == 2).all()
    share = 0.0 if clusters is None else cluster_share
    within = (correlation - share) / (1 - share)  # the correlation of what the cluster leaves
    if is_papers_game:
        shocks = draw_shocks(rng, (households,), within)
    else:
        shocks = equicorrelated(rng.normal(size=present.T.shape), within).T
    uniforms = rng.random((2, households))
    if clusters is not None:
        cluster = np.arange(households) * clusters // households
        on_common, on_shocks = np.sqrt(share) * rng.normal(size=(2, clusters))[:, cluster]
        common = on_common + np.sqrt(1 - share) * common
        shocks = on_shocks[:, None] + np.sqrt(1 - share) * shocks
    payoff = utility[0] + utility[1] * common[:, None] + utility[2] * own + on_utility[role] + shocks
    push = effect[0] + effect[1] * closeness
    chance = coordination if selection is None else expit(np.c_[np.ones(households), common, closeness] @ selection)
    if is_papers_game:
        adopted = play(payoff, push, uniforms[0] < chance, uniforms[1] < 0.5)
    else:  # an empty place is a member who never adopts
        payoff = np.where(present, payoff, -np.inf).T
        lots = rng.random(present.T.shape)
        adopted = play_household(payoff, push + on_effect[role, None], uniforms[0] < chance, lots).T

    per_household = {"household": np.arange(1, households + 1), "adopters": adopted.sum(axis=1)}
    per_household |= {"common": common, "closeness": closeness} | ({} if clusters is None else {"cluster": cluster + 1})
    table = pd.DataFrame({name: np.repeat(values, size) for name, values in per_household.items()})
    table = table.assign(own=own[present], adopted=adopted[present].astype(int))
    if roles is not None:
        table["role"] = pd.Categorical.from_codes(role[np.nonzero(present)[1]], levels)
    table.attrs["origin"] = f"simulated choices (seed {seed})"
    truth = xr.Dataset({"correlation": correlation, "coordination": np.mean(chance)})
    by_role = [f"C(role)[T.{level}]" for level in levels[1:]]
    for site, values, terms in (
        ("utility", [*utility, *on_utility[1:]], ["common", "own", *by_role]),
        ("effect", [*effect, *on_effect[1:]], ["closeness", *by_role]),
        ("selection", selection, ["common", "closeness"]),
    ):
        if values is not None:
            truth[site] = xr.DataArray(np.array(values, dtype=float), {f"{site}_term": ["Intercept", *terms]})
    return Simulation(table, truth)
