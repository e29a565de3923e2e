"""The mass that warm-up fits to its draws."""

import numpy as np

from zoo.sampling.normal_fit import Normal


def test_each_parameter_gets_the_pace_of_its_own_spread_whichever_root_the_pilot_gave():
    rng = np.random.default_rng(0)
    spreads = np.r_[np.linspace(1, 2, 24), np.full(16, 2.5)]
    standard = rng.normal(size=(20_000, 40))
    turned = Normal(np.zeros(40), np.linalg.qr(rng.normal(size=(40, 40)))[0])
    mass = turned.stretched(standard * spreads, standard / spreads, 0.75)
    turns = np.linalg.norm(mass.factor, axis=1) / spreads
    np.testing.assert_allclose(turns[:24], 0.75, rtol=0.03)
    assert (turns[24:] > 0.95).all()  # the slowest hurry
