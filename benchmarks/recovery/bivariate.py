"""The bivariate normal log-CDF against high-precision quadrature: python -m benchmarks.recovery.bivariate

The points lie at the edges, near the diagonals and at random. Adoption's likelihood uses a cheaper rule, with an
absolute error of about 1e-14, whenever every household's probability is above 1e-6 and the correlation is within 0.93.
"""

import argparse
import itertools

import jax
import mpmath as mp
import numpy as np

from benchmarks.results import Tables, publish
from zoo.numerics.bivariate import log_bivariate_cdf


def reference(h: float, k: float, rho: float) -> float:
    """log of the integral of phi(x) Phi((k - rho x) / sqrt(1 - rho^2)) below h: not the formula under test."""
    with mp.workdps(32):
        h, k, rho = mp.mpf(min(h, k)), mp.mpf(max(h, k)), mp.mpf(rho)
        if h > 0:  # by the complement, so that a logarithm near zero keeps its digits
            both_above = mp.exp(reference(-h, -k, rho))
            return float(mp.log1p(both_above - mp.ncdf(-h) - mp.ncdf(-k)))
        spread = mp.sqrt(1 - rho**2)

        def integrand(x: mp.mpf) -> mp.mpf:
            return mp.npdf(x) * mp.ncdf((k - rho * x) / spread)

        cuts = {h - mp.mpf(4) ** power for power in range(-6, 4)} | {h}
        for centre in [rho * k, *([k / rho] if abs(rho) > 0.1 else [])]:
            cuts |= {centre + spread * step for step in (-9, -3, 0, 3, 9)}
        points = sorted(cut for cut in cuts if cut <= h)
        top = max(integrand(point) for point in points)  # mpmath's tolerance is absolute
    with mp.workdps(20):
        area = mp.quad(lambda x: integrand(x) / top, points, method="gauss-legendre")
        return float(mp.log(area) + mp.log(top))


def errors(points: np.ndarray) -> tuple[float, float]:
    """The largest relative error of the log-CDF, and of the CDF itself."""
    exact = np.array([reference(*point) for point in points])
    with jax.enable_x64():
        ours = np.asarray(log_bivariate_cdf(*points.T))
    return float(np.abs(ours / exact - 1).max()), float(np.abs(ours - exact).max())


def accuracy(count: int = 1000) -> Tables:
    """`count` is the number of random points."""
    rng = np.random.default_rng(0)
    edges = itertools.combinations_with_replacement([-8, -4, -0.5, 0, 0.5, 4, 8], 2)
    grid = [(h, k, rho) for h, k in edges for rho in (-0.99, -0.9, -0.3, 0, 0.3, 0.9, 0.99)]
    scattered = np.c_[rng.uniform(-8, 8, (count, 2)), 0.99 * np.sin(rng.uniform(-1, 1, count) * np.pi / 2)]
    diagonal = scattered[: count // 2].copy()  # h near +-k is where quadrature rules struggle
    nudge = 1 - 10 ** rng.uniform(-5, 0, len(diagonal))
    diagonal[:, 1] = diagonal[:, 0] * rng.choice([-1, 1], len(diagonal)) * nudge
    extreme = np.vstack([scattered[: count // 10], diagonal[: count // 10]])
    extreme[:, 2] = np.sign(extreme[:, 2]) * 0.9999
    regions = {
        "within 8, correlation within 0.99": np.vstack([grid, scattered, diagonal]),
        "within 30, correlation within 0.99": scattered[: count // 5] * [3.75, 3.75, 1],
        "within 8, correlation ±0.9999": extreme,
    }
    rows = []
    for name, points in regions.items():
        of_log, of_cdf = errors(points)
        largest = {"Largest relative error of the log": f"{of_log:.1e}", "Of the CDF": f"{of_cdf:.1e}"}
        rows.append({"Arguments": name, "Points": len(points)} | largest)
    far = np.array(list(itertools.product(*[np.linspace(-30, 30, 61)] * 2, np.linspace(-0.99, 0.99, 23))))
    with jax.enable_x64():
        result = jax.vmap(jax.value_and_grad(log_bivariate_cdf, (0, 1, 2)))(*far.T)
    finite = all(np.isfinite(part).all() for part in jax.tree.leaves(result))
    rows.append({"Arguments": "a grid out to 30", "Points": len(far), "Value and gradient finite": finite})
    yield "bivariate", rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, help="random points, in place of 1,000; the table is then not stored")
    points = parser.parse_args().points
    publish(accuracy() if points is None else accuracy(points), full=points is None)
