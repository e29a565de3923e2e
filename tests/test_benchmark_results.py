"""The tables that the benchmarks write for the manual."""

import re

import numpy as np
import pytest

from benchmarks.results import TABLES, store


def test_a_run_replaces_only_its_own_rows_and_keeps_their_place(tmp_path):
    here = {"conditions": "here", "folder": tmp_path}
    store("times", [{"Model": "a", "Seconds": 1}, {"Model": "a2", "Seconds": 2}], "run a", **here)
    store("times", [{"Model": "b", "Seconds": "0.10"}], "run b", conditions="there", folder=tmp_path)
    rows = [{"Model": "a", "Seconds": 1234.5, "Converged": np.False_}, {"Model": np.nan, "Seconds": 0.5}]
    store("times", rows, "run a", **here)
    assert (tmp_path / "times.csv").read_text("utf-8").splitlines() == [
        "Model,Seconds,Converged,command,conditions",
        'a,"1,234",no,run a,here',
        ",0.500,,run a,here",
        "b,0.10,,run b,there",
    ]


def test_a_column_goes_when_no_row_has_it_any_more(tmp_path):
    for command in "ab":
        store("times", [{"Steps": 1}], command, folder=tmp_path)
    for command, headings in {"a": "Steps,Gradients,command", "b": "Gradients,command"}.items():
        store("times", [{"Gradients": 2}], command, folder=tmp_path)
        assert (tmp_path / "times.csv").read_text("utf-8").startswith(headings)


def test_a_test_cannot_write_the_manuals_tables():
    with pytest.raises(RuntimeError, match="temporary folder"):
        store("times", [{"Seconds": 1}], "run")


def test_the_page_shows_every_table_once():
    shown = re.findall(r"^\[Table\]\(tables/(.+)\)$", (TABLES.parent / "benchmarks.md").read_text("utf-8"), re.M)
    assert sorted(shown) == sorted(path.name for path in TABLES.iterdir())
