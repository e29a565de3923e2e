"""A price that utility takes as its logarithm, against the logit's closed form where nobody moves anyone."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import zoo
from tests.fits import filled
from zoo import partners

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
TABLE = partners.simulate(groups={2: 1, 7: 1}, days=60, parameters={"taste": (-1, 0)}).table


def chance(price):
    return expit(11 - 3 * np.log(price))


def test_the_analyses_speak_of_the_price_itself():
    data = partners.read(TABLE, utility="log(price)")
    truth = xr.Dataset({"taste_mean": 11.0, "usual_utility": 0.0, "utility_mean": ("utility_term", [-3.0])})
    options = {"specification": "paper", "varying": "none", "interaction": "none"}
    fit = filled("partners", data, truth.assign_coords(utility_term=["log(price)"]), **options)
    value = partners.customer_value(fit, cost=20)["own"].mean(["chain", "draw"])
    response = partners.price_response(fit, change=-0.2)["own"].mean(["chain", "draw"])
    for member in (1, 9):  # one in the pair, and one in the group whose game is simulated
        price = TABLE["price"][TABLE["member"] == member]
        assert value.sel(member=member) == pytest.approx(365 * np.mean((price - 20) * chance(price)), rel=0.01)
        assert response.sel(member=member) == pytest.approx(
            (chance(0.8 * price).sum() / chance(price).sum() - 1) / -0.2, rel=0.01
        )
    grid = np.linspace(20, 200, 18_001)
    best = partners.best_prices(fit, cost=20, limits=(20, 200), groups=[1])
    assert best["price"].sel(policy="uniform", member=1) == pytest.approx(
        grid[np.argmax((grid - 20) * chance(grid))], abs=0.05
    )
    with pytest.raises(zoo.InputError, match="above 0"):
        partners.best_prices(fit, limits=(0, 200), groups=[1])


def test_a_refusal_offers_only_terms_that_work():
    assert partners.read(TABLE, utility="weekend + log(price)", price="price").price == 1
    with pytest.raises(zoo.InputError, match=r"Choose from: 'weekend'\.$"):
        partners.read(TABLE, utility="weekend + sqrt(price)", price="price")
