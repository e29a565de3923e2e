import subprocess
import sys

import arviz_plots as azp
import arviz_stats as azs
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro import handlers
from numpyro.infer import Predictive
from scipy.special import ndtr

import zoo
from zoo import adoption
from zoo.results.contents import encode_about

SAMPLE = ["chain", "draw"]
TABLE, TRUTH = adoption.simulate(3, households=600)
FORMULAS = {"utility": "common + own", "effect": "closeness"}
DATA = adoption.read(TABLE, **FORMULAS)


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(adoption.model, DATA, draws=300, specification="paper")


def assert_near_truth(fit, truth=TRUTH, sites=("utility", "effect", "correlation")):
    for site in sites:
        draws = fit["posterior"][site]
        assert (abs(draws.mean(SAMPLE) - truth[site]) < 3.5 * draws.std(SAMPLE)).all(), site
    assert fit["posterior"]["utility"].std(SAMPLE).max() < 0.5


def test_the_truth_is_recovered_and_arviz_reads_the_fit(fit):
    assert_near_truth(fit, sites=list(TRUTH))
    assert "utility[common]" in azs.summary(fit).index
    assert azp.plot_trace_dist(fit, var_names="effect", backend="matplotlib").viz["plot"]
    assert "trades off against" in " ".join(zoo.diagnose(fit).remarks)


def test_dollars_fit_like_standard_units_without_compiling_again(fit, quick_fit, compile_log):
    dollars = adoption.read(TABLE.assign(common=5e4 + 2e4 * TABLE["common"]), **FORMULAS)
    compile_log.clear()
    again = quick_fit(adoption.model, dollars, draws=300, specification="paper")
    assert "XLA compilation" not in compile_log.text
    slopes = [each["posterior"]["utility"].sel(utility_term="common").mean().item() for each in (fit, again)]
    assert 2e4 * slopes[1] == pytest.approx(slopes[0], rel=0.02)
    assert again["sample_stats"]["n_steps"].mean() < 1.5 * fit["sample_stats"]["n_steps"].mean()


@pytest.mark.slow
def test_loo_compare_and_held_out_rows(fit, quick_fit):
    probit = quick_fit(adoption.model, adoption.read(TABLE, utility="common + own", effect=None))
    assert set(probit["posterior"]) == {"utility", "sorting", "correlation"}
    scored = zoo.log_likelihood(fit.copy())
    table = zoo.compare({"probit": probit, "game": fit})
    assert table.index[0] == "game" and table.loc["probit", "elpd_diff"] < -3 * table.loc["probit", "diff_se"]
    assert table.loc["game", "elpd"] == pytest.approx(azs.loo(scored).elpd, abs=0.1)
    part = zoo.log_likelihood(fit, TABLE[TABLE["household"] > 500])["log_likelihood"]["adopters"]
    xr.testing.assert_allclose(part, scored["log_likelihood"]["adopters"].sel(household=slice(501, None)))
    assert "log_likelihood" not in fit
    fresh = zoo.compare({"probit": probit, "game": fit}, adoption.simulate(4, households=600).table)
    assert (fresh.index[0], fresh["method"].iloc[0]) == ("game", "holdout")
    other = fit.copy(deep=True)
    other["observed_data"]["adopters"][0] += 1
    with pytest.raises(zoo.InputError, match="different outcomes"):
        zoo.compare({"game": fit, "other": other})


def test_predictions_match_the_likelihood(fit):
    rows = TABLE.drop(columns=["adopters", "adopted"])
    predicted = zoo.predict(fit, rows, seed=1)
    assert predicted.identical(zoo.predict(fit, seed=1)) and not predicted.equals(zoo.predict(fit, seed=2))
    for count in range(3):
        chance = np.exp(zoo.log_likelihood(fit, rows.assign(adopters=count))["log_likelihood"]["adopters"]).mean(SAMPLE)
        assert abs((predicted["adopters"] == count).mean(SAMPLE) - chance).max() < 0.09


@pytest.mark.slow
def test_agnostic_keeps_the_right_mirror_and_predicts_bounds(fit, quick_fit):
    table, truth = adoption.simulate(1, households=2000, effect=(1, 0))
    agnostic = quick_fit(
        adoption.model, adoption.read(table, utility="common + own"), selection="agnostic", specification="paper"
    )
    assert_near_truth(agnostic, truth, ["utility"])
    assert "mirror" not in str(zoo.diagnose(agnostic))
    bounds = zoo.predict(agnostic, draws=50)
    assert set(np.unique(bounds["most_adopters"] - bounds["fewest_adopters"])) == {0, 2}
    with pytest.raises(zoo.InputError, match="easier question"):
        zoo.compare({"agnostic": agnostic, "again": agnostic})
    with pytest.raises(zoo.InputError, match="no single answer"):
        adoption.social_multiplier(agnostic)
    assert list(adoption.counterfactual(agnostic, {"own": 0}, draws=4)["rule"]) == ["lower", "upper"]
    agnostic["posterior"]["utility"] = -agnostic["posterior"]["utility"] - [1, 0, 0]
    assert "100% of the draws are in the mirror mode" in " ".join(zoo.diagnose(agnostic).remarks)


