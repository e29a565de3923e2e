"""Availability, a shared shock and two sets, against households that choose by random utility."""

import itertools
from functools import cache

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from scipy.special import logsumexp

import zoo
from tests.coviewing.helpers import by_household, copies_watching
from tests.fits import factor_at, filled, first_draw
from zoo import coviewing
from zoo.coviewing import likelihood, spec
from zoo.coviewing.checking.replicas import with_outcomes
from zoo.coviewing.checking.shared_causes import RESPONSE, response_to_others

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
MEMBERS, GENRES, SITES = ["father", "mother", "child"], ["news", "talk"], ["preference", "habit", "interaction"]
PAIRS = list(itertools.combinations(range(3), 2))
EVERYTHING = {"available": "{member}_available", "second_genre": "second_genre", "sets": "sets"}
PAPER_WITH_SHOCK = {"specification": "paper", "shared_shock": True}
GRID = np.linspace(-9, 9, 241)


def outcomes(available, sets):
    """Each is a sorted tuple of (audience, genre), from seating every available member at a set or at none."""
    found = set()
    for seats in itertools.product(*(range(sets + 1) if each else [0] for each in available)):
        for genres in itertools.product(range(2), repeat=sets):
            audiences = [tuple(j for j in range(3) if seats[j] == at + 1) for at in range(sets)]
            found.add(tuple(sorted((who, genre) for who, genre in zip(audiences, genres, strict=True) if who)))
    return sorted(found)


def utilities(own, last, choices, shocks):
    """(shock, outcome)"""
    values, viewers = np.zeros((2, len(choices)))
    for at, outcome in enumerate(choices):
        for who, genre in outcome:
            values[at] += sum(own["preference"][j, genre] + own["habit"][j, genre] * (last[j] == genre) for j in who)
            values[at] += sum(own["interaction"][PAIRS.index(pair), genre] for pair in itertools.combinations(who, 2))
            viewers[at] += len(who)
    return values + shocks[:, None] * viewers


def on_a_grid(own, last, choices, scale):
    """The log probability of each outcome."""
    values = utilities(own, last, choices, scale * GRID)
    given_shock = values - logsumexp(values, axis=1, keepdims=True)
    return logsumexp(given_shock - GRID[:, None] ** 2 / 2, axis=0) - logsumexp(-(GRID**2) / 2)


def bits(who):
    return sum(2**j for j in who)


def as_sets(choices):
    """The audiences and the genres of two sets."""
    padded = [[*((bits(who), genre) for who, genre in outcome), (0, -1), (0, -1)][:2] for outcome in choices]
    return list(np.transpose(padded, (1, 2, 0)))


@pytest.mark.parametrize(
    ("available", "sets", "scale"),
    [([1, 0, 1], 1, 0), ([1, 1, 1], 1, 1.5), ([1, 1, 1], 2, 0), ([1, 1, 1], 2, 1), ([0, 1, 1], 2, 1)],
)
def test_chances_and_the_simulator_equal_choosing_by_random_utility(available, sets, scale):
    rng, size, last, choices = np.random.default_rng(0), 60_000, np.array([0, -1, 1]), outcomes(available, sets)
    own = {name: rng.normal(-(name == "preference"), 0.7, (3, 2)) for name in SITES}
    values = utilities(own, last, choices, scale * rng.normal(size=size))
    played = np.bincount((values + rng.gumbel(size=values.shape)).argmax(axis=1), minlength=len(choices)) / size
    exact = np.exp(on_a_grid(own, last, choices, scale))
    error = 4 * np.sqrt(exact / size)
    assert (abs(played - exact) < error).all()

    second = np.ones(size, dtype=bool) if sets == 2 else None
    audience, genre = copies_watching(own, last, size, scale)(rng, available, second)
    wanted = np.array(as_sets(choices))[:sets].T  # (outcome, audience or genre, set)
    drawn = np.array([np.mean((who == audience.T).all(1) & (what == genre.T).all(1)) for who, what in wanted])
    assert drawn.sum() == pytest.approx(1) and (abs(drawn - exact) < error).all()

    sites = own | {"shock_scale": scale}
    favoured = (last[:, None] == np.arange(2))[..., None]
    occasion = likelihood.Occasion(favoured, np.c_[available] == 1, has_second=None if second is None else second[:1])
    on_a_set, by_viewers = np.zeros((8, 2)), np.zeros(8)
    for outcome, chance in zip(choices, exact, strict=True):
        by_viewers[sum(bits(who) for who, _ in outcome)] += chance
        for who, what in outcome:
            on_a_set[bits(who), what] += chance
    np.testing.assert_allclose(
        likelihood.chances_on_a_set(sites, occasion, likelihood.utility)[..., 0], on_a_set[1:], rtol=1e-4
    )
    for seen in np.flatnonzero(by_viewers):
        found = likelihood.log_chance_of_viewers(sites, (occasion, np.array([seen])), likelihood.utility)
        assert np.exp(found[0]) == pytest.approx(by_viewers[seen], rel=1e-4)


