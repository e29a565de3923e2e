"""What the default specification allows for, against chances written out row by row, and its placebo."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from benchmarks.nulls import coviewing as nulls
from tests.coviewing.helpers import by_household
from tests.coviewing.test_real_homes import EVERYTHING, GENRES, MEMBERS, SITES, on_a_grid, outcomes, panel, point_of
from tests.fits import factor_at, filled, first_draw
from zoo import coviewing
from zoo.coviewing import spec
from zoo.coviewing.checking.replicas import with_outcomes
from zoo.coviewing.density import context, states
from zoo.coviewing.density.occasions import Occasions
from zoo.coviewing.likelihood import chances_on_a_set
from zoo.results.contents import data_of

pytestmark = [pytest.mark.brief, pytest.mark.usefixtures("x64")]
SLOPES = {"own spell": 0.7, "others' spell": -0.4, "others' show": 0.3}
SLOPES |= {"own routine": 0.6, "others' routine": -0.2}
SLOPES |= {"own routine in a spell": -0.3, "others' routine in a spell": 0.4, "panel": 0.9}
ABSENCE, CONFOUNDING, SLOTS = [0.5, 0.1], 0.25, 6


def with_shared_causes(truth):
    return truth.assign(
        context=xr.DataArray(list(SLOPES.values()), {"context_term": list(SLOPES)}),
        absence_scale=xr.DataArray(ABSENCE, {"set_was": ["off", "on"]}),
        confounding=CONFOUNDING,
        **{name.replace("habit", "staying"): truth[name] / 2 for name in truth if name.startswith("habit")},
    )


@cache
def evenings(*keywords):
    """Six homes on five evenings. Nobody watches as an evening opens, or on the third, so both rhythms matter."""
    viewing, _, truth = panel(*keywords)
    day, slot = np.divmod(viewing["occasion"] - 1, SLOTS)
    viewing, is_quiet = viewing.assign(day=day, occasion=slot), (slot == 0) | (day == 2)
    viewing.loc[is_quiet, MEMBERS] *= 0
    viewing.loc[is_quiet, viewing.columns.intersection(["genre", "second_genre"])] = None
    data = coviewing.read(viewing, day="day", **{name: EVERYTHING[name] for name in keywords})
    return viewing, data, with_shared_causes(truth)


def row_by_row(viewing, data, truth):
    """It takes the rhythms as given, and writes out all else."""
    rhythms = context.rhythms(data)
    for label, rows in viewing.groupby("household"):
        own, last = {name: truth[name].sel(household=label).values for name in [*SITES, "staying"]}, [-1] * 3
        family = [j for j in range(3) if rows[MEMBERS[j]].notna().all()]
        for at, row in rows.fillna(dict.fromkeys(rows.select_dtypes("Int64"), -1)).to_dict("index").items():
            if row["occasion"] == 0:
                previous = [-1] * 3
            liking = own["preference"].copy()
            for j, genre in ((j, genre) for j in family for genre in range(2)):
                for i in family:
                    whose, part = ("own", 1) if i == j else ("others'", 1 / (len(family) - 1))
                    routine = float(rhythms.routine[at, i] + rhythms.routine[at, 3 + genre])
                    seen = {
                        "spell": previous[i] >= 0,
                        "routine": routine,
                        "routine in a spell": routine * (previous[j] >= 0),
                    }
                    liking[j, genre] += part * sum(SLOPES[f"{whose} {kind}"] * seen[kind] for kind in seen)
                    if previous[i] == genre:
                        liking[j, genre] += own["staying"][j, genre] if i == j else part * SLOPES["others' show"]
                liking[j, genre] += SLOPES["panel"] * float(rhythms.panel[at, j] + rhythms.panel[at, 3 + genre])
            choices = outcomes([row.get(f"{m}_available", row[m] >= 0) == 1 for m in MEMBERS], row.get("sets", 1))
            audiences = [tuple(j for j, m in enumerate(MEMBERS) if row[m] == number) for number in (1, 2)]
            shown = row["genre"], row.get("second_genre")
            chosen = tuple(sorted((who, GENRES.index(what)) for who, what in zip(audiences, shown, strict=True) if who))
            tastes = own | {"preference": liking, "interaction": own["interaction"] + CONFOUNDING}
            if_at_home = np.exp(on_a_grid(tastes, last, choices, truth["shock_scale"].item())[choices.index(chosen)])
            at_home = np.exp(-ABSENCE[max(previous) >= 0])
            yield np.log(at_home * if_at_home + (1 - at_home) * (chosen == ()))
            previous = [next((genre for who, genre in chosen if j in who), -1) for j in range(3)]
            last = [now if now >= 0 else before for now, before in zip(previous, last, strict=True)]


@pytest.mark.parametrize("keywords", [[], list(EVERYTHING)])
def test_the_likelihood_and_the_scores_equal_going_row_by_row(keywords):
    viewing, data, truth = evenings(*keywords)
    expected, rng = np.array(list(row_by_row(viewing, data, truth))), np.random.default_rng(0)
    fit = filled("coviewing", data, truth, absence=True)
    assert fit["posterior"]["context_term"].values.tolist() == list(SLOPES)
    np.testing.assert_allclose(zoo.log_likelihood(fit)["log_likelihood"]["outcome"][0, 0], expected, atol=1e-5)

    def total(point):
        each = by_household(data, point, **dict.fromkeys(["absence", "spells", "routines", "panel"], True))
        return each @ np.arange(1, 7), each

    function = jax.jit(jax.value_and_grad(total, has_aux=True))
    middle = point_of(truth) | {name: truth[name].values for name in ("context", "absence_scale", "confounding")}
    middle["staying"] = middle["habit"] / 2
    np.testing.assert_allclose(function(middle)[0][1], expected.reshape(6, -1).sum(axis=1), atol=1e-4)
    for stretch in (1, 6):  # the second is far in the tails
        point = {name: stretch * values for name, values in middle.items()}
        for name, gradient in function(point)[1].items():
            step = 1e-5 * rng.normal(size=gradient.shape)
            higher, lower = (function(point | {name: point[name] + change})[0][0] for change in (step, -step))
            assert 2 * np.vdot(gradient, step) == pytest.approx(float(higher - lower), rel=1e-5)


def test_the_plain_call_has_every_part_and_the_paper_has_none():
    viewing, data, truth = evenings()
    fit = filled("coviewing", data, truth)
    total = factor_at(lambda: coviewing.model(data), first_draw(fit))
    assert total == pytest.approx(sum(row_by_row(viewing, data, truth)), abs=1e-4)
    paper = filled("coviewing", data, truth, specification="paper")
    added = {"shock_scale", "absence_scale", "context", "confounding", "staying", "staying_mean", "staying_scale"}
    assert set(fit["posterior"]) - set(paper["posterior"]) == added
    assert "assumes that nothing" in " ".join(spec.SPEC.remarks(paper))


def test_predictions_are_drawn_with_the_chances_that_score_them():
    """In replicates of the model, each audience watches each genre as often as the model expects of those rows."""
    _, data, truth = evenings()
    fit, surprise, expected = filled("coviewing", data, truth, draws=20), 0.0, 0.0
    predicted = zoo.predict(fit, draws=None)
    draws = zoo.Draws(fit)
    own, common = draws.split({name: values[0] for name, values in draws.sites.items()})

    @jax.jit
    def chances(seen):
        return jax.vmap(lambda own, seen: chances_on_a_set(common | own, seen, coviewing.utility))(own, seen).sum(
            (0, -1)
        )

    for chain, draw in np.ndindex(2, 20):
        replica = with_outcomes(data, predicted.isel(chain=chain, draw=draw))
        seen = Occasions(replica, zoo.about(fit)["options"]).as_seen(np.arange(len(data)))
        due = chances(jax.tree.map(lambda column: np.moveaxis(column.reshape(6, -1, *column.shape[1:]), 1, -1), seen))
        surprise, expected = surprise + states.outcome_counts(replica).sum(axis=0)[1:] - due, expected + due
    assert (abs(surprise) < 3.5 * np.sqrt(expected)).all() and abs(surprise.sum()) < 2.5 * np.sqrt(expected.sum())


def test_confounding_brings_nobody_along():
    _, data, truth = evenings()
    more = truth.assign(confounding=2.0)
    fits = [filled("coviewing", data, values) for values in (truth, more)]
    xr.testing.assert_equal(*(coviewing.audience_gain(fit, "news") for fit in fits))
    together = [coviewing.shares(fit)["expected"].sel(audience="father & mother & child").mean() for fit in fits]
    assert together[0] < together[1]


@pytest.mark.parametrize(("cause", "rhythm"), [(nulls.like_routines, "routine"), (nulls.big_shows, "panel")])
def test_a_rhythm_follows_its_cause_and_the_other_stays_at_zero(cause, rhythm):
    added = np.broadcast_to(cause(np.random.default_rng(1)), nulls.SHAPE)
    data = nulls.viewing(lambda _: added, 0, seed=0)
    rhythms = context.rhythms(data)._asdict()
    estimated, (other,) = rhythms.pop(rhythm), rhythms.values()
    by_row = np.moveaxis(added, 2, 0).reshape(len(data), -1)
    assert np.corrcoef(estimated[:, 0] + estimated[:, 2], by_row[:, 0])[0, 1] > 0.5 and other.std() < 0.1


def test_a_rhythm_is_not_made_from_the_outcome_that_it_explains():
    data = nulls.viewing(lambda rng: nulls.like_routines(rng) + nulls.big_shows(rng), 0, seed=0)
    table = data.record.tables["viewing"]
    changed = table.copy()
    first_evening = np.arange(nulls.SLOTS)
    for column in ("genre", *nulls.MEMBERS):  # the same viewing in reverse, so that no total changes
        changed.iloc[first_evening, changed.columns.get_loc(column)] = table[column].to_numpy()[first_evening[::-1]]
    assert not changed.equals(table)
    before, after = (context.rhythms(coviewing.read(rows, nulls.MEMBERS)) for rows in (table, changed))
    np.testing.assert_array_equal(np.array(before)[:, first_evening], np.array(after)[:, first_evening])


def test_new_rows_take_their_rhythms_from_the_fitted_viewing_alone():
    viewing, data, truth = evenings()
    fit = filled("coviewing", data, truth)
    np.testing.assert_array_equal(context.rhythms(data_of(fit, viewing)), context.rhythms(data))
    later = viewing.assign(day=viewing["day"] + 10, household=viewing["household"].replace(6, 99))
    routine, of_the_panel = context.rhythms(data_of(fit, later))
    assert not of_the_panel.any() and (routine[later["occasion"] == 0, :3].min(axis=1) < 0).all()
    only_news = later.assign(genre=later["genre"].replace("talk", "news"))
    np.testing.assert_array_equal(context.rhythms(data_of(fit, only_news)).routine, routine)
    assert zoo.predict(fit, later).sizes["observation"] == len(later)


def excess_together(data):
    """How often both watch, over how often they would if they were independent in each home."""
    ann, bo = (pd.Series(data.viewers >> member & 1) for member in range(2))
    return (ann * bo).sum() / (ann.groupby(data.household).transform("mean") * bo).sum()


@pytest.mark.parametrize(("day", "said"), [("day", "a different day"), (None, "a different home")])
def test_the_placebo_keeps_each_members_viewing_and_removes_the_interaction(day, said):
    design = {"members": ["ann", "bo"], "genres": ["news"], "availability": 0.8, "last": "period"}
    viewing, _, truth = coviewing.simulate(households=30, occasions=280, preference_shift=1.5, **design)
    if day:
        viewing["day"], viewing["occasion"] = np.divmod(viewing["occasion"] - 1, 20)
    data = coviewing.read(viewing.dropna(subset=["ann", "bo"]), ["ann", "bo"], day=day, available="{member}_available")
    control = spec.SPEC.placebo(filled("coviewing", data, truth, specification="paper"), np.random.default_rng(0))
    assert said in control.description and control.data.available.sum() == data.available.sum()
    assert (control.data.viewers >> 1).sum() == (data.viewers >> 1).sum()
    assert excess_together(data) > 2 and excess_together(control.data) == pytest.approx(1, abs=0.15)


def test_the_placebo_of_two_sets_has_one_and_a_lone_home_without_days_has_none():
    viewing, data, truth = evenings(*EVERYTHING)
    fit = filled("coviewing", data, truth)
    control = spec.SPEC.placebo(fit, np.random.default_rng(0)).data
    refit = filled("coviewing", control, truth, **zoo.about(fit)["options"])
    assert spec.SPEC.effects(refit)["interaction"].values == pytest.approx(truth["interaction_mean"].mean().item())
    assert control.two_sets is None and 0.5 * len(data) < len(control) < len(data)
    viewing, _, truth = panel()
    alone = coviewing.read(viewing[viewing["household"] == viewing.dropna()["household"].iloc[0]])
    with pytest.raises(zoo.InputError, match="This placebo needs"):
        spec.SPEC.placebo(filled("coviewing", alone, truth, specification="paper"), np.random.default_rng(0))
