"""`zoo.Households`, `zoo.Rows`, `zoo.Markets` and `zoo.Draws`, as a user's model has them."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import zoo
from zoo.sampling.problem import Problem, from_prior

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
HOMES = pd.DataFrame({"home": list("cab"), "income": [60, 10, 20], "weight": [1, 2, 3], "region": list("xxy")})
TABLE = HOMES.loc[[0, 1, 0, 2, 0, 2]].assign(visits=[3, 0, 1, 2, 5, 4])
PRIORS = {"rate_mean": 0.0, "rate_scale": 1e-9, "rate_slope": 0.1}


def model(data, priors=None):
    homes = zoo.Households.read(data, id="home", demographics="income")
    tastes = zoo.population({"rate": zoo.Block(demographics=homes.demographics)}, zoo.Priors(PRIORS, priors))
    with zoo.households(homes, tastes) as own:
        rate = jnp.exp(own["rate"])
    numpyro.sample("visits", dist.Poisson(rate[homes.row]), obs=data["visits"].to_numpy())


def test_a_table_gives_labels_weights_and_a_centred_design():
    homes = zoo.Households.read(TABLE, id="home", weight="weight", cluster="region", demographics="income")
    assert homes.labels[homes.row].tolist() == TABLE["home"].tolist() and homes.clusters.tolist() == list("xyx")
    np.testing.assert_allclose(homes.weights, [1, 1.5, 0.5])
    np.testing.assert_allclose(homes.demographics.matrix[:, 0], np.array([10, 20, 60]) - 140 / 6)
    with pytest.raises(zoo.InputError, match=r"'visits'.*this home has '3' in an earlier row"):
        zoo.Households.read(TABLE, id="home", demographics="visits")


def test_each_households_rows_are_added_up_and_weighted():
    homes = zoo.Households.read(TABLE, id="home", weight="weight")
    rows = zoo.Rows(homes.row, TABLE["visits"].to_numpy())
    own, common = {"slope": np.array([1.0, 10, 100])}, {"constant": 0.5}
    found = homes.log_likelihood(lambda sites, visits: sites["slope"] * visits + sites["constant"], rows, own, common)
    np.testing.assert_allclose(found, homes.weights * [0.5, 61, 901.5])


def test_new_households_keep_the_fitted_centre_after_saving(tmp_path):
    zoo.save(from_prior(Problem.of(model, TABLE, None, {}), 4, 0), tmp_path / "fit.nc")
    new = pd.DataFrame({"home": ["z", "a"], "income": [50, 10], "visits": 0})
    draws = zoo.Draws(zoo.load(tmp_path / "fit.nc"), new, model=model)
    np.testing.assert_allclose(draws.own(["z", "a"])["rate"].mean(["chain", "draw"]), [2, -2], atol=1e-6)


def test_an_answer_is_labelled_and_says_that_the_fit_has_not_converged(quick_fit):
    draws = zoo.Draws(quick_fit(model, TABLE, priors={"rate_scale": 1.0}, draws=20, warmup=20), model=model)
    rates = draws.map(lambda sites: jnp.exp(sites["rate"]))
    with pytest.warns(zoo.FitWarning, match="has not converged"):
        answer = draws.answer({"visits": (["household"], rates)}, household=list("abc"))
    np.testing.assert_allclose(answer["visits"], np.exp(draws.own()["rate"]))
    assert answer.attrs["converged"] == 0


def test_markets_are_read_as_their_equations_are_built():
    rng = np.random.default_rng(0)
    weeks = pd.DataFrame({"week": range(30), "cost": rng.normal(size=30)})
    table = weeks.assign(price=weeks["cost"] + rng.normal(0, 0.3, 30)).loc[rng.permutation(60) % 30]
    markets = zoo.Markets.read(table, market="week", price="price", instruments="cost")
    equations = zoo.PriceEquations(table[["price"]], table[["cost"]], markets=table["week"])
    assert repr(markets) == repr(equations) and markets.labels.tolist() == list(range(30))
    priors = zoo.Priors(equations.default_priors)
    ours = numpyro.handlers.seed(markets.sample_shocks, 0)(priors)
    np.testing.assert_allclose(ours, numpyro.handlers.seed(zoo.control_function, 0)(equations, priors))
