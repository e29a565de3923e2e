"""The GPU benchmark, with the CPU in the GPU's place."""

import jax
import numpy as np
import pytest

from benchmarks import gpu

pytestmark = [
    pytest.mark.brief,
    pytest.mark.skipif(jax.default_backend() != "cpu", reason="with a GPU, run the benchmark itself"),
]
ON_THE_CPU = ["coviewing", "--platform", "cpu", "--households", "4", "--chains", "16"]


@pytest.mark.slow
def test_a_model_is_checked_and_timed(capsys, monkeypatch):
    monkeypatch.setattr(gpu, "_GROWTH", 1)  # one size, and so one compilation
    assert gpu.main(ON_THE_CPU) == 0
    printed = capsys.readouterr().out
    assert printed.count("fit seconds'") == printed.count("device gradient ms'") == 2 and "CPU: none" in printed


@pytest.mark.parametrize("error", [1e-6, np.nan])
def test_a_device_that_disagrees_fails(error, monkeypatch, capsys):
    values = iter([[np.ones(2), np.ones((2, 3)) + error], [np.ones(2), np.ones((2, 3))]] * 2)
    monkeypatch.setattr(gpu, "density_on", lambda *_: next(values))
    monkeypatch.setattr(gpu, "trajectory", lambda *_: (lambda: 0, 0))
    monkeypatch.setattr(gpu, "short_fit", lambda *_: {})
    assert gpu.main(ON_THE_CPU) == 1 and "Disagree with the CPU: [('coviewing', 4)" in capsys.readouterr().out


def test_without_a_gpu_or_time_it_says_so(capsys):
    with pytest.raises(SystemExit):
        gpu.main([])
    assert "not the gpu" in capsys.readouterr().err
    assert gpu.main([*ON_THE_CPU, "--seconds", "0"]) == 1 and "Not checked: [(" in capsys.readouterr().out


@pytest.mark.parametrize("name", gpu.PROBLEMS)
def test_each_problem_can_be_made(name):
    assert "simulated" in repr(gpu.PROBLEMS[name](12)[0])
