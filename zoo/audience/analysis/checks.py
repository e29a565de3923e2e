"""How well a fit reproduces the viewing (section 5.5)."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy import stats

from zoo.audience.behaviour import through_the_day
from zoo.audience.checking.fitted import Panel
from zoo.audience.checking.prediction import watched
from zoo.audience.data.grid import Slots
from zoo.audience.data.reading import Data
from zoo.audience.likelihood import Terms, given, in_slot
from zoo.backend.precision import in_64_bits
from zoo.results.contents import data_of
from zoo.workflow.new_households import without_households


def _one_hot(choices: np.ndarray, options: int) -> np.ndarray:
    """(slot, option, viewer) from (slot, viewer)."""
    return (choices[:, None] == np.arange(options)[:, None]).astype(np.float32)


def _chances(slots: Slots, weights: Terms) -> Array:
    return jax.lax.map(partial(through_the_day, weights, summary=lambda chances, _: chances), slots)


def _ratings(panel: Panel, real: np.ndarray, seen: np.ndarray) -> dict[str, tuple]:
    """And Pearson's statistic for unequal chances. It ignores that those were fitted, so p is too large."""
    slots = panel.grid.slots()
    present = seen.sum(axis=1, keepdims=True)
    shares = present * panel.data.weights / np.maximum(present @ panel.data.weights, np.finfo(float).tiny)[..., None]
    predicted = panel.each(lambda weights: 100 * (_chances(slots, weights)[real] * shares).sum(axis=-1))
    chances = panel.mean(partial(_chances, slots))[real] * present
    counts = panel.data.fit_weights
    gaps = (seen - chances) @ counts
    covariance = -(chances * counts**2) @ chances.mT
    covariance += (chances @ counts**2)[..., None] * np.eye(seen.shape[1])
    statistic = np.einsum("si,sij,sj->s", gaps, np.linalg.pinv(covariance, 1e-9, hermitian=True), gaps)
    return {
        "observed_rating": (["slot", "option"], 100 * (seen * shares).sum(axis=-1)),
        "predicted_rating": (["slot", "option"], predicted),
        "chi_square": (["slot"], statistic),
        "p_value": (["slot"], stats.chi2.sf(statistic, slots.offered[real].sum(axis=1) + 1)),
    }


def _moves(panel: Panel, real: np.ndarray, seen: np.ndarray) -> dict[str, tuple]:
    """What follows a known choice, which leaves out each day's first period."""
    slots = panel.grid.slots().at(real)
    options = seen.shape[1]
    before = np.where(np.nonzero(real)[1][:, None] > 0, panel.data.choices[:, :-1][real], -1)
    counts = panel.data.fit_weights.astype(np.float32)
    came = _one_hot(before, options) * counts

    def next_choice(weights: Terms) -> Array:
        chances = jax.lax.map(lambda step: jnp.stack(given(in_slot(weights, step[0]), *step)), (slots, before))
        return chances / chances.sum(axis=1, keepdims=True)

    guess = _one_hot(np.where(before >= 0, panel.mean(next_choice).argmax(axis=1), -1), options)
    hits = ((seen * counts) @ guess.mT).sum(axis=0)
    moved = panel.each(lambda weights: came @ next_choice(weights).mT)
    with np.errstate(invalid="ignore"):  # nobody came from there
        flows = [100 * counts / came.sum(axis=-1)[..., None] for counts in (came @ seen.mT, moved)]
        tables = {"hits": (["option", "predicted_option"], 100 * hits / hits.sum(axis=1, keepdims=True))}
    begins = np.where(slots.offered & ~slots.continuing, 1, np.nan)
    for name, flow in zip(("observed", "predicted"), flows, strict=True):
        tables[f"{name}_transition"] = ["slot", "option", "next_option"], flow
        tables[f"{name}_persistence"] = ["slot", "channel"], np.diagonal(flow, 0, -2, -1)[..., :-2] * begins
    return tables