@cache
def panel(*keywords, scale=1.0):
    """Six households, of which some lack a member, with the features that these keywords of `read` take."""
    features = {"availability": 0.7 if "available" in keywords else 1, "two_sets": 0.6 * ("sets" in keywords)}
    viewing, _, truth = coviewing.simulate(
        1, households=6, occasions=30, genres=GENRES, preference_shift=3.5, shock_scale=scale, **features
    )
    return viewing, coviewing.read(viewing, **{name: EVERYTHING[name] for name in keywords}), truth


def row_by_row(viewing, truth):
    scale = truth["shock_scale"].item() if "shock_scale" in truth else 0
    for label, rows in viewing.groupby("household"):
        own, last = {name: truth[name].sel(household=label).values for name in SITES}, [-1] * 3
        for row in rows.fillna(dict.fromkeys(rows.select_dtypes("Int64"), -1)).to_dict("records"):
            choices = outcomes([row.get(f"{m}_available", row[m] >= 0) == 1 for m in MEMBERS], row.get("sets", 1))
            audiences = [tuple(j for j, m in enumerate(MEMBERS) if row[m] == number) for number in (1, 2)]
            shown = row["genre"], row.get("second_genre")
            seen = tuple(sorted((who, GENRES.index(what)) for who, what in zip(audiences, shown, strict=True) if who))
            yield on_a_grid(own, last, choices, scale)[choices.index(seen)]
            last = [next((genre for who, genre in seen if j in who), last[j]) for j in range(3)]


def point_of(truth):
    own = {name: np.moveaxis(truth[name].fillna(0).values, 0, -1) for name in SITES}
    return own | {name: truth[name].values for name in ["shock_scale"] if name in truth}


@pytest.mark.parametrize(
    ("keywords", "scale"),
    [(["available"], 0), ([], 1), (["available"], 1), (["second_genre", "sets"], 0), (list(EVERYTHING), 1)],
)
def test_the_counted_likelihood_equals_going_row_by_row(keywords, scale):
    viewing, data, truth = panel(*keywords, scale=scale)
    rng = np.random.default_rng(0)
    function = jax.jit(jax.value_and_grad(lambda point: by_household(data, point).sum()))
    assert function(point_of(truth))[0] == pytest.approx(sum(row_by_row(viewing, truth)), abs=1e-4)
    for stretch in (1, 8):  # the second is far in the tails
        point = {name: stretch * each for name, each in point_of(truth).items()}
        for name, gradient in function(point)[1].items():
            step = 1e-5 * rng.normal(size=gradient.shape)
            higher, lower = (function(point | {name: point[name] + each})[0] for each in (step, -step))
            assert 2 * np.vdot(gradient, step) == pytest.approx(float(higher - lower), rel=1e-5)


def test_options_that_change_nothing_give_the_plain_likelihood():
    viewing, plain, truth = panel(scale=0)
    always = {f"{member}_available": viewing[member] * 0 + 1 for member in MEMBERS}
    table = viewing.assign(second_genre=None, sets=1, **always)

    def total(data, **more):
        return jax.jit(lambda point: by_household(data, point).sum())(point_of(truth) | more)

    expected = pytest.approx(float(total(plain)), rel=1e-12)
    assert total(plain, shock_scale=0.0) == expected
    assert total(coviewing.read(table, available=EVERYTHING["available"])) == expected
    assert total(coviewing.read(table, second_genre="second_genre", sets="sets")) == expected


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """With every option, after saving and loading."""
    _, data, truth = panel(*EVERYTHING)
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    zoo.save(filled("coviewing", data, truth, draws=60, **PAPER_WITH_SHOCK), path)
    return zoo.load(path)


