"""The likelihood against simulated choices, and its gradient against finite differences."""

import jax
import numpy as np
import pytest
from scipy.special import log_softmax

import zoo
from tests.fits import factor_at, filled, first_draw, from_tight_priors, scores
from zoo import logit
from zoo.logit.likelihood import Shelf, log_chances, log_likelihood

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
UTILITY = "C(alternative) + price + feature"
TABLE, TRUTH = logit.simulate(households=12, occasions=6)
ATTRIBUTES = np.array([[1.0, 0, 0, 0], [0.3, -0.5, 2.0, 0.1]])
SHELF = Shelf(ATTRIBUTES, np.array([True, True, False, True]), np.arange(4))


def ragged(table):
    """Sets of two to four, in a shuffled order."""
    is_dropped = (table["chosen"] == 0) & (table["alternative"] > "b") & (np.arange(len(table)) % 3 == 0)
    return table[~is_dropped].sample(frac=1, random_state=0)


def test_the_chances_are_those_of_taking_the_best_after_gumbel_shocks(x64):
    slopes, count = np.array([0.7, -1.2]), 400_000
    shocks = -np.log(-np.log(np.random.default_rng(0).random((count, 4))))
    best = np.where(SHELF.offered, slopes @ ATTRIBUTES + shocks, -np.inf).argmax(axis=1)
    chances = np.exp(log_chances({"utility": slopes}, SHELF))
    np.testing.assert_allclose(chances, np.bincount(best) / count, atol=0.003)


@pytest.mark.parametrize("size", [1, 50, 3000])
@pytest.mark.parametrize("chosen", [0, 1, 3])
def test_the_gradient_is_that_of_finite_differences_far_into_the_tails(size, chosen, x64):
    def at(slopes):
        return log_likelihood({"utility": slopes}, (SHELF, np.arange(4) == chosen))

    slopes = size * np.array([0.7, -1.2])
    assert at(slopes) == pytest.approx(log_softmax((slopes @ ATTRIBUTES)[[0, 1, 3]])[min(chosen, 2)], abs=1e-12)
    differences = [(at(slopes + step) - at(slopes - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(at)(slopes), differences, atol=1e-6)


def written_out(table, coefficients, none=False):
    """Each occasion's log probability, in order of household and occasion."""
    own = coefficients.to_pandas().loc[table["household"]].set_axis(table.index)
    terms = table[["price", "feature"]].assign(
        **{f"C(alternative)[T.{label}]": table["alternative"] == label for label in "bcd"}
    )
    worth = (own[terms.columns] * (terms - terms.mean())).sum(axis=1) + (own["Intercept"] if none else 0)
    occasion = [table["household"], table["occasion"]]
    return (worth * table["chosen"]).groupby(occasion).sum() - np.log(none + np.exp(worth).groupby(occasion).sum())


def test_the_model_and_the_scores_are_the_logit_written_out_on_ragged_sets_with_weights():
    table = ragged(TABLE).assign(size=lambda rows: 1 + rows["household"] % 3)
    data = logit.read(table, UTILITY, weight="size")
    fit = filled("logit", data, TRUTH)
    expected = written_out(table, TRUTH["utility"])
    np.testing.assert_allclose(scores(fit), expected)
    weights = (1 + expected.index.get_level_values("household") % 3) / 2
    sites = {name: first_draw(fit)[name] for name in ("taste", "log_taste")}
    assert factor_at(lambda: logit.model(data), sites) == pytest.approx(expected @ weights)


def test_signs_and_fixed_terms_and_none_give_the_coefficients_that_they_say():
    table = ragged(TABLE).assign(chosen=lambda rows: rows["chosen"] * (rows["occasion"] > 2))
    data = logit.read(table, UTILITY, none=True)
    options = {"varying": ["alternative", "feature"], "signs": {"feature": "positive"}}
    fit = from_tight_priors("logit", data, 5, **options)
    utility = fit["posterior"]["utility"]
    price, feature = (utility.sel(utility_term=term) for term in ("price", "feature"))
    assert (price < 0).all() and (feature > 0).all() and (feature.std("household") > 0).all()
    np.testing.assert_allclose(utility.sel(utility_term=["Intercept", "price"]).std("household"), 0, atol=1e-12)
    np.testing.assert_allclose(scores(fit), written_out(table, utility[0, 0], none=True))


def test_the_priors_do_not_depend_on_the_units():
    def prior(cents):
        table = TABLE.assign(
            price=TABLE["price"] * cents, size=(TABLE.index % 7) * cents, age=TABLE["household"] * cents
        )
        data = logit.read(table, "price + size", demographics="age")
        return from_tight_priors("logit", data, 3)["posterior"]["utility"] * cents

    np.testing.assert_allclose(prior(1), prior(100))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": ["prize"]}, "Did you mean 'price'"),
        ({"signs": {"feature": "+"}}, "Choose from: 'negative', 'any', 'positive'"),
        ({"varying": [], "population": 2}, "Nothing varies"),
    ],
)
def test_an_option_that_cannot_be_used_is_named(options, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(logit.model, logit.read(TABLE, UTILITY), **options)
