import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import zoo
from tests.small import MADE
from zoo.hierarchical.effects import NOISE
from zoo.numerics import gathers
from zoo.sampling.problem import Problem
from zoo.sampling.quadratics import Approximations, Spread

pytestmark = [pytest.mark.brief, pytest.mark.slow]


def start(*arguments):
    command = [sys.executable, "-m", "tests.backend.on_devices", *map(str, arguments)]
    process = subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, text=True)
    if hasattr(os, "sched_setaffinity"):  # processes that wait for each other are slow on a worker's one core
        os.sched_setaffinity(process.pid, os.sched_getaffinity(os.getppid()))
    return process


def printed(*processes):
    try:
        found = [each.communicate(timeout=900)[0] for each in processes]
    finally:
        for each in processes:
            each.kill()
    assert not any(each.returncode for each in processes), found
    return found


def test_three_devices_give_the_density_and_gradient_of_one():
    assert printed(start(3))[0].count("a device holds") == 5


def test_two_processes_hold_a_share_each_and_return_the_same_fit(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    first, second = printed(*(start(1, address, process, tmp_path) for process in range(2)))
    assert re.findall("draws sum to .*", first) == re.findall("draws sum to .*", second) != []
    assert "The processes differ" in first and "The processes differ" in second


def for_cuda(function, *arguments):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()


@pytest.mark.parametrize("name", MADE)
def test_the_gradient_lowers_for_cuda_without_a_callback_a_solver_or_a_long_sort(name, x64, monkeypatch):
    monkeypatch.setattr(gathers, "on_an_accelerator", lambda _: True)
    data, options = MADE[name]()
    target = Problem.of(getattr(zoo, name).model, data, None, options).target
    for population in target.declared.plates:
        flat = Approximations.flat(np.zeros(target.shapes[NOISE][::-1]))
        spread = Spread(flat.centre, np.eye(flat.centre.shape[-1]) * np.ones((flat.centre.shape[1], 1, 1)))
        target = target.with_geometry(flat.geometry(spread, population.factor is not None))
    vectorised = jax.vmap(lambda energy, position: energy.inline(position), (None, 0))
    text = for_cuda(vectorised, target.energy, np.zeros((4, target.size)))
    assert "f64" in text and not re.search(r"custom_call @\w*callback", text)
    assert "cusolver" not in text and "stablehlo.sort" not in text
    # XLA sorts the places of a scatter that may repeat one. None may be as long as the rows of data.
    scatters = re.findall(r'"stablehlo.scatter".*?unique_indices = (\w+).*?\}\) : \(.*?, tensor<(\d*)', text, re.S)
    assert max((int(places or 1) for unique, places in scatters if unique == "false"), default=0) < 100


def test_a_host_callback_would_be_noticed():
    assert "stablehlo.sine" in for_cuda(jax.numpy.sin, np.zeros(2, np.float32))
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform cuda"):
        for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.zeros(2, np.float32))
