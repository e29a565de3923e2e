"""A prior's values that carry labels are matched by them."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro import handlers

import zoo

pytestmark = pytest.mark.brief
TERMS = {"term": ["Intercept", "age", "income"]}
MEANS = pd.Series({"income": 5.0, "age": 0.1, "Intercept": -2.0})
SQUARE = {"source": ["tea", "jam"], "target": ["tea", "jam"]}
SPILLOVERS = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], ["jam", "tea"], ["tea", "jam"])


def drawn(prior, dims):
    with handlers.seed(rng_seed=0):
        return zoo.Priors({"site": dist.Normal(0, 1)}, {"site": prior}).sample("site", dims)


@pytest.mark.parametrize(
    ("prior", "dims", "expected"),
    [
        (MEANS, TERMS, [-2, 0.1, 5]),
        ({"distribution": "Normal", "loc": MEANS, "scale": 1e-5}, TERMS, [-2, 0.1, 5]),
        ({"distribution": "Uniform", "low": MEANS, "high": MEANS[::-1] + 1e-4}, TERMS, [-2, 0.1, 5]),
        (xr.DataArray.from_series(MEANS), TERMS, [-2, 0.1, 5]),
        (pd.Series([1.0, 2.0, 3.0]), TERMS, [1, 2, 3]),
        (MEANS, TERMS | {"brand": [1, 2]}, [[-2, -2], [0.1, 0.1], [5, 5]]),
        (SPILLOVERS, SQUARE, [[3, 4], [1, 2]]),
        (SPILLOVERS.rename_axis(index="target", columns="source"), SQUARE, [[3, 1], [4, 2]]),
        (SPILLOVERS.rename_axis(index="source", columns="target").stack(), SQUARE, [[3, 4], [1, 2]]),
    ],
)
def test_values_go_to_their_labels(prior, dims, expected):
    np.testing.assert_allclose(drawn(prior, dims), expected, atol=1e-3)


def test_a_covariance_goes_by_its_labels():
    covariance = pd.DataFrame(np.diag([100.0, 1e-10, 1e-10]), MEANS.index, MEANS.index)
    values = drawn({"distribution": "MultivariateNormal", "loc": MEANS, "covariance_matrix": covariance}, TERMS)
    assert np.isclose(values, [-2, 0.1, 5], atol=1e-3).tolist() == [True, True, False]


def test_other_labels_than_the_sites_are_refused():
    with pytest.raises(zoo.InputError, match=r"'wealth'.*the site's are term: 'Intercept'"):
        drawn(MEANS.rename({"income": "wealth"}), TERMS)
