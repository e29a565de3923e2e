"""JAX's persistent cache of compiled code, in a folder private to the user, for the length of a fit.

JAX has one such cache for the whole process, so its settings are changed and then put back.
"""

import hashlib
import logging
import os
import platform
import re
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_MOST_BYTES = 500e6
_CPU_INFO = Path("/proc/cpuinfo")
_FAILURE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def _processor() -> str:
    """A name for this kind of processor. Code compiled for another may use instructions that it lacks."""
    described = _CPU_INFO.read_text() if _CPU_INFO.exists() else f"model name: {platform.processor()}"
    facts = set(re.findall(r"^(?:model name|flags|Features|CPU part)\s*:.*", described, re.MULTILINE))
    return f"{platform.machine()}-{hashlib.sha256(repr(sorted(facts)).encode()).hexdigest()[:12]}"


def _is_private(folder: Path) -> bool:
    if os.name == "nt":  # Windows has access lists in place of these modes
        return True
    own, above = folder.stat(), [each.stat().st_mode for each in folder.parents]
    can_be_replaced = any(mode & stat.S_IWOTH and not mode & stat.S_ISVTX for mode in above)
    return own.st_uid == os.geteuid() and not own.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not can_be_replaced


def _folder() -> Path | None:
    """This processor's part of the cache, or None if there is to be no cache."""
    named = os.environ.get("CHOICEZOO_CACHE", "")
    if named.lower() == "off":
        return None
    try:
        root = Path(os.path.realpath(os.path.expanduser(named or platformdirs.user_cache_dir("choicezoo", False))))
        for folder in (root, root / _processor()):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(folder):
                problem = f"Compiled code is not kept in {folder}, because another user could change it there."
                warnings.warn(f"{problem} Set CHOICEZOO_CACHE to a private folder, or to off.", stacklevel=1)
                return None
    except OSError:  # as in a home folder that is read-only
        return None
    return folder


def _trim(root: Path) -> None:
    """Delete the entries that were read longest ago. JAX's own limit reads the whole folder at every write."""
    with suppress(OSError):  # the folder is read-only, or another process is trimming it
        entries, total = {path: path.stat() for path in root.glob(f"*/jit*-{'?' * 64}-cache")}, 0
        for path in sorted(entries, key=lambda path: -entries[path].st_atime):
            if (total := total + entries[path].st_size) > _MOST_BYTES:
                path.unlink()


@contextmanager
def _discarding_damaged_entries(folder: Path) -> Iterator[None]:
    """JAX warns of an entry that it cannot read and compiles the function again, but never replaces the entry."""
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (failure := _FAILURE.match(str(message))):
            show_others(message, *details, **more)
        elif failure[1] == "reading":
            with suppress(OSError):
                for path in folder.iterdir():
                    if path.name.startswith(f"{failure[2]}-"):
                        path.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _FAILURE.pattern)
        warnings.showwarning = show
        yield


@contextmanager
def _without_false_alarms() -> Iterator[None]:
    """On a processor with AVX-512, older XLA logs an error about illegal instructions for each entry that it loads.

    It takes two tuning flags for instructions (github.com/openxla/xla/issues/44565). Its log is turned off, unless
    the user has chosen a level. Errors that stop a computation are still raised.
    """
    levels = jax.config.jax_logging_level, logging.getLogger("jax").level, os.environ.get("TF_CPP_MIN_LOG_LEVEL")
    if jax.__version_info__ >= (0, 11) or levels != ("NOTSET", logging.NOTSET, "1"):
        yield
        return

    def set_level(level: str) -> None:
        jax.config.update("jax_logging_level", level)
        jax.config.update("jax_logging_level", "NOTSET")  # this restores Python's loggers, and not XLA's

    set_level("CRITICAL")
    try:
        yield
    finally:
        set_level("WARNING")


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX would otherwise go on with the folder that it first opened


@contextmanager
def in_use() -> Iterator[None]:
    """It does nothing where JAX's cache already has a folder, or was turned off."""
    current = jax.config.values
    is_free = current["jax_enable_compilation_cache"] and not current["jax_compilation_cache_dir"]
    if not is_free or (folder := _folder()) is None:
        yield
        return
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,  # a fit also compiles many small functions
        "jax_persistent_cache_enable_xla_caches": "none",  # a GPU's would grow without a limit
    }
    before = {name: current[name] for name in ours}
    try:
        _configure(ours)
        with _discarding_damaged_entries(folder), _without_false_alarms():
            yield
    finally:
        _configure(before)
        _trim(folder.parent)
