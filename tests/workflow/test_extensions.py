"""A term that a user adds to a model reaches its likelihood, its predictions and its analyses."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import zoo
from benchmarks.recovery.extensions import from_the_manual
from tests.fits import factor_at, filled, first_draw, scores
from zoo import adoption, audience, baskets, coviewing, partners
from zoo.sampling.problem import Problem

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
PAPER = {"specification": "paper"}


def lifting(package):
    """Adds `lift` to the whole utility, which one of the model's own sites can also do."""
    return zoo.Extension(
        lambda sites, *rest: package.utility(sites, *rest) + sites["lift"],
        {"lift": zoo.Block(varies=False)},
        {"lift": dist.Normal(0, 1)},
    )


def _adoption():
    table, truth = adoption.simulate(households=60)
    data = adoption.read(table, utility="common + own", effect="closeness")
    return data, truth, "utility", np.array([1, 0, 0]), {}, adoption.social_multiplier


def _audience():
    made = audience.simulate(viewers=10, days=1, channels=2, axes=1, demographics=False)
    truth = made.truth.assign(show_appeal_mean=0.0, show_appeal_scale=1.0)
    data = audience.read(made.viewing, schedule=made.schedule)
    return data, truth, "show_appeal", 1, {"axes": 1}, lambda fit: audience.ratings(fit)["weekly"]


def _baskets():
    trips, products, _, truth = baskets.simulate(households=3, trips=12, categories=2, brands=1)
    return (
        baskets.read(trips, products),
        truth,
        "baseline",
        1,
        {},
        lambda fit: baskets.elasticities(fit)["percent_change"],
    )


def _coviewing():
    viewing, _, truth = coviewing.simulate(households=4, occasions=40, genres=["news", "talk"], preference_shift=3)
    return coviewing.read(viewing), truth, "preference", 1, {}, lambda fit: coviewing.shares(fit)["expected"]


def _partners():
    made = partners.simulate(groups={2: 2, 3: 1}, days=40, design="II")
    data = partners.read(made.table, utility="price + weekend + advertised", links=made.links)
    return data, made.truth, "taste", 1, {"varying": "all", "negative_price": True}, partners.customer_value


CASES = {case.__name__[1:]: case for case in (_adoption, _audience, _baskets, _coviewing, _partners)}


@cache
def fits(name):
    data, truth, site, where, options, analysis = CASES[name]()
    extension = lifting(getattr(zoo, name))
    extended = filled(name, data, truth.assign(lift=0.7), extension=extension, **PAPER, **options)
    moved = filled(name, data, truth.assign({site: truth[site] + 0.7 * where}), **PAPER, **options)
    return data, options, extension, extended, moved, analysis


@pytest.mark.parametrize("name", CASES)
def test_a_term_acts_everywhere_as_the_models_own_site_does(name):
    data, options, extension, extended, moved, analysis = fits(name)
    np.testing.assert_allclose(scores(extended), scores(moved), atol=1e-9)
    xr.testing.assert_equal(zoo.predict(extended, seed=1), zoo.predict(moved, seed=1))
    xr.testing.assert_allclose(analysis(extended), analysis(moved))
    model = partial(getattr(zoo, name).model, data, extension=extension, **PAPER, **options)
    total = factor_at(model, first_draw(extended), "adopters" if name == "adoption" else "households")
    assert total == pytest.approx(scores(moved).sum())


def test_a_saved_fit_asks_for_its_extension(tmp_path, monkeypatch):
    *_, extension, extended, moved, analysis = fits("coviewing")
    zoo.save(extended, tmp_path / "fit.nc")
    monkeypatch.setattr("zoo.results.extensions._BY_KEY", {})  # as in a new process
    with pytest.raises(zoo.InputError, match="extension="):
        analysis(zoo.load(tmp_path / "fit.nc"))
    xr.testing.assert_allclose(analysis(zoo.load(tmp_path / "fit.nc", extension=extension)), analysis(moved))


def test_a_district_is_found_by_its_label_in_new_rows():
    extension = from_the_manual()["adoption"]
    table, truth = adoption.simulate(households=80, correlation=0.3, clusters=40)
    table = table.rename(columns={"cluster": "district"})
    noise = xr.DataArray(np.where(np.arange(1, 41) == 7, 9.0, -9.0), {"district": np.arange(1, 41)})
    data = adoption.read(table, utility="common + own", effect="closeness")
    fit = filled("adoption", data, truth.assign(district_noise=noise, district_scale=2.0), extension=extension, **PAPER)
    new = table[table["district"].isin([7, 8])]
    assert zoo.predict(fit, new)["adopters"].mean(["chain", "draw"]).values.tolist() == [2, 2, 0, 0]
    with pytest.raises(zoo.InputError, match="not among the labels"):
        zoo.predict(fit, new.assign(district=99))


@pytest.mark.parametrize(
    ("groups", "options"),
    [
        ({1: 1, 2: 1, 4: 1}, PAPER | {"varying": "all"}),
        ({2: 1, 3: 1}, {}),
        pytest.param({8: 1}, {}, marks=pytest.mark.slow),
    ],
)
def test_partners_tuned_likelihood_has_the_plain_ones_value_and_gradient(groups, options):
    made = partners.simulate(groups=groups, days=15, linked=0.7)
    table = made.table.assign(purchased=np.random.default_rng(0).random(len(made.table)) < 0.4)
    data = partners.read(table, utility="price + weekend", links=made.links)

    def energy(**more):
        target = Problem.of(partners.model, data, None, options | more).target
        return jax.device_get(target.energy(0.5 * jnp.sin(jnp.arange(target.size))))

    for plain, tuned in zip(energy(extension=zoo.Extension(partners.utility)), energy(), strict=True):
        np.testing.assert_allclose(plain, tuned, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (coviewing.utility, "takes a zoo.Extension"),
        (zoo.Extension(coviewing.utility, {"habit": zoo.Block()}), "has habit already|has 'habit' already"),
        (zoo.Extension(coviewing.utility, columns="age"), "takes no columns="),
    ],
)
def test_a_wrong_extension_is_refused_with_a_remedy(extension, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(coviewing.model, _coviewing()[0], extension=extension)
