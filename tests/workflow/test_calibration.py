import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib import pyplot

import zoo
from zoo.workflow.calibration import Calibration
from zoo.workflow.checks import across_households


def model(data, priors=None, noise=1.0, bias=0.0):
    level = zoo.Priors({"level": dist.Normal(0, 1)}, priors).sample("level")
    numpyro.sample("y", dist.Normal(level + np.array([bias]), np.array([noise])), obs=data["y"])


def simulate(truth, seed):
    return {"y": np.random.default_rng(seed).normal(truth["level"], 1, 10)}


def calibrated(**options):
    settings = {"simulations": 40, "simulate": simulate, "draws": 60, "warmup": 60, "progress": False}
    return zoo.calibrate(model, {"y": np.zeros(10)}, **settings | options)


@pytest.mark.slow
def test_a_right_model_passes():
    found = calibrated()
    assert found.ok and "No fault found: 40 simulations" in repr(found) and len(found.plot().axes) == 1
    assert found.table.loc["level", "contraction"] == pytest.approx(10 / 11, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "column", "least"), [({"noise": 0.5}, "spread", 1.3), ({"bias": 0.3}, "bias", 0.5)])
def test_a_wrong_likelihood_is_caught(fault, column, least):
    found = calibrated(**fault)
    assert found.flagged == ["level"] and found.table.loc["level", column] > least and "NOT CALIB" in repr(found)


def test_the_band_holds_whole_lines_and_only_flagged_ones_differ_in_colour():
    ranks = pd.DataFrame(np.random.default_rng(0).random((60, 300))).add_prefix("right[").add_suffix("]")
    ranks["$wrong$"] = ranks.iloc[:, 0] ** 3
    figure = Calibration(ranks, ranks, pd.DataFrame()).plot()
    right, wrong = figure.axes
    band = pd.DataFrame(right.collections[0].get_paths()[0].vertices).groupby(0)[1]
    lines = np.array([line.get_ydata() for line in right.lines])
    inside = (band.min().to_numpy() <= lines + 1e-9) & (lines - 1e-9 <= band.max().to_numpy())
    assert inside.all(axis=1).mean() > 0.97
    assert wrong.lines[0].get_color() not in {line.get_color() for line in right.lines}
    assert wrong.get_title() == r"\$wrong\$"
    pyplot.close(figure)


def test_an_own_model_needs_its_simulator():
    with pytest.raises(zoo.InputError, match="simulate="):
        calibrated(simulate=None)


def test_two_segments_differ_from_a_normal_of_the_same_spread():
    rng = np.random.default_rng(0)
    normal, split = map(across_households, (rng.normal(size=5000), rng.normal(rng.choice([-0.95, 0.95], 5000), 0.3)))
    assert normal == pytest.approx({"SD across households": 1, "two segments": 2 / np.pi}, abs=0.02)
    assert split == pytest.approx({"SD across households": 1, "two segments": 0.91}, abs=0.02)
