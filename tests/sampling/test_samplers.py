"""The sampler that is asked for is the one that runs, and the fit says which it was."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import zoo
from tests.sampling.test_fitting import DATA, own_model

pytestmark = pytest.mark.brief


@pytest.mark.parametrize("sampler", ["nuts", "hmc"])
def test_each_is_named_and_finds_the_posterior(sampler, quick_fit, capsys):
    fit = quick_fit(own_model, DATA, sampler=sampler, max_tree_depth=6, draws=600, progress=True)
    assert zoo.about(fit)["sampler"]["name"] == sampler and bool(zoo.about(fit)["sampler"]["trajectory"]) == (
        sampler == "hmc"
    )
    assert f"Sampling by {sampler.upper()}" in "".join(capsys.readouterr())
    assert f"Sampled by {sampler.upper()}" in repr(zoo.diagnose(fit))
    assert fit["posterior"]["level"].mean() == pytest.approx(DATA["y"].sum() / 40.04, abs=0.03)


@pytest.mark.parametrize(("shape", "sampler"), [(100.0, "hmc"), (0.5, "nuts")])
def test_around_a_mode_only_a_nearly_normal_posterior_gets_short_trajectories(shape, sampler, quick_fit):
    """The log of a Gamma is the nearer to normal the larger its shape."""

    def model(shapes):
        zoo.ModelSpec(start_at_mode=True).declare(shapes)
        numpyro.sample("rate", dist.Gamma(shapes, 1.0))

    fit = quick_fit(model, np.full(6, shape), warmup=None, draws=1000)
    assert zoo.about(fit)["sampler"]["name"] == sampler
    assert fit["posterior"]["rate"].mean() == pytest.approx(shape, abs=0.06 * shape**0.5)
    assert fit["posterior"]["rate"].var() == pytest.approx(shape, rel=0.15)


def test_a_models_own_option_of_that_name_still_reaches_it():
    def model(data, sampler="none"):
        raise LookupError(sampler)

    with pytest.raises(LookupError, match="stratified"):
        zoo.fit(model, None, sampler="stratified")
