"""The paper's estimator: BFGS on a likelihood simulated with Sobol points and importance sampling (equation 19).

It has the package's compiled likelihood and exact gradient, its starting map, and its priors, which firm up the
directions that the data leaves flat. So the only difference is the method.
"""

import time
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm
from numpyro.infer.util import constrain_fn
from scipy import optimize, special, stats

from zoo import Extension
from zoo.audience.density.tastes import Variant
from zoo.audience.fast.likelihood import log_likelihoods
from zoo.audience.likelihood import Terms, moved, utility
from zoo.audience.model import population_sites
from zoo.backend.programs import as_program
from zoo.priors.sets import Priors
from zoo.sampling.target import Target

_TAILS = 60  # the paper's degrees of freedom
_TOLERANCE = 0.01  # of the log-likelihood, gained in five iterations


def _papers(axes: int) -> Variant:
    return Variant(axes, 0, True, "ideal", True, False, False, (), Extension(utility))


def terms_of(sites: dict, data: Any, own: Any) -> Terms:
    """`own` has a column for each viewer: the ideal point, the taste for off, and the log of the other channels."""
    tastes = {"ideal_point": own[:-2], "off_taste": own[-2], "log_channels": own[-1]}
    common = {name: values for name, values in sites.items() if name not in tastes}
    return _papers(len(own) - 2).terms(tastes, common, data.covariates, data.grid)


class Estimator:
    def __init__(self, data: Any, axes: int) -> None:
        self.variant = _papers(axes)
        self.data = data
        slots = data.grid.slots()
        self.target = Target.of(lambda: population_sites(data, self.variant, Priors("audience")))
        self.shape = axes + 2, len(data.viewers)

        def parts(position: Array, points: Array, standard: Array) -> tuple[Terms, Array]:
            """`points` are standard noise in the first stage, and fixed tastes in the second."""
            sites = constrain_fn(self.target.model, (), {}, self.target.unflatten(position), return_deterministic=True)
            means = self.variant.means(sites, data.covariates)
            mean = jnp.vstack([means["ideal_point"], means["off_taste"], means["log_channels"]])
            spread = sites["log_channels_scale"] * jnp.exp(moved(sites, "log_channels_spread", data.covariates))
            sd = jnp.ones(self.shape).at[-2].set(sites["off_taste_scale"]).at[-1].set(spread)
            own = jnp.where(standard, mean + sd * points, points)
            density = jnp.where(standard, 0.0, norm.logpdf(own, mean, sd).sum(axis=0))
            return (terms_of(sites, data, own), density), own

        def score(position: Array, points: Array, standard: Array) -> tuple[Array, Array]:
            (utilities, density), own = parts(position, points, standard)
            return log_likelihoods(utilities, slots, data.choices) + density, own

        def weighted(position: Array, points: Array, standard: Array, shares: Array) -> Array:
            """Its gradient is that of each viewer's log-likelihood, times their share."""
            (utilities, density), _ = parts(position, points, standard)
            scaled = Terms(*(shares * each + jax.lax.stop_gradient((1 - shares) * each) for each in utilities))
            return log_likelihoods(scaled, slots, data.choices).sum() + shares @ density

        example = np.zeros(self.target.size), np.zeros(self.shape), np.array(True)
        self._score = as_program(score, *example)
        self._slope = as_program(jax.grad(weighted), *example, example[1][0])

    def sobol(self, draws: int, extra: int = 0) -> np.ndarray:
        """(draw, row, viewer) uniforms: one sequence, shifted at random for each viewer."""
        points = stats.qmc.Sobol(self.shape[0] + extra, seed=0).random(draws)
        return (points[..., None] + np.random.default_rng(0).random((points.shape[1], self.shape[1]))) % 1

    def _arguments(self, position: np.ndarray, points: np.ndarray, standard: bool) -> tuple:
        return np.tile(position, (len(points), 1)), points, np.full(len(points), standard)

    def loss(self, points: np.ndarray, log_proposal: Any, position: np.ndarray) -> tuple[float, np.ndarray]:
        arguments = self._arguments(position, points, log_proposal is None)
        logs = self._score.at_each(*arguments)[0] - (0 if log_proposal is None else log_proposal)
        slope = self._slope.at_each(*arguments, special.softmax(logs, axis=0))
        prior = self.target.energy(position)
        return float(prior[0] - special.logsumexp(logs, axis=0).sum()), np.asarray(prior[1]) - slope.sum(axis=0)

    def proposal(self, position: np.ndarray, draws: int = 1024) -> tuple[np.ndarray, np.ndarray]:
        """Each viewer's posterior mean, and a root of their covariance."""
        logs, own = self._score.at_each(*self._arguments(position, special.ndtri(self.sobol(draws)), True))
        shares = special.softmax(logs, axis=0)[:, None]
        apart = own - (mean := (shares * own).sum(axis=0))
        return mean, np.linalg.cholesky(np.einsum("dri,dsi->irs", shares * apart, apart) + 0.01 * np.eye(len(mean)))

    def importance(self, mean: np.ndarray, root: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        uniform = self.sobol(draws, 1)
        standard = special.ndtri(uniform[:, 1:]) / np.sqrt(stats.chi2.ppf(uniform[:, :1], _TAILS) / _TAILS)
        density = -(_TAILS + len(mean)) / 2 * np.log1p((standard**2).sum(axis=1) / _TAILS) - np.linalg.slogdet(root)[1]
        return mean + np.einsum("irs,dsi->dri", root, standard), density


def _minimise(loss: Any, start: np.ndarray, inverse: np.ndarray, tolerance: float) -> optimize.OptimizeResult:
    values: list[float] = []

    def enough(intermediate_result: optimize.OptimizeResult) -> None:
        values.append(intermediate_result.fun)
        if len(values) > 5 and values[-6] - values[-1] < tolerance:
            raise StopIteration

    return optimize.minimize(loss, start, jac=True, method="BFGS", callback=enough, options={"hess_inv0": inverse})


def estimate(data: Any, axes: int, counted_with: int = 16) -> dict[str, Any]:
    """The time that the paper's second stage takes: its evaluations are counted with few draws, and timed with 1,024.

    Its first stage, which only finds the proposals, is also run with few draws and costs what it took.
    """
    with jax.enable_x64():
        began = time.perf_counter()
        method = Estimator(data, axes)
        rough = partial(method.loss, special.ndtri(method.sobol(counted_with)), None)
        first = _minimise(rough, np.zeros(method.target.size), 3 / len(data.viewers) * np.eye(method.target.size), 1.0)
        proposal = method.proposal(first.x)
        before = time.perf_counter() - began
        warm = (first.hess_inv + first.hess_inv.T) / 2
        second = _minimise(partial(method.loss, *method.importance(*proposal, counted_with)), first.x, warm, _TOLERANCE)
        points = method.importance(*proposal, 1024)
        began = time.perf_counter()
        for _ in range(2):
            method.loss(*points, second.x)
        each = (time.perf_counter() - began) / 2
        found = {
            "first stage": before,
            "evaluations": (first.nfev, second.nfev),
            "each": each,
            "seconds": before + second.nfev * each,
            "with 1,024 draws in both stages": (first.nfev + second.nfev) * each,
        }
        return found | {"sites": jax.device_get(method.target.sites(second.x))}
