"""The sampler that is asked for is the one that runs, and the fit says which it was."""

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


@pytest.mark.parametrize(("old", "new"), [("nuts", "mcmc"), ("svi", "normal_approximation")])
def test_the_old_spellings_give_the_same_draws(old, new, quick_fit):
    first, second = (quick_fit(own_model, DATA, method=each, warmup=None, draws=10) for each in (old, new))
    assert first["posterior"]["level"].equals(second["posterior"]["level"])
    assert zoo.about(first)["sampler"]["name"] == ("nuts" if old == "nuts" else new)


def test_a_models_own_option_of_that_name_still_reaches_it():
    def model(data, sampler="none"):
        raise LookupError(sampler)

    with pytest.raises(LookupError, match="stratified"):
        zoo.fit(model, None, sampler="stratified")
