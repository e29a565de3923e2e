"""A likelihood shared out over devices, by JAX's `shard_map`. Each holds the rows of one run of households.

Runs differ in shape, and `shard_map` gives every device one program. So each run is traced by itself, its arrays are
packed into a row of a sharded matrix, and each device takes its own branch. The parameters are on every device.
"""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from zoo.backend.declarations import declared
from zoo.backend.messages import supplied
from zoo.errors import InputError, check_whole

DeviceChoice: TypeAlias = "str | int | Sequence[jax.Device] | None"

_AXIS = "households"


def mesh_of(devices: DeviceChoice) -> Mesh | None:
    if devices is None:
        return None
    if isinstance(devices, int | np.integer):
        check_whole("devices", devices, 1)
        if devices > jax.device_count():
            remedy = "For more on a CPU, call jax.config.update('jax_num_cpu_devices', N) before anything else."
            raise InputError(f"devices={devices} asks for more than the {jax.device_count()} that JAX has. {remedy}")
        devices = jax.devices()[:devices]
    chosen = jax.devices() if devices == "all" else devices
    is_a_list = isinstance(chosen, list | tuple) and all(isinstance(device, jax.Device) for device in chosen)
    if not is_a_list or not 0 < len(chosen) == len(set(chosen)):
        raise InputError(f'devices={devices!r} cannot be used. Give "all", a number, or a list of different devices.')
    mesh = Mesh(np.array(chosen), (_AXIS,))
    if len({device.process_index for device in mesh.devices}) < jax.process_count():
        raise InputError(f'devices={devices!r} leaves out a process. Give devices="all".')
    return mesh


def on_an_accelerator(mesh: Mesh | None) -> bool:
    chosen = jax.config.jax_default_device if mesh is None else mesh.devices[0]  # or a platform's name, or None
    return (getattr(chosen, "platform", chosen) or jax.default_backend()) != "cpu"


def in_this_process(mesh: Mesh | None) -> list[jax.Device]:
    """The devices on which it will compute."""
    if mesh is not None:
        return list(mesh.local_devices)
    chosen = jax.config.jax_default_device
    return jax.local_devices(backend=chosen)[:1] if isinstance(chosen, str | None) else [chosen]


def same_in_every_process(facts: Any) -> bool:
    if jax.process_count() == 1:
        return True
    return not np.ptp(multihost_utils.process_allgather(np.uint32(zlib.crc32(json.dumps(facts).encode()))))


def _packed(constants: list[list[np.ndarray]], kind: str, mesh: Mesh) -> Array:
    """(device, entry): each device's arrays of one type, end to end. Only this process's rows are made."""
    own = [[array for array in arrays if array.dtype.name == kind] for arrays in constants]
    width = max(sum(array.size for array in arrays) for arrays in own)

    def row(index: Any) -> np.ndarray:
        flat = np.concatenate([np.zeros(0, kind), *map(np.ravel, own[index[0].start or 0])])
        return np.pad(flat, (0, width - len(flat)))[None]

    with jax.ensure_compile_time_eval():
        return jax.make_array_from_callback((len(own), width), NamedSharding(mesh, PartitionSpec(_AXIS)), row)


def _branch(jaxpr: Any, rows: dict[str, Array], *arguments: Array) -> list[Array]:
    constants = []
    used = dict.fromkeys(rows, 0)
    for wanted in (variable.aval for variable in jaxpr.constvars):
        start = used[wanted.dtype.name]
        kind = wanted.dtype.name
        used[kind] += wanted.size
        constants.append(rows[kind][0, start : used[kind]].reshape(wanted.shape))
    return jax.core.eval_jaxpr(jaxpr, constants, *arguments)


def over_households(
    log_likelihood: Callable[[dict[str, Array], slice], Array],
    count: int,
    own: Mapping[str, Array],
    common: Mapping[str, Array],
) -> Array:
    """Evaluate a log-likelihood that takes many households at once, so that `devices=` can share them out.

    A model needs this only for `zoo.fit(..., devices=)`. Without that argument it makes one call, for all households.

    Parameters
    ----------
    log_likelihood
        A function of the parameters and of a slice of the households, which returns each one's log-likelihood, times
        any weight. Their total will do, but a fit can then not allow for weights or clusters in its intervals.
        The parameters are `common` and their part of `own`, with households moved to the last axis, along which
        JAX computes fastest. It must take all that is sampled from this argument.
    count
        The number of households.
    own
        The households' parameters, as `zoo.households` gives them.
    common
        The parameters that all households share.

    Returns
    -------
    jax.Array
        The value to pass to `numpyro.factor`.
    """

    def term(parameters: tuple[dict[str, Array], dict[str, Array]], run: slice) -> Array:
        return log_likelihood({name: values[..., run] for name, values in parameters[0].items()} | parameters[1], run)

    if not declared().wants_likelihood or numpyro.get_mask() is False:
        return jnp.zeros(())
    parameters = {name: jnp.moveaxis(values, 0, -1) for name, values in own.items()}, dict(common)
    mesh = supplied("mesh")
    return term(parameters, slice(0, count)) if mesh is None else _summed(term, parameters, count, mesh)


def _summed(term: Callable[[Any, slice], Array], parameters: Any, households: int, mesh: Mesh) -> Array:
    if households < mesh.size:
        raise InputError(f"There are {households} households for {mesh.size} devices. Use fewer devices.")
    declared().is_shared_out = True
    leaves, structure = jax.tree.flatten(parameters)
    leaves = [jnp.asarray(leaf, dtype=float) for leaf in leaves]

    def of_run(run: slice, leaves: list[Array]) -> Array:
        return term(jax.tree.unflatten(structure, leaves), run).sum()

    # Each differentiates its own term, or every device would need room for the intermediates of all the branches.
    runs = pairwise(households * at // mesh.size for at in range(mesh.size + 1))
    traced: list[Any] = [jax.make_jaxpr(jax.value_and_grad(partial(of_run, slice(*run))))(leaves) for run in runs]
    constants = [
        [
            np.asarray(constant, variable.aval.dtype)
            for constant, variable in zip(run.consts, run.jaxpr.constvars, strict=True)
        ]
        for run in traced
    ]
    rows = {
        kind: _packed(constants, kind, mesh) for kind in {constant.dtype.name for run in constants for constant in run}
    }
    branches = [partial(_branch, run.jaxpr) for run in traced]

    @partial(
        jax.shard_map,
        mesh=mesh,
        in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
        out_specs=PartitionSpec(),
        check_vma=False,
    )
    def value_and_slopes(rows: dict[str, Array], leaves: list[Array]) -> list[Array]:
        return jax.lax.psum(jax.lax.switch(jax.lax.axis_index(_AXIS), branches, rows, *leaves), _AXIS)

    @jax.custom_vjp
    def total(rows: dict[str, Array], leaves: list[Array]) -> Array:
        return value_and_slopes(rows, leaves)[0]

    def forward(rows: dict[str, Array], leaves: list[Array]) -> tuple[Array, list[Array]]:
        value, *slopes = value_and_slopes(rows, leaves)
        return value, slopes

    total.defvjp(forward, lambda slopes, weight: (None, [weight * slope for slope in slopes]))
    return total(rows, leaves)