@pytest.mark.slow
def test_the_kernel_rule_and_its_bootstrap(quick_fit):
    two_step = quick_fit(
        adoption.model, DATA, selection="kernel", bandwidth="cv", method="normal_approximation", warmup=None
    )
    assert_near_truth(two_step)
    assert "ignore the kernel step" in " ".join(zoo.diagnose(two_step).remarks)
    resampled = adoption.bootstrap(two_step, resamples=20)
    assert resampled["settled"].all()
    for site in ("utility", "sorting", "effect"):
        ratio = resampled[site].std("resample") / two_step["posterior"][site].std(SAMPLE)
        assert ((ratio > 0.5) & (ratio < 2.5)).all(), site
    assert zoo.predict(two_step, TABLE[:8].drop(columns="adopters"), draws=10)["adopters"].shape[-1] == 4


@pytest.mark.brief
@pytest.mark.slow
def test_a_fit_with_every_option_changed_predicts_the_same_in_a_new_process(quick_fit, tmp_path):
    table = adoption.simulate(0, households=300, selection=(0, 2, 0)).table
    table = table.rename(columns={"own": "price/oz", "household": "home", "adopted": "has it"}).assign(
        region=np.repeat(["=north", "south", "wést"], 200), who=["a", "b"] * 300, w=np.repeat([1.0, 3.0], 300)
    )
    table.loc[0, "price/oz"] = np.nan
    data = adoption.read(
        table.assign(home=table["home"].map("{:04}".format)),
        utility="scale(`price/oz`) + C(region) + common",
        effect="gap(`price/oz`)",
        **{"household": "home", "adopted": "has it", "member": "who", "weight": "w", "cap": True, "drop_missing": True},
    )
    priors = {"correlation": -0.3, "utility[common]": dist.TruncatedNormal(2, 1, low=0), "effect[gap(`price/oz`)]": 0}
    made = quick_fit(adoption.model, data, priors=priors, selection="closeness", bandwidth=1, seed=9, max_tree_depth=7)
    assert (made["posterior"]["correlation"] == -0.3).all() and "pseudo-posterior" in str(zoo.diagnose(made))
    zoo.save(made, tmp_path / "fit.nc")
    script = "import zoo; zoo.predict(zoo.load('fit.nc'), seed=5).to_netcdf('predicted.nc', engine='h5netcdf')"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "predicted.nc"), zoo.predict(made, seed=5))
    assert "selection[closeness]" in azs.summary(xr.load_datatree(tmp_path / "fit.nc"), var_names="selection").index

    south = table[table["region"] == "south"].drop(columns=["has it", "w"])
    assert zoo.predict(made, south).sizes["household"] == 100
    with pytest.raises(zoo.InputError, match="level 'east' was not in the fitted data"):
        zoo.predict(made, south.assign(region="east"))

    facts = zoo.about(made)
    facts["data"]["settings"]["utility"] = f"I(open('{tmp_path / 'ran'}', 'w'))"
    made.attrs = encode_about(facts)
    zoo.save(made, tmp_path / "edited.nc")
    with pytest.raises(zoo.InputError, match="cannot be used in a formula"):
        zoo.predict(zoo.load(tmp_path / "edited.nc"))
    assert not (tmp_path / "ran").exists()


def test_options_are_checked():
    with pytest.raises(zoo.InputError, match="'paretto' is not one of 'estimated', 'pareto'"):
        zoo.fit(adoption.model, DATA, selection="paretto")
    with pytest.raises(zoo.InputError, match=r"what adoption\.read returns"):
        zoo.fit(adoption.model, TABLE)


def test_the_default_prior_allows_any_rate_and_favours_no_extreme(x64):
    draws = Predictive(adoption.model, num_samples=400, return_sites=["utility"])(jax.random.key(0), DATA)
    rates = ndtr(DATA.matrix("utility") @ np.array(draws["utility"]).T).mean(axis=(0, 1))
    assert np.histogram(rates, np.linspace(0, 1, 6))[0].min() > 25
    assert np.mean((rates < 0.01) | (rates > 0.99)) < 0.05


def test_32_bits_are_warned_about():
    with pytest.warns(zoo.FitWarning, match=r"numpyro\.enable_x64\(\)"):
        jax.eval_shape(lambda: handlers.seed(adoption.model, 0)(DATA))
