"""The GPU benchmark, with the CPU in the GPU's place."""

import os

import jax
import numpy as np
import pytest

from benchmarks import gpu

pytestmark = [
    pytest.mark.brief,
    pytest.mark.skipif(jax.default_backend() != "cpu", reason="with a GPU, run the benchmark itself"),
    pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="JAX runs NVIDIA GPUs on Linux alone"),
]
ON_THE_CPU = ["coviewing", "--platform", "cpu", "--households", "4", "--chains", "2"]


@pytest.fixture
def rows(monkeypatch):
    published = []
    monkeypatch.setattr(gpu, "publish", lambda tables, *_, **__: published.extend(next(tables)[1]))
    return published


@pytest.mark.slow
def test_a_model_is_checked_and_timed(rows):
    assert gpu.main(ON_THE_CPU) == 0
    assert len(rows) == 1 and rows[0]["Agrees and repeats"] and 0 < rows[0]["Ratio"] < np.inf


@pytest.mark.slow
def test_a_fit_that_runs_out_of_time_is_not_called_converged(rows, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # which would cost the later tests their compiled code
    assert gpu.main(["adoption", "--fit", "--platform", "cpu", "--households", "400", "--seconds", "0.1"]) == 0
    assert len(rows) == 1 and rows[0]["Sampler"].endswith("4 chains of 10") and not rows[0]["Converged"]


@pytest.mark.parametrize(
    ("error", "repeats", "status"), [(0, True, 0), (1e-6, True, 1), (np.nan, True, 1), (0, False, 1)]
)
def test_a_device_that_disagrees_or_does_not_repeat_fails(error, repeats, status, monkeypatch, rows):
    on_cpu = gpu.Measured(np.ones(2), np.ones((2, 3)), True, 6.0)
    on_device = gpu.Measured(on_cpu.density, on_cpu.gradient + error, repeats, 2.0)
    monkeypatch.setattr(gpu, "_measure_all", lambda _: [on_cpu, on_device])
    assert gpu.main(ON_THE_CPU) == status and rows[0]["Ratio"] == 3


def test_without_a_gpu_it_says_so(capsys):
    with pytest.raises(SystemExit):
        gpu.main([])
    assert "not the gpu" in capsys.readouterr().err


@pytest.mark.parametrize("name", gpu.PROBLEMS)
def test_each_problem_can_be_made(name):
    assert "simulated" in repr(gpu.PROBLEMS[name](12)[0])
