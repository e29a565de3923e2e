"""Fits as NetCDF files that plain ArviZ opens."""

import hashlib
import io
import mmap
from pathlib import Path
from typing import Any

import xarray as xr

from zoo.errors import InputError
from zoo.output import FIT, PathLike, check_output, replacing
from zoo.results.contents import about
from zoo.results.extensions import attach
from zoo.results.migrations import FORMAT

_DIGEST = hashlib.sha256().digest_size


def _matches_its_checksum(path: Path) -> bool:
    """The checksum follows the end of the HDF5 content, where other readers ignore it.

    A file has none if it is of an earlier format, or if another program has rewritten it.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        field = 40 if content[8:9] == b"\0" else 28  # where each version of HDF5's superblock gives the length
        length = int.from_bytes(content[field : field + 8], "little")
        if len(content) != length + _DIGEST:
            return True
        with memoryview(content) as whole:
            return hashlib.sha256(whole[:length]).digest() == content[length:]


def save(fit: xr.DataTree, path: PathLike) -> None:
    """Write a fit as a NetCDF file, which ArviZ also opens.

    The file holds the columns that the fit used, so share it as you would share them. It is made in memory first.

    Parameters
    ----------
    fit
        What `zoo.fit` or `zoo.load` returned.
    path
        The file to write. One that is already there stays whole until the new one is complete.
    """
    about(fit)
    with replacing(check_output(path, FIT)) as scratch:
        # HDF5 can crash the process when a write fails, as on a full disk, so it writes to memory.
        fit.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
        content.seek(0, io.SEEK_END)
        content.write(hashlib.sha256(content.getvalue()).digest())
        scratch.write_bytes(content.getbuffer())


def load(path: PathLike, *, extension: Any = None) -> xr.DataTree:
    """Read a saved fit into memory. The file holds only numbers and text, and nothing in it is run.

    Parameters
    ----------
    path
        A file that `zoo.save` wrote, in this release or an earlier one.
    extension
        The `zoo.Extension` with which the fit was made, if any. Its predictions and analyses need that code.

    Returns
    -------
    xarray.DataTree
        The fit.
    """
    if not Path(path).expanduser().is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        if not _matches_its_checksum(Path(path).expanduser()):
            raise OSError("its checksum does not match")
        with xr.open_datatree(Path(path).expanduser(), engine="h5netcdf") as opened:
            fit = opened.load()
        written_in = about(fit)["format"]
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by zoo.save. Restore it, or save the fit again."
        ) from error
    if written_in not in range(1, FORMAT + 1):
        raise InputError(f"{path} is in format {written_in}; this release reads up to {FORMAT}. Upgrade choicezoo.")
    if extension is not None:
        attach(about(fit)["options"], extension)
    return fit
