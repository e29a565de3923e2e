"""What a second process saves by the cache of compiled code, and how soon `zoo --help` answers.

python -m benchmarks.speed.second_fit [MODEL ...]

Each model is fitted twice with short chains, each time in a new process, starting from an empty cache. The seconds are
wall time, from JAX's own events. Compiling includes reading the cache. Tracing includes lowering, and is not cached.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import jax

import zoo
from benchmarks.fits import seconds_covered
from benchmarks.results import Row, Tables, publish, quantities
from benchmarks.speed.one_fit import DESCRIPTIONS, problem
from zoo.results.shipped import NAMES

_COMPILING = "/jax/core/compile/backend_compile_duration"


def print_one_fit(name: str) -> None:
    (data, options), spans, events = problem(name), [], Counter()
    jax.monitoring.register_event_time_span_listener(lambda event, *span, **_: spans.append((event, span)))
    jax.monitoring.register_event_listener(lambda event, **_: events.update([event]))
    with warnings.catch_warnings(action="ignore", category=zoo.FitWarning):
        zoo.fit(getattr(zoo, name).model, data, **options | {"warmup": 10, "draws": 10, "progress": False})
    found = {
        "compiling": seconds_covered([span for event, span in spans if event == _COMPILING]),
        "both": seconds_covered([span for event, span in spans if event.startswith("/jax/core/compile/")]),
        "missed": events["/jax/compilation_cache/cache_misses"],
    }
    print(json.dumps(found))


def _twice(name: str) -> Row:
    command = [sys.executable, "-c", f"from {__spec__.name} import print_one_fit; print_one_fit({name!r})"]
    with tempfile.TemporaryDirectory() as folder:
        own = os.environ | {"CHOICEZOO_CACHE": folder, "JAX_COMPILATION_CACHE_DIR": ""}
        first, second = (json.loads(subprocess.check_output(command, env=own)) for _ in range(2))
        stored = sum(path.stat().st_size for path in Path(folder).glob("*/*"))
    return {
        "Model": f"{name}, {DESCRIPTIONS[name]}",
        "Compiling, first (s)": first["compiling"],
        "Compiling, second (s)": second["compiling"],
        "Share": second["compiling"] / first["compiling"],
        "With tracing, first (s)": first["both"],
        "With tracing, second (s)": second["both"],
        "Share with tracing": second["both"] / first["both"],
        "Compiled again": second["missed"],
        "Cache (MB)": stored / 1e6,
    }


def _seconds(script: str) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.check_output([sys.executable, "-c", script, "--help"])
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(3))


def second_fit(names: list[str]) -> Tables:
    yield "second_fit", [_twice(name) for name in names]
    scripts = {"`zoo --help` (s)": "import zoo.cli; zoo.cli.main()", "Importing `zoo.fit` (s)": "from zoo import fit"}
    yield "start_up", quantities({label: _seconds(script) for label, script in scripts.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", help=f"by default all of {', '.join(NAMES)}")
    chosen = parser.parse_args().models
    publish(second_fit(chosen or list(NAMES)), full=not chosen)
