import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from tests.release.test_format_1 import released_fit
from zoo.output import REPORT, check_output, csv_table, write_csv
from zoo.workflow.figures import add_legend, draw_intervals, new_figure


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "+1", "-x", "@home", "\tx", "plain"]
    write_csv(pd.DataFrame({"=label": labels, "value": -1}), tmp_path / "table.csv")
    found = pd.read_csv(tmp_path / "table.csv")
    assert found["'=label"].tolist() == [*(f"'{each}" for each in labels[:-1]), "plain"] and set(found["value"]) == {-1}


@pytest.fixture
def fit():
    return released_fit("adoption")


def test_a_fit_that_is_damaged_anywhere_is_refused(fit, tmp_path):
    zoo.save(fit, path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    assert zoo.load(path).identical(fit) and xr.load_datatree(path)["posterior"].equals(fit["posterior"])
    draws = whole.index(fit["posterior"]["utility"].values.tobytes()[:32])
    for at in (draws, *range(1000, len(whole), 7919), len(whole) - 1):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(zoo.InputError, match="damaged"):
            zoo.load(path)
    for cut in (0, 20, len(whole) // 2):
        path.write_bytes(whole[:cut])
        with pytest.raises(zoo.InputError, match="damaged"):
            zoo.load(path)
    path.write_bytes(whole)
    xr.load_datatree(path).isel(chain=[0], missing_dims="ignore").to_netcdf(path, engine="h5netcdf")
    assert zoo.load(path)["posterior"].sizes["chain"] == 1  # another program's file is not a damaged one


def test_no_output_replaces_a_file_of_another_kind(fit, tmp_path):
    summary = pd.DataFrame({"parameter": ["a"], "mean": 1})
    writers = {"fit": partial(zoo.save, fit), "table": partial(write_csv, summary)}
    writers["page"] = lambda path: check_output(path, REPORT).write_text("<html>Versions: choicezoo")
    for name, write in writers.items():
        write(tmp_path / name)
        write(tmp_path / name)
    (tmp_path / "survey").write_text("household,age\n1,30\n")
    xr.Dataset({"rain": 1}).to_netcdf(tmp_path / "weather", engine="h5netcdf")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name, write in writers.items():
        for path in before.keys() - {tmp_path / name}:
            with pytest.raises(zoo.InputError, match="would be overwritten"):
                write(path)
        for ending in ("xlsx", "tex", "csv.gz", "pkl"):
            with pytest.raises(zoo.InputError, match="End the name with"):
                write(tmp_path / f"new.{ending}")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_an_input_is_known_however_it_is_spelt(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.csv").write_text("household\n")
    (tmp_path / "link.csv").symlink_to("a.csv")
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "a.csv")
    for spelling in ("~/a.csv", tmp_path / "link.csv", tmp_path / "twin.csv", f"{tmp_path}/./a.csv"):
        for output, given in ((spelling, tmp_path / "a.csv"), (tmp_path / "a.csv", spelling)):
            with pytest.raises(zoo.InputError, match="also an input"):
                check_output(output, csv_table(), given)


def test_labels_are_drawn_in_an_installed_font_and_an_underscore_stays_in_the_legend():
    in_stix_alone = "\u24c9"  # a circled letter, which one of the other fonts that matplotlib ships has
    figure, axes = new_figure(None, in_stix_alone, (4, 3))
    draws = xr.DataArray(np.ones((2, 2, 1)), dims=["chain", "draw", "row"])
    draw_intervals(axes, {"_own": draws, in_stix_alone: draws}, [in_stix_alone])
    add_legend(figure)
    with warnings.catch_warnings(action="error"):  # as a missing glyph is
        figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.legends[0].texts] == ["_own", in_stix_alone]
