"""Run by test_devices.py, since JAX's devices are set once a process: DEVICES [ADDRESS PROCESS FOLDER]"""

import sys
import warnings

import jax
import numpy as np

import zoo
from tests.sampling import normal_panel
from tests.small import MADE
from zoo.backend.devices import mesh_of
from zoo.sampling.problem import Problem

UNEVEN = {"audience": [151], "partners": [26]}  # so that no count of households divides by three


def compare_with_one_device(model, data, options):
    """The share of all the rows' bytes that this process holds."""
    alone = Problem.of(model, data, None, options).target
    position = 0.1 * np.random.default_rng(0).normal(size=alone.size)
    expected = alone.energy(position)
    energy = Problem.of(model, data, None, options, mesh_of("all")).target.energy
    for found, wanted in zip(energy(position), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9, equal_nan=False)
    return (
        sum(each.addressable_shards[0].data.nbytes for each in energy.constants)
        / sum(each.nbytes for each in alone.energy.constants),
        [each for each in energy.constants if not each.is_fully_replicated],
    )


def every_model():
    for name, make in MADE.items():
        share, _ = compare_with_one_device(getattr(zoo, name).model, *make(*UNEVEN.get(name, ())))
        print(f"{name}: a device holds {share:.2f} of what one alone does")
        assert share < 0.7, name


def two_processes(folder):
    share, rows = compare_with_one_device(zoo.coviewing.model, *MADE["coviewing"]())
    assert share < 0.7 and rows and all(len(each.addressable_shards) == 1 < each.shape[0] for each in rows), share
    settings = {"priors": {"level_scale": 0.7}, "chains": 2, "devices": "all", "progress": False, "checkpoint": folder}
    zoo.fit(normal_panel.model, normal_panel.DATA, draws=100, **settings)
    jax.experimental.multihost_utils.sync_global_devices("the checkpoint is written")
    level = zoo.fit(normal_panel.model, normal_panel.DATA, draws=300, **settings)["posterior"]["level"]
    mean, sd = (each[1:] for each in normal_panel.exact(0.7))
    assert np.abs((level.mean(["chain", "draw"]) - mean) / sd).max() < 0.2
    print(f"draws sum to {float(level.sum())!r}")
    try:
        zoo.fit(normal_panel.model, normal_panel.DATA, seed=jax.process_index(), **settings)
    except zoo.InputError as error:
        print(error)


if __name__ == "__main__":
    warnings.simplefilter("ignore", zoo.FitWarning)
    jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
    jax.config.update("jax_enable_x64", True)
    if len(sys.argv) == 2:
        every_model()
    else:
        here = {"coordinator_bind_address": sys.argv[2], "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(sys.argv[2], 2, int(sys.argv[3]), **here)
        two_processes(sys.argv[4])
