"""What a gradient costs as the sampler runs it."""

import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

from zoo.backend.precision import in_64_bits
from zoo.backend.programs import Program, compiler_options
from zoo.sampling.pilot import with_flat_geometry
from zoo.sampling.target import Target

_STEPS = 31


def as_sampled(model: Callable) -> Target:
    """With a flat geometry, which costs what a fitted one does."""
    target = Target.of(model)
    return with_flat_geometry(target) if target.declared.plates else target


@in_64_bits
def trajectory(model: Callable) -> tuple[Callable, int]:
    """A trajectory of the sampler's gradients, and the bytes that it reads, writes and works in.

    The sampler gets its memory from the system once a trajectory, which a lone gradient would pay for each time.
    """
    energy, position = (target := as_sampled(model)).energy, np.zeros(target.size)

    def steps(energy: Program, start: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, _STEPS, lambda _, at: at - 1e-9 * energy.inline(at)[1], start)

    code = jax.jit(steps, compiler_options=compiler_options()).lower(energy, position).compile()
    memory = code.memory_analysis()
    sizes = memory.argument_size_in_bytes, memory.output_size_in_bytes, memory.temp_size_in_bytes
    return partial(code, energy, jax.device_put(position)), sum(sizes)


@in_64_bits
def costs(gradients: dict[object, tuple[Callable, int]]) -> pd.DataFrame:
    """Timed in turns, so that a busy moment slows all alike."""
    calls, times = [call for call, _ in gradients.values()], np.zeros((5, len(gradients)))
    for turn, at in np.ndindex(times.shape):
        began = time.perf_counter()
        jax.block_until_ready(calls[at]())
        times[turn, at] = time.perf_counter() - began
    columns = {"ms": 1000 * np.median(times, axis=0) / _STEPS, "MB": [size / 1e6 for _, size in gradients.values()]}
    return pd.DataFrame(columns, list(gradients))
