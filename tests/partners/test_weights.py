"""Weights, against a table in which each group is repeated so often, and the groups' demographics."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import zoo
from tests.fits import factor_at, filled, first_draw
from zoo import partners
from zoo.partners.analysis.summary import CONCLUSIONS
from zoo.partners.density.parameters import Variant
from zoo.partners.density.selection import log_chance_of_finding
from zoo.partners.density.weights import median_member
from zoo.partners.spec import SPEC
from zoo.results.contents import data_of
from zoo.workflow.refitting import declarations_of

OWN = {"taste": (0.5, 0.9), "price": (-0.03, 0)}
MADE = partners.simulate(0, groups={1: 1, 2: 3}, days=30, parameters=OWN)
TIMES = np.array([2, 1, 3, 1])


def weighted_and_repeated(made, times, **options):
    table = made.table.assign(weight=times[made.table["group"] - 1])
    copies = [
        table[table["weight"] > copy].eval(f"group = group + {100 * copy}\nmember = member + {100 * copy}")
        for copy in range(times.max())
    ]
    truth = made.truth.assign(partner_effect_median=np.exp(0.65), shock_scale=0.7, usual_utility=0.0)
    tables = partners.read(table, weight="weight"), partners.read(pd.concat(copies))
    former = lambda label: label if isinstance(label, str) else label % 100  # noqa: E731
    return [filled("partners", data, truth, former_name=former, specification="paper", **options) for data in tables]


def paper_model(fit, **options):
    return partial(partners.model, data_of(fit), specification="paper", **options)


@pytest.fixture(scope="module")
def fits():
    return weighted_and_repeated(MADE, TIMES)


@pytest.mark.brief
@pytest.mark.parametrize("options", [{}, {"varying": "none", "shared_shock": True}])
def test_the_likelihood_is_that_of_repeated_groups(options, x64):
    fit, repeated = weighted_and_repeated(MADE, TIMES, **options)
    site = "groups" if "varying" in options else "households"
    total = factor_at(paper_model(fit, **options), first_draw(fit), site)
    scores = zoo.log_likelihood(repeated)["log_likelihood"]["buyers"][0, 0]
    assert total * TIMES.mean() == pytest.approx(scores.sum().item())
    assert "weights" in str(zoo.diagnose(fit)) and "weights" not in str(zoo.diagnose(repeated))
    if not options:
        np.testing.assert_allclose(zoo.log_likelihood(fit)["log_likelihood"]["buyers"][0, 0], scores[scores.group < 99])
        assert declarations_of(paper_model(fit)).plates[0].weights == pytest.approx(TIMES / 1.75)


@pytest.mark.brief
def test_in_a_plate_of_members_each_has_the_weight_of_their_groups_likelihood(x64):
    made, options = partners.simulate(0, groups={1: 1, 13: 1}, days=9, parameters=OWN), {"interaction": "none"}
    fit, repeated = weighted_and_repeated(made, np.array([3, 1]), **options)
    total = factor_at(paper_model(fit, **options), first_draw(fit))
    assert total * 16 / 14 == pytest.approx(zoo.log_likelihood(repeated)["log_likelihood"]["buyers"][0, 0].sum().item())
    plate = declarations_of(paper_model(fit, **options)).plates[0]
    assert plate.weights * 16 / 14 == pytest.approx([3, *[1] * 13])


@pytest.mark.brief
def test_the_correction_for_found_pairs_counts_each_by_its_weight(fits, x64):
    found = []
    for fit in fits:
        data = data_of(fit)
        data.record.settings["least_together"] = 6
        variant = Variant.of(data, **zoo.about(fit)["options"])
        found.append(float(jax.jit(partial(log_chance_of_finding, data, variant))(first_draw(fit))))
    assert found[0] * TIMES.mean() == pytest.approx(found[1]) and found[1] < -1


def test_analyses_and_plots_are_those_of_repeated_groups(fits, tmp_path):
    zoo.save(fits[0], tmp_path / "fit.nc")
    fit, repeated = zoo.load(tmp_path / "fit.nc"), fits[1]
    found, expected = (partners.best_prices(each, ["by_group", "two_for_one"]) for each in (fit, repeated))
    np.testing.assert_allclose(found["profit"] * TIMES.mean(), expected["profit"], rtol=1e-6)
    np.testing.assert_allclose(found["price"], expected["price"].sel(member=found["member"].values), rtol=1e-3)
    for name, each in partners.price_response(fit).items():
        xr.testing.assert_allclose(median_member(each), partners.price_response(repeated)[name].median("member"))
    xr.testing.assert_allclose(*map(next(iter(CONCLUSIONS.values())), (fit, repeated)))
    bars = [
        [bar.get_height() for bar in partners.plot_customer_value(each).axes[0].patches] for each in (fit, repeated)
    ]
    assert np.array(bars[0]) * TIMES.mean() == pytest.approx(bars[1])
    pyplot.close("all")
    assert zoo.predict(fit, MADE.table).sizes["row"] == len(MADE.table)  # which has no weights


@pytest.mark.parametrize("keyword", ["weight", "cluster", "strata"])
def test_a_group_has_one_weight_cluster_and_stratum(keyword):
    with pytest.raises(zoo.InputError, match=r"column 'member'.*in an earlier row"):
        partners.read(MADE.table, **{keyword: "member"})


def test_clusters_and_strata_survive_saving(tmp_path):
    table = MADE.table.eval("town = group % 2").assign(region=lambda rows: np.where(rows["group"] < 3, "n", "s"))
    data = partners.read(table, cluster="town", strata="region")
    zoo.save(filled("partners", data, MADE.truth, specification="paper"), tmp_path / "fit.nc")
    survey = SPEC.households(data_of(zoo.load(tmp_path / "fit.nc")))
    assert list(map(int, survey.clusters)) == [1, 0, 1, 0] and list(survey.strata) == [*"nnss"]


def test_a_till_log_takes_weights_and_demographics_from_its_customers():
    customers = pd.DataFrame({"member": range(7, 0, -1)}).eval("weight = member\nage = 10 * member")
    keywords = {"links": MADE.links, "singles": True, "span": "calendar", "weight": "weight"}
    from_log = partners.from_transactions(MADE.transactions.merge(customers), MADE.calendar, **keywords)
    table, links = partners.from_transactions(MADE.transactions, MADE.calendar, customers=customers, **keywords)
    data, means = partners.read(table, links=links, demographics="age"), np.array([1, 2.5, 4.5, 6.5])
    assert data.weights == pytest.approx(means / means.mean()) == partners.read(from_log.table).weights
    assert data.demographics.matrix[:, 0] == pytest.approx(10 * (means - np.average(means, weights=means)))
    with pytest.raises(zoo.InputError, match="member 1 has no row"):
        partners.from_transactions(MADE.transactions, MADE.calendar, customers=customers.head(6), **keywords)


def test_demographics_are_averaged_by_group_and_new_rows_are_coded_as_fitted():
    table = MADE.table.assign(age=MADE.table["price"] + MADE.table["member"] ** 2)
    table["sex"] = np.where(table["member"].isin([1, 4]), "m", "f")
    data = partners.read(table, demographics="age + sex")
    means = table.assign(sex=table["sex"] == "m").groupby("group")[["age", "sex"]].mean()
    expected = (means - means.mean()).to_numpy()
    assert data.demographics.terms == ("age", "sex[T.m]") and data.demographics.matrix == pytest.approx(expected)
    fit = filled("partners", data, MADE.truth, specification="paper")
    assert data_of(fit).demographics.matrix == pytest.approx(expected)
    assert data_of(fit, table[table["group"] == 2]).demographics.matrix == pytest.approx(expected[[1]])
    assert partners.read(table).demographics is None
    with pytest.raises(zoo.InputError, match="cannot tell it from the constant"):
        partners.read(table.assign(age=40), demographics="age")
