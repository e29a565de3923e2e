import numpy as np
import pytest

import zoo
from tests.release.test_format_1 import released_fit

pytestmark = pytest.mark.filterwarnings("ignore::zoo.FitWarning")


def by_household(fit):
    scores = zoo.log_likelihood(fit.copy())["log_likelihood"]["outcome"]
    return np.log(np.exp(scores).mean(["chain", "draw"])).groupby("household").sum().values


def test_a_gap_and_its_error_are_summed_over_households():
    fits = {name: released_fit("coviewing").isel(chain=[at]) for at, name in enumerate(["first", "second"])}
    table = zoo.compare(fits, method="in_sample")
    best, other = (by_household(fits[name]) for name in table.index)
    expected = [other.sum(), other.std(ddof=1) * 12**0.5, (other - best).sum(), (other - best).std(ddof=1) * 12**0.5]
    assert table.iloc[1][["elpd", "se", "elpd_diff", "diff_se"]].tolist() == pytest.approx(expected)


def test_a_score_that_is_not_a_number_is_not_left_out_of_the_total():
    fit, spoiled = released_fit("partners"), released_fit("partners").copy(deep=True)
    spoiled["posterior"]["taste"].values[:, :, 3] = np.nan
    table = zoo.compare({"spoiled": spoiled, "whole": fit}, method="in_sample")
    assert table["elpd"].isna().to_dict() == {"whole": False, "spoiled": True}


def test_a_released_fit_compares_with_one_whose_outcomes_are_laid_out_as_now():
    old = released_fit("audience")
    new = zoo.posterior_predictive(old.copy())
    assert new["observed_data"]["choice"].dims != old["observed_data"]["choice"].dims
    assert not zoo.compare({"old": old, "new": new}, method="in_sample")["elpd_diff"].any()