def test_each_occasion_and_the_models_factor_equal_going_row_by_row(fit):
    viewing, data, truth = panel(*EVERYTHING)
    expected = list(row_by_row(viewing, truth))
    scores = zoo.log_likelihood(fit.isel(draw=[0]))["log_likelihood"]["outcome"]
    np.testing.assert_allclose(scores[0, 0], expected, atol=1e-5)
    total = factor_at(lambda: coviewing.model(data, **PAPER_WITH_SHOCK), first_draw(fit))
    assert total == pytest.approx(sum(expected), abs=1e-4)
    codes = pd.DataFrame(np.concatenate(data.sets).T).assign(code=spec.observed_data(data)["outcome"])
    assert codes["code"].nunique() == len(codes.drop_duplicates())


def test_predictions_and_shares_respect_every_option():
    viewing, data, truth = panel(*EVERYTHING)
    fit = filled("coviewing", data, truth.assign(habit=0 * truth["habit"]), draws=150, **PAPER_WITH_SHOCK)
    predicted = zoo.predict(fit, viewing.drop(columns=[*MEMBERS, "genre", "second_genre"]))
    assert not predicted["watching"].values[..., ~data.available].any() and predicted["watching"].max() == 1
    assert not predicted["watching_second"].values[:, :, ~data.two_sets].any()
    shares = np.zeros((8, 2))
    for draw in np.ndindex(2, 150):
        for audience, genre in with_outcomes(data, predicted.isel(chain=draw[0], draw=draw[1])).sets:
            np.add.at(shares, (audience, genre), 1 / (300 * len(data)))
    expected = coviewing.shares(fit, draws=2)["expected"].values[0, 0]
    assert (abs(shares[1:] - expected) < 4 * np.sqrt(expected / (300 * len(data)))).all()
    with pytest.raises(zoo.InputError, match="no column 'mother_available' to say when mother is available"):
        zoo.predict(fit, viewing.drop(columns="mother_available"))


def test_a_member_who_is_never_available_has_no_power_and_gains_nothing():
    viewing, _, truth = panel("available", scale=0)
    away = viewing[viewing["child"] == 0].assign(child_available=0)
    fit = filled("coviewing", coviewing.read(away, available=EVERYTHING["available"]), truth, specification="paper")
    assert coviewing.power(fit)["power"].sel(member="child").isnull().all()
    gain = coviewing.audience_gain(fit, "news")["total"]
    assert (gain.sel(member="child") == 0).all() and (gain.sel(member="mother").mean("household") > 0).all()


def test_the_check_and_the_remarks_take_every_option(fit):
    table = zoo.check(fit).table
    assert table.loc[[RESPONSE, "share of viewing with both sets on"]].notna().all(axis=None)
    assert "does not separate" not in " ".join(spec.SPEC.remarks(fit))
    vague = fit.copy(deep=True)
    vague["posterior"]["shock_scale"].values[:] = np.linspace(0, 2, 60)
    assert "does not separate" in " ".join(spec.SPEC.remarks(vague))


@pytest.mark.parametrize(
    ("cause", "lowest", "highest"), [({}, -0.03, 0.03), ({"two_sets": 1}, -0.03, 0.03), ({"shock_scale": 2}, -1, -0.04)]
)
def test_members_respond_to_each_others_habits_only_under_a_shared_cause(cause, lowest, highest):
    keywords = {"households": 200, "occasions": 300, "genres": GENRES, "preference_shift": 2, "last": "period"}
    viewing = coviewing.simulate(0, **keywords, **cause).viewing
    data = coviewing.read(viewing, second_genre="second_genre" if "two_sets" in cause else None)
    assert lowest < response_to_others(data, "period") < highest


def test_a_fixed_shock_and_the_rivals():
    data = panel("available")[1]
    for priors in ({"shock_scale": 0.7}, {"shock_scale": 0.0}):
        model = numpyro.handlers.seed(lambda priors=priors: coviewing.model(data, priors, **PAPER_WITH_SHOCK), 0)
        site = jax.jit(lambda model=model: numpyro.handlers.trace(model).get_trace()["shock_scale"]["value"])()
        assert site == priors["shock_scale"]
    with pytest.raises(zoo.InputError, match="cannot be used with a rival"):
        coviewing.model(data, rival="logit", shared_shock=True)
    for rival in ("probit", "frequencies"):
        with pytest.raises(zoo.InputError, match="takes no account of available="):
            coviewing.model(data, rival=rival)
