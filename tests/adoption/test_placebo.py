"""Households made anew of strangers, and the effects that a placebo compares."""

import numpy as np
import pytest
import xarray as xr

import zoo
from tests.fits import filled
from zoo import adoption
from zoo.adoption.checking.placebo import strangers
from zoo.adoption.spec import SPEC

pytestmark = pytest.mark.brief


def control_for(table, truth, **keywords):
    data = adoption.read(table, **{"utility": "common + own", "effect": "closeness"} | keywords)
    fit = filled("adoption", data, truth, specification="paper")
    return strangers(fit, np.random.default_rng(0)).data


def test_strangers_keep_their_own_values_role_and_cluster_and_no_two_stay_together():
    table, truth = adoption.simulate(households=240, sizes=[1, 2, 4], correlation=0.3, roles=["a", "b"], clusters=10)
    control = control_for(table, truth, adopted="adopted", role="role", cluster="cluster")
    moved = control.record.tables["table"].merge(table, on="own", suffixes=("", "_before"), validate="1:1")
    assert len(moved) == len(table)
    for column in ("adopted", "common", "role", "cluster"):
        np.testing.assert_array_equal(moved[column], moved[f"{column}_before"], column)
    assert not moved.duplicated(["household", "household_before"]).any()


@pytest.mark.parametrize("adopted", ["adopted", None])
def test_strangers_share_their_covariates_but_nothing_else(adopted):
    design = {"utility": (-0.5, 1.0, 0.0), "effect": (1.0, 0.0), "correlation": 0.5}
    table, truth = adoption.simulate(households=3000, **design)
    table["own"] = (table["own"] > 1.5).astype(
        int
    )  # most members are alike, and so stand in the order of their choices
    control = control_for(table, truth, adopted=adopted)
    assert control.adopters.sum() == table["adopted"].sum()
    common = control.matrix("utility")[..., 1]
    assert np.corrcoef(*common.T)[0, 1] > 0.99
    is_undecided = abs(common[:, 0]) < 0.4  # where half adopt, so that half of independent pairs would differ
    assert np.mean(table["adopters"][abs(table["common"]) < 0.4] == 1) < 0.2
    assert np.mean(control.adopters[is_undecided] == 1) == pytest.approx(0.48, abs=0.05)


def test_households_without_a_match_are_refused():
    table, truth = adoption.simulate(households=5, sizes=[6], correlation=0.3, utility=(-2, 0.1, 0.1), effect=(0, 0))
    table["adopted"] = table["own"] > 0
    with pytest.raises(zoo.InputError, match="Too few households"):
        control_for(table, truth, adopted="adopted")


def test_the_effects_are_the_averages_by_role():
    table, truth = adoption.simulate(households=60, roles=["husband", "wife"], role_effect=[-0.5])
    data = adoption.read(table, utility="common + own", effect="closeness", role="role")
    effects = SPEC.effects(filled("adoption", data, truth, specification="paper"))
    on_husbands = 1 + 1.5 * table["closeness"].mean()
    expected = {"effect on husband": on_husbands, "effect on wife": on_husbands - 0.5}
    assert xr.Dataset(effects).mean().to_pandas().to_dict() == pytest.approx(expected)


def test_a_shared_factor_of_a_given_size_is_a_fixed_correlation():
    table, truth = adoption.simulate(households=30, correlation=0.2)
    fit = filled("adoption", adoption.read(table, utility="common + own"), truth, specification="paper")
    np.testing.assert_allclose(SPEC.shared_cause.estimated(fit), 0.5)
    assert SPEC.shared_cause.assume(fit, 0.5) == ({}, {"correlation": 0.2})
