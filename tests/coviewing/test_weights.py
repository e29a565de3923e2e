"""Whole-number weights, against a table in which each household is repeated so often."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from tests.coviewing.helpers import by_household
from tests.fits import factor_at, filled, first_draw
from zoo import coviewing
from zoo.coviewing import spec
from zoo.coviewing.analysis import summary
from zoo.coviewing.checking import replicas
from zoo.results.contents import data_of
from zoo.sampling.target import Target

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore:Under plain")]
COUNTS = np.array([1, 4, 2, 1, 3, 1, 2, 5])
ORIGINAL = np.arange(1, 9).repeat(COUNTS)  # of each household in the repeated table
KEYWORDS = {"demographics": "income", "covariates": "late"}
REAL_HOMES = {"available": "{member}_available", "second_genre": "second_genre", "sets": "sets"}


@cache
def panels(real_homes=False):
    """The weighted data and the repeated, each with its truth."""
    extras = {"availability": 0.7, "two_sets": 0.5, "shock_scale": 0.8} if real_homes else {}
    viewing, homes, truth = coviewing.simulate(1, households=8, occasions=60, genres="ab", preference_shift=3, **extras)
    viewing = viewing[viewing["occasion"] <= 60 - 3 * viewing["household"]].assign(
        late=lambda rows: rows["occasion"] > 30
    )
    truth["timing"] = xr.DataArray([0.4], {"timing_term": ["late"]}) * xr.ones_like(truth["habit_mean"])
    keywords = KEYWORDS | (REAL_HOMES if real_homes else {})
    weighted = coviewing.read(viewing, households=homes.assign(size=100 * COUNTS), weight="size", **keywords)
    copies = pd.DataFrame({"household": ORIGINAL, "copy": range(len(ORIGINAL))})
    viewing, homes = (each.merge(copies).assign(household=lambda rows: rows["copy"]) for each in (viewing, homes))
    repeated = coviewing.read(viewing, households=homes, **keywords)
    return (weighted, truth), (repeated, truth.sel(household=ORIGINAL).assign_coords(household=copies["copy"].values))


@cache
def fits():
    return [filled("coviewing", data, truth, specification="paper") for data, truth in panels()]


@pytest.mark.parametrize(
    ("real_homes", "options"),
    [
        (False, {"specification": "paper"}),
        (True, {"panel": False}),  # the panel counts each household once
        *((False, {"rival": each}) for each in ("logit", "probit", "frequencies")),
    ],
)
def test_the_likelihood_is_that_of_the_repeated_table(real_homes, options):
    (weighted, _), (repeated, _) = panels(real_homes)
    target, rng = Target.of(lambda: coviewing.model(weighted, **options)), np.random.default_rng(0)
    sites = {name: rng.uniform(0.1, 0.9, shape) for name, shape in target.reported.items()}
    own = [name for name in sites if "household" in target.declared.dims.get(name, [])]
    ours = factor_at(lambda: coviewing.model(weighted, **options), sites)
    copied = sites | {name: sites[name][ORIGINAL - 1] for name in own}
    assert ours * COUNTS.mean() == pytest.approx(factor_at(lambda: coviewing.model(repeated, **options), copied))
    if own:
        np.testing.assert_allclose(target.declared.plates[0].weights, COUNTS / COUNTS.mean())


def test_each_household_takes_its_own_weight():
    (data, _), fit = panels()[0], fits()[0]
    sites = first_draw(fit)
    own = {name: np.moveaxis(np.nan_to_num(sites[name]), 0, -1) for name in ("preference", "habit", "interaction")}
    found = by_household(data, own | {"timing": sites["timing"]})
    scores = zoo.log_likelihood(fit)["log_likelihood"]["outcome"].values[0, 0]  # which stay unweighted
    np.testing.assert_allclose(found, np.bincount(data.household, scores) * COUNTS / COUNTS.mean())


def test_covariates_are_centred_and_checks_are_made_in_the_weighted_population():
    (weighted, _), (repeated, _) = panels(True)
    for block, each in weighted.demographics.items():
        np.testing.assert_allclose(each.matrix[ORIGINAL - 1], repeated.demographics[block].matrix, atol=1e-12)
    (ours, spread), (theirs, full) = (
        replicas.statistics(data, {"rival": None, "last": "viewing"}) for data in (weighted, repeated)
    )
    assert ours == pytest.approx(theirs)
    for name, values in spread.items():
        places = (np.arange(len(values)) + 0.5) / len(values)
        np.testing.assert_array_equal(values, np.quantile(full[name], places, method="inverted_cdf"))


def test_the_analyses_are_those_of_the_repeated_table():
    weighted, repeated = fits()
    xr.testing.assert_allclose(coviewing.shares(weighted), coviewing.shares(repeated))
    np.testing.assert_array_equal(
        coviewing.power_quadrant(weighted).sel(household=ORIGINAL), coviewing.power_quadrant(repeated)
    )
    np.testing.assert_array_equal(coviewing.targets(weighted).sel(household=ORIGINAL), coviewing.targets(repeated))
    (ours, theirs) = map(summary.CONCLUSIONS["persuading one member"], fits())
    xr.testing.assert_equal(ours.pop("whom to choose"), theirs.pop("whom to choose"))
    xr.testing.assert_allclose(xr.Dataset(ours), xr.Dataset(theirs))


def test_the_regression_of_power_is_centred_on_that_of_the_repeated_table():
    many = filled("coviewing", *panels()[0], draws=500, specification="paper")
    slopes = coviewing.power_regression(many, "income", draws=None).sel(member="child", term="income", genre="a")
    power = coviewing.power(fits()[1])["power"].sel(member="child", genre="a").values[0, 0]
    income = panels()[1][0].record.tables["households"]["income"]
    assert slopes.mean() == pytest.approx(
        np.polyfit(income, power, 1)[0], abs=4 * slopes.values.std() / slopes.size**0.5
    )


@pytest.mark.parametrize(
    "plot",
    [
        lambda fit: coviewing.plot_power(fit, "a").axes[0],
        lambda fit: coviewing.plot_audience_gain(fit, "a").axes[0],
        lambda fit: coviewing.plot_decision_rules(fit, fewest=2).axes[0],
    ],
    ids=["power", "gain", "rules"],
)
def test_a_plots_summaries_are_those_of_the_repeated_table(plot):
    ours, theirs = (np.concatenate([line.get_xydata() for line in plot(fit).lines]) for fit in fits())
    np.testing.assert_allclose(ours, theirs)


def test_the_weights_outlast_saving_and_holding_out_and_new_rows_need_none(tmp_path):
    zoo.save(fits()[0], tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert zoo.about(fit)["pseudo_posterior"]["weights"] == 8
    for data in (data_of(fit), *coviewing.hold_out(data_of(fit))):
        np.testing.assert_allclose(data.weights, COUNTS / COUNTS.mean())
    rows = data.record.tables["viewing"].drop(columns="size").assign(occasion=lambda rows: rows["occasion"] + 100)
    assert zoo.predict(fit, rows).sizes["observation"] == len(rows)


VIEWING = pd.DataFrame({"household": [1, 1, 2, 2], "occasion": [1, 2] * 2, "genre": ["a", None] * 2})
VIEWING = VIEWING.assign(father=[1, 0, 1, 0], mother=[0, 0, 1, 0])
HOMES, MEMBERS = pd.DataFrame({"household": [2, 1], "w": [30, 10]}), ["father", "mother"]


def test_weights_come_from_either_table_or_from_a_meters_roster():
    log = pd.DataFrame({"household": [1, 2], "occasion": [1, 2], "member": MEMBERS, "genre": "a"})
    roster = HOMES.merge(pd.DataFrame({"member": MEMBERS}), "cross")
    metered = coviewing.from_meter(log, roster, weight="w"), coviewing.from_meter(log.merge(HOMES), weight="w")
    for viewing, homes in [(VIEWING, HOMES), (VIEWING.merge(HOMES), None), *((each, None) for each in metered)]:
        data = coviewing.read(viewing, MEMBERS, homes, weight="w")
        assert data.weights.tolist() == [0.5, 1.5] and "weights of 0.5 to 1.5" in repr(data)
    assert 'give weight="weight"' in repr(coviewing.read(VIEWING.assign(weight=1), MEMBERS))


def test_clusters_and_strata_come_from_either_table_and_are_stored():
    homes = HOMES.assign(district=["west", "east"])
    data = coviewing.read(VIEWING.assign(region=7), MEMBERS, homes, weight="w", cluster="district", strata="region")
    for homes in map(spec.SPEC.households, (data, coviewing.hold_out(data)[0])):
        assert [part.tolist() for part in (homes.weights, homes.clusters, homes.strata)] == [
            [0.5, 1.5],
            ["east", "west"],
            [7, 7],
        ]
    with pytest.raises(zoo.InputError, match="has 'a' in an earlier row"):
        coviewing.read(VIEWING.assign(district=list("abcc")), MEMBERS, cluster="district")


@pytest.mark.parametrize(
    ("viewing", "homes", "message"),
    [
        (VIEWING, None, "'w'"),
        (VIEWING.assign(w=[1, 2, 3, 3]), None, "weight 1 in an earlier row"),
        (VIEWING, HOMES.assign(w=[1, 0]), "above zero"),
        (VIEWING, HOMES.assign(w=[1, None]), "missing. Fill it in, or remove the rows"),
        (VIEWING.assign(w=10), HOMES, "another weight"),
    ],
)
def test_bad_weights_are_refused(viewing, homes, message):
    with pytest.raises(zoo.InputError, match=message):
        coviewing.read(viewing, MEMBERS, homes, "w" if "another" in message else None, weight="w")
