"""The adoption model written again in numba, for the opponents. It shares no code with zoo/.

Probabilities come from the distribution function at the box's four corners, by the Drezner-Wesolowsky
integral with as few nodes as the correlation allows. That is accurate in the bulk only, which is cheaper
than what the package promises.
"""

import math
from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy import linalg, optimize, special
from threadpoolctl import threadpool_limits

from benchmarks.opponents.timed_chains import Allowance, run_for

compiled = numba.njit(nogil=True, fastmath={"contract", "reassoc", "arcp"})

_RULES = np.zeros((4, 2, 40))
_SIZES = np.array([6, 12, 20, 40])
for _row, _size in zip(_RULES, _SIZES, strict=True):
    _row[:, :_size] = np.polynomial.legendre.leggauss(_size)


@compiled
def _nodes(rho: float) -> np.ndarray:
    rule = np.searchsorted(np.array([0.3, 0.75, 0.925]), abs(rho))
    points = _RULES[rule, 0, : _SIZES[rule]]
    weights = _RULES[rule, 1, : _SIZES[rule]]
    sine = np.sin(math.asin(rho) * (points + 1) / 2)
    return np.stack((sine / (1 - sine**2), 0.5 / (1 - sine**2), weights * math.asin(rho) / (4 * math.pi)))


@compiled
def _cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@compiled
def _joint(h: float, k: float, below_h: float, below_k: float, nodes: np.ndarray) -> float:
    total = below_h * below_k
    for at in range(nodes.shape[1]):
        total += nodes[2, at] * math.exp(nodes[0, at] * h * k - nodes[1, at] * (h * h + k * k))
    return total


@compiled
def outcome_table(v1: np.ndarray, v2: np.ndarray, d: np.ndarray, rho: float) -> np.ndarray:
    """Per household: the upper bounds of (0,0), (1,0), (0,1) and (1,1), and the box."""
    nodes = _nodes(rho)
    table = np.empty((len(d), 5))
    for at in range(len(d)):
        a1 = -v1[at] - d[at]
        b1 = -v1[at]
        a2 = -v2[at] - d[at]
        b2 = -v2[at]
        pa1 = _cdf(a1)
        pb1 = _cdf(b1)
        pa2 = _cdf(a2)
        pb2 = _cdf(b2)
        aa = _joint(a1, a2, pa1, pa2, nodes)
        ab = _joint(a1, b2, pa1, pb2, nodes)
        ba = _joint(b1, a2, pb1, pa2, nodes)
        bb = _joint(b1, b2, pb1, pb2, nodes)
        table[at, 0] = bb
        table[at, 1] = pa2 - ba
        table[at, 2] = pa1 - ab
        table[at, 3] = 1 - pa1 - pa2 + aa
        table[at, 4] = bb - ab - ba + aa
    return table


@compiled
def log_likelihood(
    v1: np.ndarray, v2: np.ndarray, d: np.ndarray, rho: float, share: float, outcome: np.ndarray, repeats: np.ndarray
) -> float:
    """`outcome` is y1 + 2 y2, or 4 for one adopter of the two. Only the corners that it needs are computed."""
    nodes = _nodes(rho)
    total = 0.0
    for at in range(len(d)):
        a1 = -v1[at] - d[at]
        b1 = -v1[at]
        a2 = -v2[at] - d[at]
        b2 = -v2[at]
        seen = outcome[at]
        if d[at] <= 0 and seen in (0, 3):
            h, k = (b1, b2) if seen == 0 else (-a1, -a2)
            chance = _joint(h, k, _cdf(h), _cdf(k), nodes)
        elif d[at] > 0 and seen not in (0, 3):
            chance = 0.0
            for h, k, excluded in ((b1, a2, 2), (b2, a1, 1)):
                if seen != excluded:
                    chance += _cdf(k) - _joint(h, k, _cdf(h), _cdf(k), nodes)
        else:
            pa1 = _cdf(a1)
            pb1 = _cdf(b1)
            pa2 = _cdf(a2)
            pb2 = _cdf(b2)
            aa = _joint(a1, a2, pa1, pa2, nodes)
            ab = _joint(a1, b2, pa1, pb2, nodes)
            ba = _joint(b1, a2, pb1, pa2, nodes)
            bb = _joint(b1, b2, pb1, pb2, nodes)
            box = bb - ab - ba + aa
            first = pa2 - ba - box / 2
            second = pa1 - ab - box / 2
            chance = (bb - share * box, first, second, 1 - pa1 - pa2 + aa - (1 - share) * box, first + second)[seen]
        if not chance > 0:
            return -np.inf
        total += repeats[at] * math.log(chance)
    return total


