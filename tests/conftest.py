import os
import warnings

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
