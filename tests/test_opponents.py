"""The hand-coded samplers share no code with the package, so their posteriors are an oracle for ours."""

import arviz_stats as azs
import numpy as np
import pytest

from benchmarks.races import RACES
from zoo import adoption, coviewing

pytestmark = pytest.mark.slow
SMALL = {
    "adoption": lambda: adoption.read(
        adoption.simulate(0, households=400).table, utility="common + own", effect="closeness"
    ),
    "coviewing": lambda: coviewing.read(
        coviewing.simulate(0, households=30, occasions=1000, genres=["news", "talk"]).viewing
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_both_samplers_find_the_same_posterior(name):
    data, race = SMALL[name](), RACES[name]
    ours = race.ours(data, 1, 250)
    theirs = next(iter(race.opponents.values()))(data, 1, ours.first_draws, 10.0)
    error = np.hypot(azs.mcse(ours.draws), azs.mcse(theirs.draws))
    assert np.all(error < 0.25 * ours.draws.std(axis=(0, 1)))
    assert np.all(np.abs(ours.draws.mean(axis=(0, 1)) - theirs.draws.mean(axis=(0, 1))) < 5 * error)
