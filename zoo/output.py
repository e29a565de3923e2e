"""Writing files so that a failure costs neither a long run nor the file that was there."""

import csv
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import pandas as pd

from zoo.errors import InputError

PathLike = str | os.PathLike[str]
SCRATCH = ".*.partial"


class Kind(NamedTuple):
    """Of file that we write."""

    name: str
    endings: tuple[str, ...]
    recognises: Callable[[Path], bool]  # a file that may be replaced


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(65_536)


def _is_fit(path: Path) -> bool:
    try:
        with h5py.File(path) as file:
            return "choicezoo" in file.attrs
    except (OSError, KeyError, RuntimeError):  # a damaged one may be saved again
        return _head(path).startswith(b"\x89HDF")


def _is_report(path: Path) -> bool:
    return b"<html" in _head(path) and b"choicezoo" in path.read_bytes()


FIT = Kind("a fit", (".nc", ".nc4", ".netcdf", ".h5", ".hdf5"), _is_fit)
REPORT = Kind("a report", (".html", ".htm"), _is_report)


def csv_table(*first_columns: str) -> Kind:
    """A CSV table, which may replace one that begins with the same columns. A user's own data does not."""

    def has_them(path: Path) -> bool:
        header = _head(path).partition(b"\n")[0].rstrip(b"\r")
        columns = next(csv.reader([header.decode(errors="replace").replace("\r", "")]))
        return (
            b"\0" not in header
            and not header.startswith((b"\x89", b"<"))
            and columns[: len(first_columns)] == [*first_columns]
        )

    return Kind("a CSV table of these results", (".csv", ".txt"), has_them)


def _scratch_beside(target: Path) -> Path:
    return target.with_name(SCRATCH.replace("*", uuid.uuid4().hex[:12]))


def check_writable(path: PathLike) -> Path:
    """The path with links followed, after proving that a file can be made there."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise InputError(f"{path} cannot be written: there is no folder {target.parent}. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another name.")
        probe = _scratch_beside(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from error
    return target


def check_output(path: PathLike, kind: Kind, *inputs: object) -> Path:
    """As `check_writable`. The name must not promise another format, and a file that is there must be of this kind."""
    target = check_writable(path)
    for given in inputs:
        is_a_file = isinstance(given, str | os.PathLike) and os.path.exists(given := os.path.expanduser(given))
        if is_a_file and target.exists() and target.samefile(str(given)):
            raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")
    ending = Path(path).suffix.lower()
    if ending not in kind.endings and not re.fullmatch(r"(\.v?\d+)?", ending):
        raise InputError(f"{path}: {kind.name} is not written as {ending}. End the name with {kind.endings[0]}.")
    if target.exists() and target.stat().st_size and not kind.recognises(target):
        raise InputError(f"{path} is not {kind.name}, and would be overwritten. Choose another name, or delete it.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` only once it is complete and on disk."""
    target = check_writable(path)
    scratch = _scratch_beside(target)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        remedy = "Any file that was there is unchanged. Free some space, or choose another place."
        raise OSError(error.errno, f"{path} could not be written ({error.strerror}). {remedy}") from error
    finally:
        scratch.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    runs_as_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if runs_as_formula else cell


def write_csv(frame: pd.DataFrame, path: PathLike, telling: int | None = None) -> None:
    """Write a table whose labels a spreadsheet will show as text and never run.

    A file that is there must have the same first `telling` columns, or by default all of them.
    """
    text = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.assign(**{name: frame[name].map(_as_text) for name in text}).rename(columns=_as_text)
    with replacing(check_output(path, csv_table(*map(str, safe.columns[:telling])))) as scratch:
        safe.to_csv(scratch, index=False)
