"""JAX's persistent cache of compiled code, in the user's own cache folder, for the length of a fit.

JAX has one such cache for the whole process, so its settings are changed and then put back.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

_WORTH_KEEPING = 0.1  # seconds of compiling. JAX lists the whole folder at every write, so entries should be few.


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
    """It does nothing where JAX's cache already has a folder, or where ours is off or cannot be written."""
    named = os.environ.get("CHOICEZOO_CACHE") or platformdirs.user_cache_dir("choicezoo", appauthor=False)
    folder = Path(named).expanduser()
    current = jax.config.values
    is_free = current["jax_enable_compilation_cache"] and not current["jax_compilation_cache_dir"]
    is_wanted = is_free and named.lower() != "off"
    if is_wanted:
        with suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)  # private, since what it holds is run
    if not (is_wanted and os.access(folder, os.W_OK)):
        yield
        return
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": 200 * 10**6,
        "jax_persistent_cache_min_compile_time_secs": _WORTH_KEEPING,
        "jax_persistent_cache_enable_xla_caches": "none",  # a GPU's would grow without a limit
    }
    before = {name: current[name] for name in ours}
    try:
        _configure(ours)
        with _without_false_alarms():
            yield
    finally:
        _configure(before)
