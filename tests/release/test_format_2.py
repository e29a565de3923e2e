"""What commit 8070344 promised. Its files were saved by record_options.py at that commit, and are never saved again."""

import json
from pathlib import Path

import pytest
import xarray as xr

import zoo
from tests.release.figures import assert_same_figures
from tests.release.record_options import energy_of

pytestmark = [pytest.mark.brief, pytest.mark.filterwarnings("ignore::zoo.FitWarning")]
FOLDER = Path(__file__).parent / "format_2"
ENERGIES = json.loads((FOLDER / "interface.json").read_text("utf-8"))["energies"]


@pytest.mark.parametrize("name", ENERGIES)
def test_a_released_fit_opens_whole_and_keeps_its_model_and_its_answers(name):
    fit = zoo.load(FOLDER / f"{name}.nc")
    xr.testing.assert_identical(fit, xr.load_datatree(FOLDER / f"{name}.nc"))
    assert energy_of(fit) == pytest.approx(ENERGIES[name], rel=1e-9)
    assert_same_figures(zoo.about(fit)["model"], fit, FOLDER / f"{name}.csv.gz")
    assert zoo.about(fit)["asked"]["sampler"] == "nuts"  # as its depth of tree then implied
    assert "NOT CONVERGED" in str(zoo.diagnose(fit))
