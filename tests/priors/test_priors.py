import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.distributions.transforms import AffineTransform, biject_to
from scipy import stats

import zoo
from zoo.priors.sites import Scaling
from zoo.priors.specs import to_distribution, to_spec
from zoo.resources import shipped

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
SPREAD, MEAN = np.array([1.0, 2e4, 10.0]), np.array([0.0, 5e4, 40.0])


def utility_prior(choice):
    def model():
        terms = {"term": ["Intercept", "income", "age"]}
        zoo.Priors("adoption", choice).sample("utility", terms, scaling=Scaling(SPREAD, MEAN))

    return handlers.trace(handlers.seed(model, 0)).get_trace()["utility"]["fn"]


def test_the_default_is_on_standardised_covariates():
    draws = np.array(utility_prior(None).sample(jax.random.key(0), (20_000,)))
    standardised = np.c_[draws[:, 0] + draws @ MEAN, draws[:, 1:] * SPREAD[1:]]
    np.testing.assert_allclose(np.cov(standardised.T), 1.5**2 * np.eye(3), atol=0.08)


def test_a_users_prior_is_in_the_users_units():
    value = np.array([0.3, 2e-5, -0.02])
    whole = utility_prior({"utility": dist.Normal(0, np.array([1, 1e-4, 0.1]))})
    assert whole.log_prob(value) == pytest.approx(stats.norm(0, [1, 1e-4, 0.1]).logpdf(value).sum())
    one = utility_prior({"utility[income]": dist.HalfNormal(1e-4)})
    expected = stats.norm(-value @ MEAN, 1.5).logpdf(0.3) + stats.halfnorm(0, 1e-4).logpdf(2e-5)
    assert one.log_prob(value) == pytest.approx(expected + stats.norm(0, 0.15).logpdf(-0.02))


@pytest.mark.parametrize(
    ("choice", "free"),
    [
        (None, [0, 1, 2]),
        ({"utility[income]": dist.LogNormal(-10, 1), "utility[Intercept]": dist.Normal()}, [0, 1, 2]),
        ({"utility[income]": 1e-5, "utility[age]": dist.Uniform(-1, 0)}, [0, 2]),
        ({"utility[Intercept]": 2.0}, [1, 2]),
        ({"utility": dist.MultivariateNormal(np.zeros(3), np.eye(3) + 0.5)}, [0, 1, 2]),
    ],
)
def test_the_change_of_variables_is_exact(choice, free):
    transform, point = biject_to(utility_prior(choice).support), np.linspace(-0.5, 0.8, len(free))
    value, jacobian = transform(point), np.array(jax.jacobian(transform)(point))
    np.testing.assert_allclose(transform.inv(value), point, atol=1e-9)
    assert transform.log_abs_det_jacobian(point, value) == pytest.approx(np.linalg.slogdet(jacobian[free])[1])
    for held in {0, 1, 2} - set(free):
        assert value[held] in choice.values()


@pytest.mark.parametrize(
    "make",
    [
        lambda: dist.StudentT(3, 1, 2),
        lambda: dist.InverseGamma(3, 2),
        lambda: dist.Weibull(2, 3),
        lambda: dist.TruncatedNormal(0, 1, low=-1, high=2),
        lambda: dist.TruncatedCauchy(0, 1, low=0),
        lambda: dist.TransformedDistribution(dist.Beta(2, 3), AffineTransform(-1, 2)),
    ],
)
def test_a_distribution_survives_being_plain_data(make):
    again = to_distribution(to_spec(make(), "test"), (), np.array([0]))
    assert again.log_prob(np.array([0.4])) == pytest.approx(float(make().log_prob(0.4)))


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"utilty": dist.Normal()}, "Did you mean 'utility'"),
        ({"utility[height]": 0}, r"no 'utility\[height\]'.*'utility\[age\]'"),
        ({"utility": dist.Normal(np.zeros(2))}, r"does not fit the site's shape \(term: 3\)"),
        ({"utility": dist.Poisson(1.0)}, "Poisson has no density"),
        ({"utility": "wide"}, "neither a NumPyro distribution nor"),
        ({"utility": {"distribution": "Normal", "loc": 0, "scale": -1}}, "scale = -1.0 is not allowed"),
        ({"utility": {"distribution": "Normal", "mean": 0}}, "Give 'distribution', 'loc', 'scale'"),
        ("widest", "Choose from: 'default', 'tight', 'wide'"),
    ],
)
def test_bad_priors_list_what_is_allowed(choice, message):
    with pytest.raises(zoo.InputError, match=message):
        utility_prior(choice)


def test_a_support_that_does_not_fit():
    with pytest.raises(zoo.InputError, match="goes outside -1 to 1"):
        zoo.Priors("adoption", {"correlation": dist.Normal()}).sample("correlation", within=(-1, 1))


def test_a_file_is_laid_over_the_default(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('["utility[age]"]\nfixed = -0.01\n', encoding="utf-8-sig")
    assert zoo.Priors("adoption", path).specs == zoo.Priors("adoption").specs | {"utility[age]": {"fixed": -0.01}}


def test_every_shipped_set_loads():
    paths = list(shipped("priors").glob("*/*.toml"))
    assert len(paths) >= 3
    for path in paths:
        differs = zoo.Priors(path.parent.name, path.stem).specs != zoo.Priors(path.parent.name).specs
        assert differs == (path.stem != "default")
