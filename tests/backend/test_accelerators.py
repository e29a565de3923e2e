"""What is decided by the kind of device, with stand-ins for GPUs."""

from types import SimpleNamespace

import jax
import pytest

import zoo
from tests.sampling.normal_panel import DATA, model
from zoo.backend import devices
from zoo.sampling.memory import within_memory
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings


def test_the_default_device_decides_whether_a_fit_is_on_an_accelerator(monkeypatch):
    cpu = jax.devices("cpu")[0]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert devices.on_an_accelerator(None) and not devices.on_an_accelerator(devices.mesh_of([cpu]))
    for chosen in (cpu, "cpu"):
        with jax.default_device(chosen):
            assert not devices.on_an_accelerator(None) and devices.in_this_process(None) == [cpu]


def test_a_fit_too_large_for_the_devices_memory_is_refused(monkeypatch, x64):
    problem = Problem.of(model, DATA, None, {})
    gpu = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 10**10, "bytes_in_use": 10**10 - 10**6})
    within_memory(problem, Settings(chains=256, draws=4))  # a CPU reports no memory of its own
    monkeypatch.setattr(devices, "in_this_process", lambda _: [gpu])
    with pytest.raises(zoo.InputError, match="Run fewer chains"):
        within_memory(problem, Settings(chains=256, draws=4))
    within_memory(problem, Settings(chains=4, draws=4))
    within_memory(problem, Settings(chains=256, draws=4, memory_gb=8))
