import jax
import mpmath
import numpy as np
import pytest
from scipy.special import log_ndtr
from scipy.stats import norm

from zoo.numerics.logs import log, log1p
from zoo.numerics.normal import log_all_below, log_normal_between

pytestmark = pytest.mark.usefixtures("x64")


def test_the_logarithms_equal_numpys():
    values = np.r_[10.0 ** np.linspace(-307, 308, 5001), 1 + np.linspace(-1e-9, 1e-9, 11), np.linspace(0.5, 2, 999)]
    np.testing.assert_allclose(log(values), np.log(values), rtol=1e-15)
    np.testing.assert_allclose(log1p(values), np.log1p(values), rtol=1e-15)
    np.testing.assert_array_equal(log(np.array([0, np.inf, -1, np.nan])), [-np.inf, np.inf, np.nan, np.nan])


def test_many_products_share_a_logarithm_in_either_tail():
    points = np.random.default_rng(0).normal(size=(30, 4)) * [1, 5, 30, 300]
    np.testing.assert_allclose(log_all_below(points), log_ndtr(points).sum(axis=0), rtol=1e-13)
    gradient = jax.grad(lambda x: log_all_below(x).sum())(points)
    np.testing.assert_allclose(gradient, np.exp(norm.logpdf(points) - log_ndtr(points)), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("low", [-35.0, -3.0, -0.004, 0.0, 2.0, 35.0])
@pytest.mark.parametrize("width", [0.01, 1.0, 50.0])
def test_an_interval_keeps_its_accuracy(low, width):
    with mpmath.workdps(400):
        chance = mpmath.ncdf(low + width) - mpmath.ncdf(low)
        exact = mpmath.log(chance), -mpmath.npdf(low) / chance, mpmath.npdf(low + width) / chance
    value, slopes = jax.value_and_grad(log_normal_between, (0, 1))(low, low + width)
    np.testing.assert_allclose([value, *slopes], np.array(exact, dtype=float), rtol=1e-10, atol=1e-15)
