"""How likely viewing is under a fit, and what else it might have been."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy import stats

from zoo.audience.data import Data
from zoo.audience.grid import Slots
from zoo.audience.likelihood import Weights, given, in_slot, lead_in, log_probs
from zoo.audience.likelihood import log_likelihood as total
from zoo.audience.panel import Panel
from zoo.audience.tastes import Sites
from zoo.inference.draws import Pointwise
from zoo.inference.programs import as_program
from zoo.inference.quadratics import Approximations, Spread

_VALUES_AT_ONCE = 20_000_000
_LEASH = (0.1, 0.3, 0.5, *[1.0] * 7)
_TAILS = 8  # the proposal's degrees of freedom


def _of(data: Data, chosen: np.ndarray) -> Data:
    own = {name: getattr(data, name)[..., chosen] for name in ("viewers", "choices", "covariates", "weights")}
    return replace(data, **own)


def _integrated(panel: Panel) -> np.ndarray:
    """(draw, viewer) for unseen viewers: logs of unbiased estimates of their likelihood with tastes integrated out.

    Each is one importance draw from a t around the viewer's posterior, so only the mean over draws is precise.
    """
    slots, choices, (sites, rows) = panel.grid.slots(), panel.data.choices, panel.arguments(0)
    rng, shape = np.random.default_rng(panel.seed), (rows.shape[1], 1, len(rows))

    def score(sites: Sites, noise: Array) -> Array:
        return log_probs(panel.weights(sites, noise), slots, choices).sum(axis=0)

    typical = {name: site.mean(axis=0) for name, site in panel.sites.items()}
    slope = as_program(
        jax.grad(lambda at: total(panel.utilities(typical, at[:, 0].T), slots, choices)), np.zeros(shape)
    )
    found = Approximations.flat(np.zeros(shape))
    for leash in _LEASH:
        found = found.improved(slope.at_each, Spread(np.zeros(shape), leash**2 * np.eye(len(rows))[None]), 0.6, rng)
    root = np.linalg.cholesky(np.linalg.inv(found.curvature[:, 0] + np.eye(len(rows))))
    proposal = stats.multivariate_t(np.zeros(len(rows)), df=_TAILS, seed=rng)
    standard = proposal.rvs(panel.draws * len(root)).reshape(panel.draws, len(root), -1)
    noise = found.centre[:, 0] + (root @ standard[..., None])[..., 0]
    log_weight = stats.norm.logpdf(noise).sum(axis=-1) - proposal.logpdf(standard) + np.linalg.slogdet(root)[1]
    return as_program(score, sites, rows).at_each(panel.sites, noise.mT) + log_weight


def log_likelihood(fit: xr.DataTree, data: Data) -> Iterator[Pointwise]:
    """An observation is a known viewer's day, or all the days of an unseen one."""
    everyone = Panel(fit, data)
    unseen = (everyone.known < 0) & everyone.variant.heterogeneity
    most = max(1, _VALUES_AT_ONCE // (everyone.draws * max(len(data.grid.days), everyone.variant.rows)))
    for chosen in filter(len, (np.flatnonzero(~unseen), np.flatnonzero(unseen))):
        for part in np.array_split(chosen, -(-len(chosen) // most)):
            panel = Panel(fit, _of(data, part))
            if unseen[part[0]]:
                values, viewers, days = _integrated(panel), panel.data.viewers, np.full(len(part), "all")
            else:
                viewer, day = np.nonzero(panel.data.days_seen.T)
                scores = panel.each(partial(log_probs, slots=data.grid.slots(), choices=panel.data.choices))
                values, viewers, days = (
                    scores[:, day, viewer],
                    panel.data.viewers[viewer],
                    data.grid.days[day].astype(str),
                )
            labels = xr.Dataset(coords={"viewer": ("observation", viewers), "day": ("observation", days)})
            values = values.reshape(panel.posterior.sizes["chain"], -1, len(viewers))
            yield Pointwise(values, np.arange(len(viewers)), labels, "viewer")


def _drawn(each: list[Array], uniform: Array) -> Array:
    below = jnp.cumsum(jnp.stack(each), axis=0)
    return (below[:-1] <= uniform * below[-1]).sum(axis=0).astype(np.int16)


def _watched(slots: Slots, weights: Weights, seed: Array) -> Array:
    def step(before: Array, now: tuple[Slots, Array]) -> tuple[Array, Array]:
        return (_drawn(given(in_slot(weights, now[0]), now[0], before), now[1]),) * 2

    def evening(day: tuple[Slots, Array]) -> Array:
        first, uniform = day[0].at(0), day[1]
        opening = jnp.where(
            first.lead_in < 0, np.int16(-1), _drawn(lead_in(in_slot(weights, first), first), uniform[0])
        )
        return jnp.vstack([opening, jax.lax.scan(step, opening, (day[0], uniform[1:]))[1]])

    days, positions = slots.period.shape
    return jax.lax.map(
        evening, (slots, jax.random.uniform(jax.random.key(seed), (days, 1 + positions, len(weights.other))))
    )


def watched(panel: Panel) -> np.ndarray:
    """Choices for each draw, laid out as the data's, with the lead-in's channel known."""
    seeds = np.random.default_rng(panel.seed).integers(2**62, size=panel.draws)
    return np.where(panel.data.choices >= 0, panel.each(partial(_watched, panel.grid.slots()), seeds), -1)


def replicate(panel: Panel) -> xr.Dataset:
    data = panel.data
    viewer, day, column = np.nonzero(data.choices.transpose(2, 0, 1) >= 0)
    chosen = watched(panel)[:, day, column, viewer, None] == np.arange(len(data.options))
    rows = {
        name: ("row", np.asarray(data.record.tables["viewing"][data.record.settings[name]]))
        for name in ("viewer", "day", "period")
    }
    return panel.result({"chosen": (["row", "option"], chosen.view(np.int8))}, option=data.options, **rows)
