"""`zoo.sample_size`, against a mean whose answer is known, and the studies that it makes for each model."""

import dataclasses

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import ndtr

import zoo
from tests.fits import from_tight_priors
from tests.small import MADE
from zoo import adoption
from zoo.results import shipped
from zoo.results.posterior import SAMPLE, population_of
from zoo.workflow import studies

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
PLANNED = adoption.simulate(households=100).table.drop(columns=["adopters", "adopted"])


def slope(data):
    zoo.ModelSpec(household="home").declare(data)
    mean = numpyro.sample("slope", dist.Normal(0, 10)) * data["x"].to_numpy()
    numpyro.sample("y", dist.Normal(mean), obs=data["y"].to_numpy())


def test_the_width_and_the_chance_are_those_of_a_regression():
    table = pd.DataFrame({"home": np.arange(20) // 2, "x": [1.0, -1.0] * 10, "y": 0.0})
    found = zoo.sample_size(slope, "slope", [50], data=table, truth={"slope": 0.2}, simulations=16, progress=False)
    row = found.table.iloc[0]
    assert row["truth"] == pytest.approx(0.2) and row["width"] == pytest.approx(0.329, rel=0.05)
    assert row["chance_from"] < ndtr(2 - 1.645) < row["chance_to"] < row["chance_from"] + 0.35
    # If no effect meant 0.2, one study in ten would find one.
    row = dataclasses.replace(found, _null=row["truth"]).table.iloc[0]
    assert row["chance_from"] < 0.1 < row["chance_to"] < 0.5


@pytest.mark.parametrize("name", MADE)
def test_a_resampled_study_has_copies_of_the_households_and_can_be_simulated(name, x64):
    data, options = MADE[name]()
    spec = shipped.spec(name)
    fit = from_tight_priors(name, data, 1, **options)
    world = studies.at_the_truth(fit, population_of(fit).mean(SAMPLE), 2)
    twice = studies.resampled(world, spec, 2 * len(spec.households(data)), np.random.default_rng(0))
    assert len(twice) == 2 * len(data) and len(spec.households(twice)) == 2 * len(spec.households(data))
    if name in ("adoption", "partners"):  # the others number their households in the same way
        first, second = next(iter(spec.simulate(world, twice, 0).values())).values[0]
        assert (first != second).any()


def test_a_table_with_no_outcomes_can_be_planned_but_not_fitted(x64):
    data = adoption.read(PLANNED, utility="common + own", adopters=None)
    with pytest.raises(zoo.InputError, match="no outcomes to fit"):
        zoo.fit(adoption.model, data)
    offered, effect = shipped.spec("adoption").study.with_offer(data, 0.7, np.random.default_rng(0))
    assert offered.excluded == ["offer_by_lot"] and effect == {"utility": {"offer_by_lot": 0.7}}
    for truth, message in [({"efect": 1}, "Did you mean"), ({"utility": 1}, "dict by label"), (None, "truth=")]:
        with pytest.raises(zoo.InputError, match=message):
            zoo.sample_size(adoption.model, "effect", [100], data=data, truth=truth)


@pytest.mark.slow
def test_an_offer_by_lot_turns_a_range_into_an_answer():
    data = adoption.read(PLANNED, utility="common + own", adopters=None)
    truth = {"effect": 0.6, "utility": {"Intercept": -0.3, "own": 0.5}}
    found = zoo.sample_size(adoption.model, "effect", 3000, data=data, truth=truth, offer=1.5, simulations=3)
    without, offered = found.table.to_dict("records")
    assert found.truth["apparent_effect"] == pytest.approx(0.6) and len(found.plot().axes) == 2
    assert offered["width"] < 0.6 * without["width"] and offered["estimate"] == pytest.approx(0.6, abs=0.2)