def maximum_likelihood(
    own: np.ndarray, shared: np.ndarray, count: np.ndarray, rule: str, start: np.ndarray
) -> np.ndarray:
    """(utility, effect, correlation) by the paper's "two-step" estimator (equation 8, footnote 7).

    The rule "pooled" instead merges the counts 0 and 2, and "pooled by sign" does so only where d is positive.
    """
    covariates = np.c_[own[:, 0, 1:], own[:, 1, 1:], shared[:, 1:]]
    scaled = covariates / covariates.std(axis=0)
    kernel = np.exp(-0.5 * ((scaled[:, None] - scaled[None]) ** 2).mean(axis=-1) / 0.3**2)
    none_adopt = kernel @ (count == 0) / kernel.sum(axis=1)

    def loss(point: np.ndarray) -> float:
        v = own @ point[: own.shape[-1]]
        d = shared @ point[own.shape[-1] : -1]
        none, first, second, _, box = outcome_table(v[:, 0].copy(), v[:, 1].copy(), d, np.tanh(point[-1])).T
        one = first + second - (d < 0) * box
        if rule == "two-step":
            none = np.clip(none_adopt, none - (d > 0) * box, none)
        chance = np.choose(count, [none, one, 1 - none - one])
        if rule != "two-step":
            chance = np.where(((d > 0) | (rule == "pooled")) & (count != 1), 1 - one, chance)
        return -np.log(chance).sum() if (chance > 0).all() else np.inf

    point = np.r_[start[:-1], np.arctanh(start[-1])]
    for _ in range(2):  # the truncation has kinks, so no gradients; a restart guards against a collapsed simplex
        simplex = point + np.vstack([np.zeros(len(point)), 0.1 * np.eye(len(point))])
        options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1e-3}
        point = optimize.minimize(loss, point, method="Nelder-Mead", options=options).x
    return np.r_[point[:-1], np.tanh(point[-1])]


@compiled
def _log_posterior(point: np.ndarray, rows: tuple) -> float:
    """The default priors, on standardised coefficients and the logits of the correlation and the coordination."""
    first, second, shared, outcome, repeats = rows
    terms = first.shape[1]
    unit = 1 / (1 + np.exp(-point[-2:]))
    prior = -0.5 * np.sum((point[:-2] / 1.5) ** 2) + 2 * np.log(unit * (1 - unit)).sum()
    v1 = first @ point[:terms]
    v2 = second @ point[:terms]
    d = shared @ point[terms:-2]
    return prior + log_likelihood(v1, v2, d, 2 * unit[0] - 1, unit[1], outcome, repeats)


@compiled
def _walk(point: np.ndarray, factor: np.ndarray, steps: int, rows: tuple, rng: np.random.Generator) -> tuple:
    draws = np.empty((steps, len(point)))
    density = _log_posterior(point, rows)
    accepted = 0
    for step in range(steps):
        proposal = point + factor @ rng.standard_normal(len(point))
        proposed = _log_posterior(proposal, rows)
        if math.log(rng.random()) < proposed - density:
            point = proposal
            density = proposed
            accepted = accepted + 1
        draws[step] = point
    return draws, accepted / steps


def adaptive_metropolis(data: object, starts: np.ndarray, seed: int, seconds: float | Allowance) -> np.ndarray:
    """Draws of (utility, effect, correlation, coordination), from `starts` in the same order.

    The proposal begins at the inverse Hessian, learns the chain's covariance, and is scaled to accept 23%.
    """
    own = data.matrix("utility")
    shared = data.matrix("effect")
    to_user = linalg.block_diag(*(_unstandardise(x.reshape(-1, x.shape[-1])) for x in (own, shared)))
    terms = own.shape[-1]
    outcome = np.array([0, 4, 3])[data.adopters] if data.adopted is None else data.adopted @ [1, 2]
    blocks = [*(own @ to_user[:terms, :terms]).swapaxes(0, 1), shared @ to_user[terms:, terms:], outcome]
    _, firsts, repeats = np.unique(np.column_stack(blocks), axis=0, return_index=True, return_counts=True)
    rows = (*(np.ascontiguousarray(block[firsts]) for block in blocks), repeats)
    points = np.c_[
        np.linalg.solve(to_user, starts[:, :-2].T).T, special.logit(np.c_[(starts[:, -2] + 1) / 2, starts[:, -1]])
    ]
    centre = points.mean(axis=0)
    steps = 1e-3 * np.eye(points.shape[1])
    corner = np.array(
        [
            [
                [
                    _log_posterior(centre + a + sign * b, rows) + _log_posterior(centre - a - sign * b, rows)
                    for sign in (1, -1)
                ]
                for a in steps
            ]
            for b in steps
        ]
    )
    curvature, axes = np.linalg.eigh((corner[..., 1] - corner[..., 0]) / 4e-6)
    laplace = axes / np.maximum(curvature, 0.5) @ axes.T

    def chain(index: int, adapting: Callable[[], bool]) -> Iterator[np.ndarray]:
        rng = np.random.default_rng([seed, index])
        point = points[index]
        seen = []
        covariance = laplace
        scale = 2.38 / np.sqrt(len(point))
        while True:
            draws, rate = _walk(point, scale * np.linalg.cholesky(covariance), 100, rows, rng)
            point = draws[-1]
            if adapting():
                seen.append(draws)
                weight = len(seen) / (len(seen) + 50)
                covariance = (1 - weight) * laplace + weight * np.cov(np.concatenate(seen).T)
                scale *= np.exp((rate - 0.234) / np.sqrt(len(seen)))
            yield np.c_[draws[:, :-2] @ to_user.T, 2 * special.expit(draws[:, -2]) - 1, special.expit(draws[:, -1])]

    with threadpool_limits(1):
        return run_for(chain, len(starts), seconds)


def _unstandardise(matrix: np.ndarray) -> np.ndarray:
    change = np.diag(np.r_[1, 1 / matrix[:, 1:].std(axis=0)])
    change[0, 1:] = -matrix[:, 1:].mean(axis=0) / matrix[:, 1:].std(axis=0)
    return change
