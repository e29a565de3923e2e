"""Writing files so that a failure costs neither a long run nor the file that was there."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from zoo.errors import InputError

PathLike = str | os.PathLike[str]
SCRATCH = ".*.partial"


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


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table whose labels a spreadsheet will show as text and never run."""
    text = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.assign(**{name: frame[name].map(_as_text) for name in text}).rename(columns=_as_text)
    with replacing(path) as scratch:
        safe.to_csv(scratch, index=False)
