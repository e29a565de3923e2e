"""The GPU benchmark, with the CPU in the GPU's place."""

import os
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest

from benchmarks import gpu

pytestmark = [
    pytest.mark.brief,
    pytest.mark.skipif(jax.default_backend() != "cpu", reason="with a GPU, run the benchmark itself"),
    pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="JAX runs NVIDIA GPUs on Linux alone"),
]
ON_THE_CPU = ["coviewing", "--platform", "cpu", "--households", "4", "--chains", "2"]


@pytest.fixture(autouse=True)
def _environment(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # the benchmark turns the cache off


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
def test_a_fit_that_runs_out_of_time_is_not_called_converged():
    row = gpu.timed_fit("adoption", 400, 4, 0.1)
    assert row["Sampler"].endswith("4 chains of 10") and not row["Converged"]


def test_a_model_that_runs_out_of_time_is_stopped_and_earlier_rows_are_already_written(tmp_path, monkeypatch):
    def gradients(name, *_):
        if name == "adoption":
            return [{"Model": name, "Ratio": 2.0}]
        assert "adoption,2.00" in (tmp_path / "gpu_gradients.csv").read_text("utf-8")
        return gpu._in_new_processes(time.sleep, [(600,)], 0.1)

    monkeypatch.setattr(gpu, "gradients", gradients)
    monkeypatch.setattr(sys.modules["__main__"], "__spec__", gpu.__spec__)
    assert gpu.main(["adoption", "baskets", "--platform", "cpu", "--out", str(tmp_path)]) == 1
    table = pd.read_csv(tmp_path / "gpu_gradients.csv", index_col="Model")
    assert table["Stopped after seconds"].notna().to_dict() == {"adoption": False, "baskets": True}


@pytest.mark.parametrize(
    ("error", "repeats", "status"), [(0, True, 0), (1e-6, True, 1), (np.nan, True, 1), (0, False, 1)]
)
def test_a_device_that_disagrees_or_does_not_repeat_fails(error, repeats, status, monkeypatch, rows):
    on_cpu = gpu.Measured(np.ones(2), np.ones((2, 3)), True, 6.0, 1.0)
    on_device = gpu.Measured(on_cpu.density, on_cpu.gradient + error, repeats, 2.0, 1.0)
    monkeypatch.setattr(gpu, "_measure_all", lambda *_: [on_cpu, on_device])
    assert gpu.main(ON_THE_CPU) == status and rows[0]["Ratio"] == 3


def test_without_a_gpu_it_says_so(capsys):
    with pytest.raises(SystemExit):
        gpu.main([])
    assert "not the gpu" in capsys.readouterr().err


@pytest.mark.parametrize("name", gpu.PROBLEMS)
def test_each_problem_can_be_made(name):
    assert "simulated" in repr(gpu.PROBLEMS[name](12))
