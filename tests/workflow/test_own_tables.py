"""A user's own model gets the readers' rules for ids and labels, and checks that can fail. The data is simulated."""

import importlib.metadata

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import zoo
from zoo.results.contents import data_of
from zoo.sampling import problem

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore:Do not rely:zoo.FitWarning")]
HOME = np.arange(101, 113).repeat(6)
TABLE = pd.DataFrame({"home": HOME, "street": HOME // 4, "number": HOME % 4, "price": 1.0})
TABLE["y"] = HOME - 106 + np.random.default_rng(0).normal(0, 0.3, len(HOME))
PRIORS = {"level_mean": dist.Normal(0, 5), "level_scale": dist.HalfNormal(3)}


def model(data, priors=None, key="home", noise=0.3):
    zoo.ModelSpec(household=key).declare(data)
    if key == "home":
        row, homes = pd.factorize(data["home"])
    else:
        homes = zoo.Households.read(data, id=key)
        row = homes.row
    with zoo.households(homes, zoo.population({"level": zoo.Block()}, zoo.Priors(PRIORS, priors))) as own:
        level = own["level"]
    numpyro.sample("y", dist.Normal(level[row] * data["price"].to_numpy(), noise), obs=data["y"].to_numpy())


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(model, TABLE)


def test_float_ids_are_the_known_households(fit):
    rows = pd.DataFrame({"home": [112.0, 101.0], "y": 0.0, "price": 1.0})
    np.testing.assert_allclose(zoo.predict(fit, rows, model=model)["y"].mean(["chain", "draw"]), [6, -5], atol=0.5)


def test_an_id_in_two_columns(quick_fit):
    fit = quick_fit(model, TABLE, key=["street", "number"])
    assert float(fit["posterior"]["level"].sel(household="25, 1").mean()) == pytest.approx(-5, abs=0.5)
    assert zoo.compare({"a": fit, "b": fit}, model=model)["se"].notna().all()


@pytest.mark.parametrize(
    ("column", "message"), [("home", "row 7, column 'home'"), ("price", "column 'price', row '7'")]
)
def test_a_missing_cell_is_named(quick_fit, column, message):
    with pytest.raises(zoo.InputError, match=f"{message}.*missing"):
        quick_fit(model, TABLE.assign(**{column: TABLE[column].mask(TABLE.index == 7)}))


def test_a_check_of_few_draws_can_fail_or_says_that_it_cannot(fit):
    wrong = fit.isel(draw=slice(5), missing_dims="ignore").copy(deep=True)
    wrong["posterior"]["level"] = wrong["posterior"]["level"] + 3
    assert "y: mean" in zoo.check(wrong, model=model).flagged
    with pytest.warns(zoo.FitWarning, match="Nothing was tested.*draws="):
        assert "looks like" not in repr(zoo.check(wrong, draws=10, model=model))


def test_a_comparison_of_few_households_or_draws(fit):
    with pytest.warns(zoo.FitWarning, match="2 are too few"):
        table = zoo.compare({"a": fit, "b": fit}, TABLE.head(12), model=model)
    assert table[["se", "diff_se"]].isna().all(axis=None) and table["elpd"].notna().all()
    short = fit.isel(draw=slice(10), missing_dims="ignore")
    with pytest.raises(zoo.InputError, match="needs 25 draws"):
        zoo.compare({"a": short, "b": short}, model=model)


def test_a_fit_is_kept_from_a_clone_and_whatever_its_other_columns_hold(quick_fit, monkeypatch, tmp_path):
    monkeypatch.setattr(
        problem, "version", lambda name: importlib.metadata.version(name.replace("choicezoo", "absent"))
    )
    odd = TABLE.assign(tags=[["a"]] * len(TABLE), owns=pd.array([True, None] * 36), age=pd.array([1, None] * 36))
    days = pd.Series(pd.date_range("2024-01-01", periods=len(TABLE), freq="5D")).mask(TABLE.index == 3)
    odd = odd.assign(day=days, stamp=days.dt.tz_localize("Europe/Paris"))
    zoo.save(quick_fit(model, odd), tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(data_of(zoo.load(tmp_path / "fit.nc"))[["day", "stamp"]], odd[["day", "stamp"]])
    assert zoo.about(zoo.load(tmp_path / "fit.nc"))["versions"]["choicezoo"] == "not installed"


def test_a_series_of_weights_is_matched_by_its_index():
    def weighted(weights):
        with zoo.households(["b", "a"], zoo.population({"level": zoo.Block()}, zoo.Priors(PRIORS)), weights=weights):
            pass

    def used(weights):
        return problem.Problem.of(weighted, weights, None, {}).survey.weights.tolist()

    with pytest.warns(zoo.FitWarning, match="plain NumPyro"):
        assert used(pd.Series({"a": 0.5, "b": 1.5})) == used(np.array([1.5, 0.5])) == [1.5, 0.5]
    with pytest.raises(zoo.InputError, match="has no label 'b'"):
        used(pd.Series({"a": 0.5, "c": 1.5}))
