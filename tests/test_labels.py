"""Renaming households, members, products or shows, and shuffling the rows, changes no labelled answer."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.answers import ANALYSES, FIRST_ORDER, VERBS, figures, label_of
from tests.fits import filled
from tests.release.test_format_1 import released_fit
from zoo import audience, baskets
from zoo.results.contents import about, data_of, fitted_orders, record_of

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
# The columns to rename, with the letter that their new names take. The fits are of simulated data.
LABELLED = {"household", "product", "group", "member", "viewer", "day", "channel", "show"}
RENAMED = {
    "adoption": {"household": "H"},
    "audience": {"viewer": "V", "show": "S"},
    "baskets": {"household": "H", "product": "P"},
    "coviewing": {"household": "H"},
    "partners": {"group": "G", "member": "M"},
}
MORE = {
    "audience": {
        "nash_schedules": lambda fit: audience.nash_schedules(fit, most_moved=2, rounds=1).objective,
        "place_show": lambda fit: audience.place_show(fit, label_of(fit, "show", 3))["percent"],
        "schedule_regression": lambda fit: audience.schedule_regression(fit, "C09", schedules=40),
    },
    "baskets": {"promotion_plan": lambda fit: _plan_of_a_discount(fit)["packs"].mean("week")},
}
# These draw random numbers in the order of the rows, so another order changes them by simulation error.
SIMULATED = {"predict", "check", "check_fit", "best_response", "best_types", "type_game", "power_regression"}
SIMULATED |= {"best_discounts", "elasticities", "identification", "promotion_spillover", "slutsky", *MORE["audience"]}
SIMULATED |= {"promotion_plan"}
# These fit again, to the rows that the last test here holds to be the fitted ones.
REFITTING = {"bootstrap", "specifications", "search_modes", "type_probits", "hold_out"}
# The released fit has no roles, so tests/adoption/test_households.py tries this in another order of rows.
WITH_ROLES = {"role_effects"}


def _plan_of_a_discount(fit):
    calendar = [{"week": 1, "product": data_of(fit).catalogue.categories[0], "discount": 0.1}]
    return baskets.promotion_plan(fit, 1, calendar, margin=0.5, later_weeks=1, draws=4, simulated=200)


def questions(name):
    verdict = {"diagnose": lambda fit: pd.Series({"ESS": zoo.diagnose(fit, households=True).ess})}
    return VERBS | verdict | ANALYSES[name] | MORE.get(name, {})


@cache
def expected(name, question):
    return figures(questions(name)[question](released_fit(name)))


def _read(name, tables, settings, links):
    if name == "adoption":
        return zoo.adoption.read(tables["table"].set_index("(row)"), **settings)
    if name == "baskets":
        tables["products"] = tables["products"].astype({"fat": float})
    if name == "partners":
        return zoo.partners.read(tables["table"], links=links, **settings)
    return getattr(zoo, name).read(**tables, **settings)


@cache
def renamed(name, seed):
    """A fit with the same draws under new names, its data, and the former names.

    Seed 0 gives H1 to H12 in the old order. Any other deals the names out at random, and an even one also gives them
    an order of their own, as a Categorical.
    """
    fit, rng = released_fit(name), np.random.default_rng(seed)
    fitted, former, new_names = data_of(fit), {}, {}
    stored = record_of(fit, fitted_orders(fit, *about(fit)["data"]["settings"].keys() & LABELLED)).tables
    tables = {table: rows.sample(frac=1, random_state=rng) for table, rows in stored.items()}
    for column, letter in RENAMED[name].items():
        old = next(rows[column].cat.categories for rows in tables.values() if column in rows)
        new = [f"{letter}{1 + at}" for at in (rng.permutation(len(old)) if seed else range(len(old)))]
        new_names[column], former = dict(zip(old, new, strict=True)), former | dict(zip(new, old, strict=True))
        kind = pd.CategoricalDtype(rng.permutation(new)) if seed and seed % 2 == 0 else object
        for rows in (rows for rows in tables.values() if column in rows):
            rows[column] = rows[column].astype(object).map(new_names[column]).astype(kind)
    settings, links = dict(fitted.record.settings), None
    if name == "coviewing":
        tables["viewing"] = tables["viewing"].rename(columns={"ann": "M9", "bo": "M10"})
        settings["members"], former = ["M9", "M10"], former | {"M9": "ann", "M10": "bo"}
    if name == "partners":
        ends = [fitted.members[pair] for pair in np.transpose(fitted.links.nonzero())]
        links = [[new_names["member"][each] for each in pair] for pair in ends]
    data = _read(name, tables, settings, links)

    def as_before(label):
        within = re.sub(r"\b[A-Z]\d+\b", lambda found: str(former.get(found[0], found[0])), str(label))
        return former.get(label, within if isinstance(label, str) else label)

    facts = zoo.about(fit)
    found = filled(name, data, fit["posterior"].to_dataset(), 0, facts["priors"], as_before, **facts["options"])
    found["posterior"].attrs[FIRST_ORDER] = {column: list(names.values()) for column, names in new_names.items()}
    return found, data, former


def assert_same(found, wanted, question, **tolerance):
    found, wanted = found.sort_index(), wanted.sort_index()
    pd.testing.assert_series_equal(found, wanted, obj=question, **{"rtol": 1e-4, "atol": 1e-7} | tolerance)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("name", RENAMED)
@pytest.mark.slow
def test_every_answer_stays_with_its_label(name, seed):
    fit, _, former = renamed(name, seed)
    for question, answer in questions(name).items():
        if not (seed and question in SIMULATED):
            assert_same(figures(answer(fit), former), expected(name, question), question)


@pytest.mark.parametrize("name", RENAMED)
@pytest.mark.slow
def test_simulated_answers_stay_within_their_error_in_another_order(name):
    def answers(fit, former=None):
        many = fit.isel(draw=np.arange(400) % 4, missing_dims="ignore")
        found = [figures(zoo.predict(many).mean(["chain", "draw"]), former)]
        if name == "baskets":
            found.append(
                figures(baskets.promotion_spillover(fit, by="product", trips=40_000)["percent_change"], former)
            )
        return [each.sort_index() for each in found]

    fit, _, former = renamed(name, 2)
    for found, wanted in zip(answers(fit, former), answers(released_fit(name)), strict=True):
        assert found.index.equals(wanted.index) and (found - wanted).std() < 0.3 * wanted.std()


def test_no_analysis_is_left_out():
    for name in RENAMED:
        public = {each: getattr(getattr(zoo, name), each) for each in getattr(zoo, name).__all__}
        of_a_fit = {each for each, found in public.items() if "fit" in getattr(found, "__annotations__", {})}
        assert {each for each in of_a_fit if not each.startswith("plot_")} - REFITTING - WITH_ROLES <= questions(
            name
        ).keys()


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("name", RENAMED)
def test_a_saved_fit_gives_back_the_data_that_was_read(name, seed, tmp_path):
    fit, data, _ = renamed(name, seed)
    (fit := fit.copy())["posterior"].attrs = {}
    zoo.save(fit, tmp_path / "fit.nc")
    again = data_of(zoo.load(tmp_path / "fit.nc"))
    arrays = {field: values for field, values in vars(data).items() if isinstance(values, np.ndarray)}
    assert len(arrays) >= 4
    for field, values in arrays.items():
        np.testing.assert_array_equal(getattr(again, field), values, field)
