"""What commit 9c583cb promised. Its files were saved by record.py at that commit, and are never saved again."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from tests.answers import figures
from tests.release import interface
from tests.release.problems import FAT, NAMINGS, PROBLEMS, plain_names
from tests.release.record import answers_of, under_prior_file
from zoo.results.contents import data_of
from zoo.sampling.problem import Problem, from_prior
from zoo.workflow.refitting import Fitted

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
FOLDER = Path(__file__).parent / "format_1"
RELEASED = json.loads((FOLDER / "interface.json").read_text("utf-8"))
# A default may get a new spelling of the same meaning. tests/sampling/test_samplers.py holds that the draws are equal.
NEW_SPELLINGS = {("zoo.fit", "method", "KEYWORD_ONLY", "'nuts'"): ["method", "KEYWORD_ONLY", "'mcmc'"]}
SAVED = [("own", "plain"), *((name, naming) for name in PROBLEMS for naming in NAMINGS)]


@cache
def released_fit(name, naming="plain"):
    return zoo.load(FOLDER / f"{name}_{naming}.nc")


@cache
def released_figures(name):
    return pd.read_csv(FOLDER / f"{name}.csv.gz", dtype={"label": str}).set_index(["question", "label"])["value"]


@pytest.mark.parametrize(("name", "naming"), SAVED)
def test_a_released_fit_gives_its_figures_however_its_households_were_named(name, naming):
    """The three fits of a model have the same draws. At 9c583cb only the plain one answered rightly."""
    expected = released_figures(name)
    for question in expected.index.unique("question"):
        found = figures(answers_of(name)[question](released_fit(name, naming)), plain_names(naming))
        if question in ("get_schedule", "programme"):  # counts, whose ties pandas orders by its version
            found = found[expected[question].index.union(found.index, sort=False)]
        if question == "check":  # later releases may check more
            found = found[found.index.isin(expected[question].index)]
        pd.testing.assert_series_equal(
            found, expected[question], check_names=False, check_index_type=False, rtol=1e-4, atol=1e-7, obj=question
        )


@pytest.mark.parametrize(("name", "naming"), SAVED)
def test_a_released_fit_opens_whole(name, naming):
    xr.testing.assert_identical(released_fit(name, naming), xr.load_datatree(FOLDER / f"{name}_{naming}.nc"))
    assert zoo.about(released_fit(name, naming))["seed"] == 3


def test_a_released_numeric_attribute_is_still_a_number():
    design = data_of(released_fit("baskets", "fat")).catalogue.baseline_design
    np.testing.assert_array_equal(design[2:, 2:], [[1, FAT[2]], [1, FAT[3]]])


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_released_call_gives_the_released_sites_and_priors(name, x64):
    data, options = PROBLEMS[name]("plain")
    priors = options.pop("priors")
    fit = from_prior(Problem.of(getattr(zoo, name).model, data, priors, options), 2, 0)
    assert interface.sites(fit).items() >= RELEASED["sites"][name].items()
    stored = Fitted.of(released_fit(name))
    again = Problem.of(stored.model, stored.data, stored.priors, stored.facts["options"])
    assert again.target.declared.priors == stored.priors and stored.priors.keys() >= priors.keys()


def test_a_released_baskets_fit_is_the_papers_model():
    assert zoo.about(released_fit("baskets"))["options"]["specification"] == "paper"


def test_the_released_prior_file_gives_the_same_density():
    assert under_prior_file(FOLDER / "priors.toml") == pytest.approx(RELEASED["log density under priors.toml"])


def test_every_released_function_takes_its_arguments():
    current = interface.functions()
    for name, then in RELEASED["functions"].items():
        then = [NEW_SPELLINGS.get((name, *each), each) for each in then]
        by_position = [each for each in then if each[1].startswith("POSITIONAL")]
        assert current[name][: len(by_position)] == by_position, name
        assert all(each in current[name] for each in then), name
        added = [each for each in current[name] if each not in then]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize(("part", "current"), [("flags", interface.flags), ("prior keys", interface.prior_keys)])
def test_released_flags_and_prior_keys_remain(part, current):
    now = current()
    for owner, names in RELEASED[part].items():
        assert set(names) <= set(now[owner]), owner
