"""Stores benchmark results as the tables that docs/benchmarks.md shows.

A benchmark is a generator of (table name, rows), and calling it stores nothing. Its command line hands it to `run`
or `publish`, which store the tables only after a run at the full size.
"""

import argparse
import inspect
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

TABLES = Path(__file__).resolve().parent.parent / "docs" / "tables"
_PROVENANCE = ["command", "conditions"]

Row = Mapping[str, object]
Tables = Iterator[tuple[str, list[Row]]]


def cell(value: object) -> str:
    """A float to three figures, or whole if it has more. A missing value is empty, and text stays as it is."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    return str(value)


def quantities(values: Row) -> list[Row]:
    """The rows of a table of single figures."""
    return [{"Quantity": name, "Value": value} for name, value in values.items()]


def environment() -> str:
    """The processor, the cores that this process may use, and the versions that decide its speed."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.+)", info.read_text(), re.MULTILINE) if info.exists() else None
    processor = named[1].strip() if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = f"Python {platform.python_version()}, JAX {version('jax')}, NumPyro {version('numpyro')}"
    versions += f", BlackJAX {version('blackjax')}"
    return f"{processor}, {cores} {'core' if cores == 1 else 'cores'}, {versions}"


def _cells(rows: Iterable[Row]) -> pd.DataFrame:
    return pd.DataFrame([{name: cell(value) for name, value in row.items()} for row in rows]).fillna("")


def store(
    name: str, rows: Iterable[Row], command: str, *, conditions: str | None = None, folder: Path = TABLES
) -> None:
    """Replace the rows that `command` last wrote to a table, and keep those of other commands.

    Parameters
    ----------
    name
        The table is `name.csv`, which holds each row with its command and conditions.
    rows
        Each maps column headings to values, which `cell` formats.
    command
        The command line that produced the rows.
    conditions
        Where they were measured. By default this is `environment()`.
    folder
        Where the file goes. A test must give a folder of its own.
    """
    if folder == TABLES and "PYTEST_CURRENT_TEST" in os.environ:
        raise RuntimeError("A test must not overwrite the manual's tables. Give a temporary folder.")
    source = folder / f"{name}.csv"
    table = _cells(rows).assign(command=command, conditions=conditions or environment())
    if source.exists():
        old = pd.read_csv(source, dtype=str, keep_default_na=False)
        replaced = old["command"] == command
        later = replaced.cummax()
        outdated = [column for column in old if column not in table and old.loc[~replaced, column].eq("").all()]
        table = pd.concat([old[~later], table, old[later & ~replaced]]).fillna("").drop(columns=outdated)
    figures = table.drop(columns=_PROVENANCE)
    folder.mkdir(parents=True, exist_ok=True)
    table[[*figures, *_PROVENANCE]].to_csv(source, index=False, lineterminator="\n")


def publish(tables: Tables, *words: str, full: bool = True, card: str | None = None, folder: Path = TABLES) -> None:
    """Print each table as it arrives, and store it if the run is `full`.

    `words` follow the script in the command, and `card` names any GPU that it ran on.
    """
    command = " ".join(["python -m", sys.modules["__main__"].__spec__.name, *words])
    os.environ["CHOICEZOO_CACHE"] = "off"  # so that every time includes compilation
    conditions = ", ".join(filter(None, [card, environment()]))  # before the benchmark can pin itself to one core
    for name, rows in tables:
        print(f"\n{name}{'' if full else ' (not stored, since this is not the full run)'}")
        print(_cells(rows).to_string(index=False), flush=True)
        if full:
            store(name, rows, command, conditions=conditions, folder=folder)


def run(*checks: Callable[..., Tables]) -> None:
    """The command line of a script with several checks. One with a `samples` argument also takes --samples."""
    description = sys.modules["__main__"].__doc__
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    choices = parser.add_subparsers(dest="check", required=True)
    for check in checks:
        summary = inspect.getdoc(check).partition("\n")[0].replace("%", "%%")
        own = choices.add_parser(check.__name__, help=summary)
        if "samples" in inspect.signature(check).parameters:
            own.add_argument("--samples", type=int, default=argparse.SUPPRESS, help="the tables are then not stored")
    given = vars(parser.parse_args())
    name = given.pop("check")
    publish({check.__name__: check for check in checks}[name](**given), name, full=not given)
