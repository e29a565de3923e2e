import itertools

import jax
import mpmath as mp
import numpy as np
import pytest

from zoo.numerics.bivariate import BULK_CORRELATION, BULK_ERROR, bulk_bivariate_cdf, log_bivariate_cdf
from zoo.numerics.normal import log_normal_cdf

pytestmark = pytest.mark.usefixtures("x64")


def reference(h, k, rho):
    """log of the integral of phi(x) Phi((k - rho x) / sqrt(1 - rho^2)) below h: not the formula under test."""
    with mp.workdps(32):
        h, k, rho = mp.mpf(min(h, k)), mp.mpf(max(h, k)), mp.mpf(rho)
        if h > 0:  # by the complement, so that a logarithm near zero keeps its digits
            both_above = mp.exp(reference(-h, -k, rho))
            return float(mp.log1p(both_above - mp.ncdf(-h) - mp.ncdf(-k)))
        spread = mp.sqrt(1 - rho**2)

        def integrand(x):
            return mp.npdf(x) * mp.ncdf((k - rho * x) / spread)

        cuts = {h - mp.mpf(4) ** power for power in range(-6, 4)} | {h}
        for centre in [rho * k, *([k / rho] if abs(rho) > 0.1 else [])]:
            cuts |= {centre + spread * step for step in (-9, -3, 0, 3, 9)}
        points = sorted(cut for cut in cuts if cut <= h)
        top = max(integrand(point) for point in points)  # mpmath's tolerance is absolute
    with mp.workdps(20):
        area = mp.quad(lambda x: integrand(x) / top, points, method="gauss-legendre")
        return float(mp.log(area) + mp.log(top))


def errors(points):
    """The largest relative error of the log-CDF, and of the CDF itself."""
    exact = np.array([reference(*point) for point in points])
    with jax.enable_x64():
        ours = np.asarray(log_bivariate_cdf(*points.T))
    return float(np.abs(ours / exact - 1).max()), float(np.abs(ours - exact).max())


@pytest.mark.parametrize("x", [-200, -35.1, -34.9, -8, -1, 0, 1, 6, 8, 20])
def test_log_normal_cdf_and_its_slope(x):
    with mp.workdps(120):
        value, slope = float(mp.log(mp.ncdf(x))), float(mp.npdf(x) / mp.ncdf(x))
    assert jax.value_and_grad(log_normal_cdf)(float(x)) == pytest.approx((value, slope), rel=1e-11, abs=0)


def test_log_cdf_matches_quadrature():
    corners = [(-8, -8), (-8, 8), (8, 8), (0, 0), (-3, 2.99), (1, -2)]
    points = [(h, k, rho) for h, k in corners for rho in (-0.99, -0.4, 0.99)] + [(-30, -29, -0.9), (-30, 5, 0.5)]
    assert max(errors(np.array(points, dtype=float))) < 1e-9


def test_gradient_is_finite_and_matches_differences_out_to_30():
    edges = [-30, -8, -1, 0, 0.7, 8, 30]
    points = np.array(list(itertools.product(edges, edges, [-0.99, -0.5, 0, 0.3, 0.99])), dtype=float)
    gradient = np.array(jax.vmap(jax.grad(log_bivariate_cdf, (0, 1, 2)))(*points.T))
    assert np.isfinite(gradient).all()
    size = np.abs(log_bivariate_cdf(*points.T))
    for exact, step in zip(gradient, 1e-6 * np.eye(3), strict=True):
        difference = (log_bivariate_cdf(*(points + step).T) - log_bivariate_cdf(*(points - step).T)) / 2e-6
        assert np.all(np.abs(exact - difference) <= 1e-5 * np.abs(exact) + 1e-6 * size)


@pytest.mark.parametrize("rho", [-BULK_CORRELATION, -0.2, 0.0, 0.6, BULK_CORRELATION])
def test_bulk_version_keeps_its_stated_error(rho):
    h, k = np.random.default_rng(0).uniform(-7, 7, (2, 5000))
    assert np.abs(bulk_bivariate_cdf(h, k, rho) - np.exp(log_bivariate_cdf(h, k, rho))).max() < 2 * BULK_ERROR
    bulk = jax.grad(lambda *at: bulk_bivariate_cdf(*at).sum(), (0, 1, 2))(h, k, rho)
    exact = jax.grad(lambda *at: jax.numpy.exp(log_bivariate_cdf(*at)).sum(), (0, 1, 2))(h, k, rho)
    for ours, theirs in zip(bulk, exact, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-14)