def _overlap(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Equation 23, which is 0 for an empty audience. `counts` is what each viewer counts for."""
    sizes = np.sqrt(np.maximum(rows @ counts, counts.min()))
    return (rows * counts) @ rows.T / sizes / sizes[:, None]


def _joint_audiences(panel: Panel, real: np.ndarray, seen: np.ndarray) -> dict[str, tuple]:
    slot, option = np.nonzero(np.c_[panel.grid.slots().offered[real], np.ones((len(seen), 2))])
    pairs = slot[:, None] < slot
    on_channel = option < len(panel.grid.channels)
    overlap = partial(_overlap, counts=panel.data.fit_weights.astype(np.float32))
    actual = overlap(seen[slot, option])
    errors = []
    replicates = watched(panel)
    for choices in replicates:
        gaps = overlap(_one_hot(choices[:, 1:][real], seen.shape[1])[slot, option]) - actual
        errors.append(
            [np.sqrt(np.mean(gaps[among] ** 2)) for among in (pairs, pairs & on_channel & on_channel[:, None])]
        )
    both = [
        overlap(np.minimum(panel.data.periods_watched(choices), 1)) for choices in (panel.data.choices, *replicates)
    ]
    return {
        "joint_rmse": (["among"], np.array(errors)),
        "observed_joint": (["show", "other_show"], both[0]),
        "predicted_joint": (["show", "other_show"], np.array(both[1:])),
    }


@in_64_bits
def check_fit(fit: xr.DataTree, data: Data | Any = None, *, draws: int = 60, seed: int = 0) -> xr.Dataset:
    """Compare the observed ratings, transitions and joint audiences with the fit's predictions (section 5.5).

    As in the paper, ratings and joint audiences are predicted for new viewers with the same demographics. Transitions
    and hits use a fitted viewer's own tastes, and leave out each day's first scheduled period.

    Parameters
    ----------
    fit
        A fit of `audience.model`.
    data
        Held-out viewing on the fitted days and shows: what `audience.hold_out` returned, a table, `(viewing, viewers)`
        or `(viewing, viewers, schedule)`. The default is the fitted viewing.
    draws
        About how many posterior draws to use, over all chains and evenly thinned.
    seed
        The seed of the new viewers' tastes and of the simulated viewing.

    Returns
    -------
    Dataset
        A `slot` is a day's period after the lead-in, and an `option` is a channel, other or off. The `predicted_`
        variables and `joint_rmse` also have the dimensions `chain` and `draw`. The ratings use sampling weights, and
        the rest do so if the fit is `weighted`.

        - `observed_rating[slot, option]` and `predicted_rating` are the percent of viewers on each option.
        - `chi_square[slot]` and `p_value[slot]` are Pearson's test of the numbers of viewers on the options. It ignores
          that the probabilities were estimated, so on the fitted viewing the p-value is too large.
        - `observed_transition[slot, option, next_option]` and `predicted_transition` are the percent of those on
          `option` in the period before who choose `next_option`. They are NaN where nobody was on it.
        - `observed_persistence[slot, channel]` and `predicted_persistence` are the percent of a channel's viewers who
          stay when a new show begins. They are NaN in other periods.
        - `hits[option, predicted_option]` is the percent of the choices of `option` for which `predicted_option` was
          the most probable.
        - `observed_joint[show, other_show]` and `predicted_joint` are the number who watch some of both shows, over the
          geometric mean of the two audiences (equation 23).
        - `joint_rmse[among]` is the root mean squared error of that measure for pairs of options in different slots,
          among `"all options"` and among `"channels"`.
    """
    rows = data_of(fit, data)
    own = Panel(fit, rows, draws, seed)
    anew = Panel(without_households(fit), rows, draws, seed)
    real = rows.grid.period >= 0
    seen = _one_hot(rows.choices[:, 1:][real], len(rows.options))
    tables = _ratings(anew, real, seen) | _moves(own, real, seen) | _joint_audiences(anew, real, seen)
    by_draw = {name: variable for name, variable in tables.items() if variable[1].ndim > len(variable[0])}
    coords = dict.fromkeys(("option", "next_option", "predicted_option"), rows.options) | rows.grid.slot_labels(real)
    coords |= {"show": rows.grid.shows, "other_show": rows.grid.shows, "channel": rows.grid.channels}
    result = own.answer(by_draw, among=["all options", "channels"], **coords)
    return result.assign({name: variable for name, variable in tables.items() if name not in by_draw})
