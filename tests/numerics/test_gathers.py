"""The form that an accelerator takes, run on the CPU against NumPy's indexing."""

import jax
import numpy as np
import pytest

from zoo.numerics import gathers

PLACES = {
    "none": [],
    "distinct": [4, 0, 2],
    "even": [1, 3, 3, 1, 0, 0],
    "one row picked far more often": np.random.default_rng(0).permutation([*range(1, 39), *[7] * 3000, *[30] * 200]),
}


@pytest.fixture(autouse=True)
def as_on_an_accelerator(monkeypatch, x64):
    monkeypatch.setattr(gathers, "on_an_accelerator", lambda _: True)


@pytest.mark.parametrize("places", PLACES.values(), ids=PLACES)
def test_rows_are_picked_and_added_up_with_no_two_terms_sent_to_one_place(places):
    rng, places = np.random.default_rng(0), np.array(places, int)
    values, weights, sums = rng.normal(size=(40, 2)), rng.normal(size=(len(places), 2)), np.zeros((40, 2))
    np.add.at(sums, places, weights)

    @jax.jit
    def everything(values, weights):
        picked, backward = jax.vjp(lambda each: gathers.rows_at(each, places), values)
        return picked, backward(weights)[0], gathers.added_at(values, places, weights)

    for found, expected in zip(everything(values, weights), (values[places], sums, values + sums), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)
    scatters = [
        line for line in everything.lower(values, weights).as_text().splitlines() if '"stablehlo.scatter"' in line
    ]
    assert all("unique_indices = true" in line for line in scatters) and (scatters or not len(places))
