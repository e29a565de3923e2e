"""A model from outside the package, on real brand choices, through every verb."""

import arviz_stats as azs
import numpy as np
import pytest
from scipy.special import log_softmax

import zoo
from tests.brand_choice import BRANDS, model, purchases

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore:Pareto k", "ignore:Not converged")]
SAMPLE = ["chain", "draw"]
EVERYONE = purchases()
FITTED, UNSEEN = EVERYONE[EVERYONE["id"] <= 40], EVERYONE[EVERYONE["id"].between(41, 60)]


@pytest.fixture(scope="module")
def fit(quick_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("outside") / "fit.nc"
    zoo.save(quick_fit(model, FITTED, warmup=60), path)
    return zoo.load(path)


def test_the_scores_are_those_of_a_logit_written_out(fit):
    draw = fit["posterior"].to_dataset().isel(chain=1, draw=7)
    rows = FITTED[FITTED["id"].isin([7, 30])][::-1]  # other households than the fitted, in another order
    taste, utility = draw["taste"].sel(household=rows["id"].to_numpy()).values, []
    for at, brand in enumerate(BRANDS):
        lift = rows[[f"disp.{brand}", f"feat.{brand}"]] @ draw["lift"].values
        utility.append((taste[:, at - 1] if at else 0) + taste[:, 3] * rows[f"price.{brand}"] / 100 + lift)
    expected = log_softmax(utility, axis=0)[rows["choice"], np.arange(len(rows))]
    np.testing.assert_allclose(zoo.log_likelihood(fit, rows, model=model)["log_likelihood"]["choice"][1, 7], expected)


def test_known_households_keep_their_tastes_and_unseen_ones_come_from_the_population(fit):
    def hits(rows):
        drawn = zoo.predict(fit, rows.drop(columns="choice"), model=model)["choice"]
        return float((drawn == rows["choice"].to_numpy()).mean())

    assert hits(FITTED) > 0.7 > 0.55 > hits(FITTED.assign(id=FITTED["id"] + 1000)) > 0.3
    with pytest.raises(zoo.InputError, match="hold no 'choice'"):
        zoo.log_likelihood(fit, FITTED.drop(columns="choice"), model=model)


def test_the_checks_pass_and_notice_other_outcomes(fit):
    found = zoo.check(fit, model=model)
    assert found.table.loc["choice: share of 3", "observed"] == pytest.approx((FITTED["choice"] == 3).mean())
    assert "choice: share of 0: SD across households" in found.table.index
    assert not [name for name in found.flagged if "across" not in name and "segments" not in name]
    wrong = fit.copy(deep=True)
    wrong["posterior"]["taste"].values[..., 0] += 3
    assert "choice: share of 1" in zoo.check(wrong, model=model).flagged


def test_arviz_takes_its_groups(fit):
    found = zoo.posterior_predictive(zoo.log_likelihood(fit.copy(), model=model), model=model)
    np.testing.assert_array_equal(found["observed_data"]["choice"], FITTED["choice"])
    assert azs.loo_pit(found)["choice"].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_comparisons_cluster_by_household_and_can_hold_them_out(fit, quick_fit):
    fits = {"with promotions": fit, "without": quick_fit(model, FITTED, warmup=60, promotions=False)}
    table = zoo.compare(fits, model=model, method="in_sample")
    scores = zoo.log_likelihood(fit.copy(), model=model)["log_likelihood"]["choice"]
    each = np.bincount(FITTED["id"], np.log(np.exp(scores).mean(SAMPLE)))[1:]
    assert table.loc["with promotions", ["elpd", "se"]].tolist() == pytest.approx(
        [each.sum(), each.std(ddof=1) * 40**0.5]
    )
    unseen = zoo.compare(fits, UNSEEN, model=model)
    assert set(unseen["method"]) == {"households"} and set(unseen["observations"]) == {len(UNSEEN)}
    assert (unseen["elpd"] > len(UNSEEN) * np.log(0.4)).all()
    refitted = zoo.compare({"a": fit, "b": fit}, model=model, method="households", holdout=0.25, progress=False)
    assert set(refitted["observations"]) == {(FITTED["id"] % 4 == 0).sum()}


@pytest.mark.slow
def test_the_report_has_its_question_its_answer_its_checks_and_its_sensitivity(fit, tmp_path):
    page = zoo.report(fit, tmp_path / "page.html", model=model).read_text("utf-8")
    for words in ("choice of cracker?", "SD of the response to price", "choice: share of 1", "depend on the priors"):
        assert words in page
    assert "There is no" not in page and "There are no" not in page
    assert "Pass it as model=" in zoo.report(fit, tmp_path / "page.html").read_text("utf-8")
