"""The tables that the benchmarks write for the manual."""

import re

import numpy as np
import pytest

from benchmarks.results import TABLES, store


def test_a_run_replaces_only_its_own_rows_and_keeps_their_place(tmp_path):
    store("times", [{"Model": "a", "Seconds": 1}, {"Model": "a2", "Seconds": 2}], "run a", folder=tmp_path)
    store("times", [{"Model": "b|c", "Seconds": "0.10"}], "run b", conditions="another machine", folder=tmp_path)
    rows = [{"Model": "a", "Seconds": 1234.5, "Converged": np.False_}, {"Model": np.nan, "Seconds": 0.5}]
    store("times", rows, "run a", folder=tmp_path)
    table, note = (tmp_path / "times.md").read_text("utf-8").split("\n\n")
    assert table.splitlines() == [
        "| Model | Seconds | Converged |",
        "| --- | --- | --- |",
        "| a | 1,234 | no |",
        "|  | 0.500 |  |",
        r"| b\|c | 0.10 |  |",
    ]
    assert re.search(r"From `run a` \(.+ cores?, Python .+\)\. From `run b` \(another machine\)", note)


def test_a_column_goes_when_no_row_has_it_any_more(tmp_path):
    for command in "ab":
        store("times", [{"Steps": 1}], command, folder=tmp_path)
    for command, headings in {"a": "| Steps | Gradients |\n", "b": "| Gradients |\n"}.items():
        store("times", [{"Gradients": 2}], command, folder=tmp_path)
        assert (tmp_path / "times.md").read_text("utf-8").startswith(headings)


def test_a_test_cannot_write_the_manuals_tables():
    with pytest.raises(RuntimeError, match="temporary folder"):
        store("times", [{"Seconds": 1}], "run")


def test_the_page_includes_every_table_once():
    included = re.findall(r'--8<-- "tables/(.+)"', (TABLES.parent / "benchmarks.md").read_text("utf-8"))
    assert sorted(included) == sorted(path.name for path in TABLES.glob("*.md"))
