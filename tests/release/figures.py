"""Holding a saved fit to the figures that its release gave."""

import pandas as pd

from tests.answers import figures
from tests.release.record import answers_of
from zoo.results import shipped
from zoo.results.contents import data_of
from zoo.workflow.draws import WEIGHT

RENAMED = {"targets": "power_quadrant"}  # since the releases


def assert_same_figures(model, fit, path, former_names=None):
    """A later release may give more figures than these."""
    released = pd.read_csv(path, dtype={"label": str}).set_index(["question", "label"])["value"]
    for question in released.index.unique("question"):
        expected, answer = released[question], answers_of(model)[RENAMED.get(question, question)](fit)
        found = figures(answer, former_names)
        if WEIGHT in getattr(answer, "coords", {}) and not expected.index.isin(found.index).all():
            found = figures(answer.drop_vars(WEIGHT), former_names)  # which not every model gave then
        if question == "compare" and answer["se"].isna().all():  # which are no longer given for under ten households
            assert len(shipped.spec(model).households(data_of(fit))) < 10
            expected = expected.mask(expected.index.str.endswith("se"))
        if question in ("get_schedule", "programme"):  # counts, whose ties pandas orders by its version
            found = found[expected.index.union(found.index, sort=False)]
        else:
            found = found[found.index.isin(expected.index)]
        pd.testing.assert_series_equal(
            found, expected, check_names=False, check_index_type=False, rtol=1e-4, atol=1e-7, obj=question
        )
