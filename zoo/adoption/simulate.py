"""The game itself, played on drawn shocks. It shares no mathematics with the likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from zoo.errors import InputError, check_whole


class Simulation(NamedTuple):
    """A simulated table and the parameters that produced it.

    Attributes
    ----------
    table
        One row per person, with the columns `household`, `adopters` (the household's count), `adopted` (the person's
        own 0 or 1) and the covariates `common`, `closeness` and `own`.
    truth
        The parameters under the model's site names: `utility` (utility_term), `effect` (effect_term), `correlation`,
        `coordination`, and `selection` (selection_term) if it was given. `coordination` is then an average over
        the households.
    """

    table: pd.DataFrame
    truth: xr.Dataset


def draw_shocks(rng: np.random.Generator, shape: tuple[int, ...], correlation: ArrayLike) -> np.ndarray:
    """Standard bivariate normal shocks, with the member on a last axis."""
    shocks, rho = rng.normal(size=(*shape, 2)), np.asarray(correlation)
    shocks[..., 1] = rho * shocks[..., 0] + np.sqrt(1 - rho**2) * shocks[..., 1]
    return shocks


def play(payoff: np.ndarray, effect: ArrayLike, both_adopt: ArrayLike, first_leads: ArrayLike) -> np.ndarray:
    """Who adopts, (..., member), given each one's payoff from adopting alone.

    The members answer each other until neither would change. The second's opening move selects the
    equilibrium: `both_adopt` where the effect is positive, and `first_leads` where it is negative.
    """
    effect = np.asarray(effect)
    second = np.where(effect > 0, both_adopt, np.logical_not(first_leads))
    for _ in range(2):
        first = payoff[..., 0] + effect * second > 0
        second = payoff[..., 1] + effect * first > 0
    return np.stack([first, second], axis=-1)


def simulate(
    seed: int = 0,
    *,
    households: int = 1000,
    utility: Sequence[float] = (-1.0, 2.5, 1.5),
    effect: Sequence[float] = (1.0, 1.5),
    correlation: float = -0.5,
    coordination: float = 0.7,
    selection: Sequence[float] | None = None,
) -> Simulation:
    """Simulate two-member households by drawing their shocks and playing the game.

    The defaults are those of the paper's Monte Carlo study (section 2.5). The three covariates are standard normal:
    `own` differs between the members, and `common` and `closeness` do not. Read the table with
    `utility="common + own", effect="closeness"`.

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
        The correlation of the members' shocks, strictly between -1 and 1.
    coordination
        The probability that both adopt where "both" and "neither" are equilibria. Where the equilibria are "one" and
        "the other", they are equally likely.
    selection
        The log odds of that probability, as a constant and slopes on `common` and `closeness`. If given, it replaces
        `coordination`.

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
    rng = np.random.default_rng(seed)
    common, closeness = rng.normal(size=(2, households))
    own = rng.normal(size=(households, 2))
    payoff = utility[0] + utility[1] * common[:, None] + utility[2] * own + draw_shocks(rng, (households,), correlation)
    chance = coordination if selection is None else expit(np.c_[np.ones(households), common, closeness] @ selection)
    uniforms = rng.random((2, households))
    adopted = play(payoff, effect[0] + effect[1] * closeness, uniforms[0] < chance, uniforms[1] < 0.5)

    per_household = {"household": np.arange(1, households + 1), "adopters": adopted.sum(axis=1)}
    per_household |= {"common": common, "closeness": closeness}
    table = pd.DataFrame({name: np.repeat(values, 2) for name, values in per_household.items()})
    table = table.assign(own=own.ravel(), adopted=adopted.ravel().astype(int))
    table.attrs["origin"] = f"simulated choices (seed {seed})"
    truth = xr.Dataset({"correlation": correlation, "coordination": np.mean(chance)})
    for site, values, terms in (
        ("utility", utility, ["common", "own"]),
        ("effect", effect, ["closeness"]),
        ("selection", selection, ["common", "closeness"]),
    ):
        if values is not None:
            truth[site] = xr.DataArray(np.array(values, dtype=float), {f"{site}_term": ["Intercept", *terms]})
    return Simulation(table, truth)
