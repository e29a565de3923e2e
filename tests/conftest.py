import gc
import os
import warnings
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

import zoo

# Compiling is most of these tests' time, and this halves it. An empty XLA_FLAGS compiles as for a user.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes --xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11)),
)
# One cache of compiled code serves the workers, the processes that tests start, and later runs.
for name, value in {
    "jax_compilation_cache_dir": str(Path(__file__).parent.parent / ".pytest_cache" / "compiled"),
    "jax_persistent_cache_min_compile_time_secs": 0.05,
}.items():
    os.environ[name.upper()] = str(value)
    jax.config.update(name, value)
# With a core each, workers lose no time to each other's waiting threads. They keep freed memory, and collect seldom.
os.environ.update(OPENBLAS_NUM_THREADS="1", MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**30))
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
        os.sched_setaffinity(0, [cores[int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))]])
gc.set_threshold(100_000, 20, 50)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def quick_fit():
    """zoo.fit with short chains, which are rightly warned about."""

    def fit(model, data, **settings):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Do not rely", zoo.FitWarning)
            return zoo.fit(model, data, **{"chains": 2, "draws": 100, "warmup": 100, "progress": False} | settings)

    return fit


@pytest.fixture
def compile_log(caplog):
    """What JAX compiles in any thread. `jax.log_compiles` would hear only this one."""
    caplog.set_level("DEBUG", "jax._src.dispatch")
    return caplog


@pytest.fixture(autouse=True)
def _no_optimisation_if_brief(request, monkeypatch):
    is_brief = bool(request.node.get_closest_marker("brief") and os.environ["XLA_FLAGS"])
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(is_brief))
    jax.config.update("jax_disable_most_optimizations", is_brief)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a worker, and so its fits. Notebooks and the install share nothing.

    The longest files go first, so that both workers end together.
    """

    def stands_alone(item):
        return item.path.name == "test_install.py" or "notebook" in item.name

    longest = ("test_every_model", "test_manual", "test_model", "test_install")
    items.sort(key=lambda item: item.path.parent.name not in ("workflow", "backend", "sampling"))
    items.sort(key=lambda item: longest.index(item.path.stem) if item.path.stem in longest else len(longest))
    for item in items:
        is_released = item.path.stem == "test_format_1" and "opens_whole[" in item.name
        if is_released or (item.path.stem == "test_numpyro_habits" and "arviz" in item.name):
            item.add_marker(pytest.mark.on_lowest)
        if not stands_alone(item):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))
