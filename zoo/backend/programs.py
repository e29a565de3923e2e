"""Functions with their data turned into arguments, so that equal shapes share one compilation.

A model may close over anything and compute with NumPy or pandas. Tracing it lifts out the arrays that it
used; the text of what is left identifies the program exactly, so nothing stale can be reused.
"""

import gc
import hashlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from joblib import cpu_count

T = TypeVar("T")
R = TypeVar("R")

_REMEMBERED = 64
_MAPS, _MOST_MAPS = Path("/proc/self/maps"), 35_000  # the usual limit is 65,530
_IN_ONE_CALL, _BYTES_IN_ONE_CALL = 16, 32e6  # rows, and what their arguments may take
_SECONDS_OF_A_WAIT = 0.1  # on Windows, Ctrl-C is noticed only between waits
_SEEN: deque["_Code"] = deque(maxlen=_REMEMBERED)


_WANTED = {
    "xla_cpu_prefer_vector_width": 512,  # it stops at 256 bits otherwise
    "xla_cpu_experimental_ynn_fusion_type": "",  # that library is several times slower at short sums
    "xla_disable_hlo_passes": "cse_barrier_expander",  # older versions drop our barriers before they fuse loops
    "xla_gpu_deterministic_ops": True,  # else a GPU adds a gradient's terms in any order, and a seed repeats nothing
    "xla_gpu_enable_scatter_determinism_expander": True,  # by sorting them, and not by a loop over each
}


@cache
def compiler_options() -> dict[str, Any]:
    """An XLA that lacks an option, or cannot do without the pass, goes without that one. XLA_FLAGS overrides any."""

    def works(name: str) -> bool:
        trial = jax.jit(jax.lax.optimization_barrier, compiler_options={name: _WANTED[name]})
        try:
            with jax.default_device(None):  # a GPU needs that pass, and may be used after a fit on the CPU
                trial.lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            return False
        return True

    flags = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in _WANTED.items() if name not in flags and works(name)}


def compiled(function: Callable, static: tuple[str, ...] = ()) -> Callable:
    """`jax.jit` with the compiler's options that suit our models. Not for use inside other jitted code."""
    jitted = cache(lambda: jax.jit(function, static_argnames=static, compiler_options=compiler_options()))

    def call(*args: Any, **kwargs: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            return jitted()(*args, **kwargs)
        # Only this thread hears Ctrl-C, and it could not while it was compiling.
        return awaited(begun(lambda: jitted()(*args, **kwargs)))

    return call


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """A function and its arrays. Call it from Python, or pass it to jitted code and use `inline` there."""

    code: Callable = field(metadata={"static": True})
    constants: list
    given: tuple = ()  # leading arguments, already supplied

    def inline(self, *arguments: Any) -> Any:
        return self.code(self.constants, *self.given, *arguments)

    def __call__(self, *arguments: Any) -> Any:
        return _call(self, *arguments)

    @property
    def spans_devices(self) -> bool:
        """Such calls must reach all the devices in the same order, so they cannot come from several threads."""
        return any(len(constant.sharding.device_set) > 1 for constant in self.constants)

    def giving(self, *arguments: Any) -> "Program":
        return Program(self.code, self.constants, jax.device_put(arguments))

    def at_one(self, *arguments: np.ndarray) -> Any:
        """The result of a call, by the code that `at_each` compiles."""
        return jax.tree.map(itemgetter(0), self.at_each(*(np.asarray(argument)[None] for argument in arguments)))

    def at_each(self, *arguments: Any) -> Any:
        """The results for each row of the arguments, on every core.

        Several rows share a call, since the system can take as long to supply a call's memory as the call takes.
        """
        rows = len(jax.tree.leaves(arguments)[0])
        each_row = sum(argument[0].nbytes for argument in jax.tree.leaves(arguments))
        room = int(np.clip(_BYTES_IN_ONE_CALL // max(each_row, 1), 1, _IN_ONE_CALL))
        calls = min(rows, cpu_count() * -(-rows // (cpu_count() * room)))

        def call(chosen: np.ndarray) -> Any:
            padded = jax.tree.map(lambda values: values[np.resize(chosen, room)], arguments)  # one compilation
            return jax.tree.map(lambda result: np.asarray(result)[: len(chosen)], _call_rows(self, len(chosen), padded))

        results = on_every_core(call, np.array_split(np.arange(rows), calls), self.spans_devices)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


def _first_rows(program: Program, count: int, arguments: tuple) -> Any:
    def at(row: int) -> Any:
        return program.inline(*jax.tree.map(lambda values: values[row], arguments))

    def fill(row: int, results: Any) -> Any:
        return jax.tree.map(lambda every, one: every.at[row].set(one), results, at(row))

    room = len(jax.tree.leaves(arguments)[0])
    empty = jax.tree.map(lambda one: jnp.zeros((room, *one.shape), one.dtype), jax.eval_shape(at, 0))
    return jax.lax.fori_loop(0, count, fill, empty)


_call = compiled(Program.inline)
_call_rows = compiled(_first_rows)


class _Code(NamedTuple):
    run: Callable  # it takes the arrays as a first argument
    outline: int  # quick to find, and equal for equal code
    digest: Callable[[], bytes]  # equal only for equal code, at the cost of lowering it


def _lifted(function: Callable, *example: Any) -> tuple[_Code, list]:
    """`function` without its arrays, and those arrays."""
    traced, result = jax.make_jaxpr(function, return_shape=True)(*example)
    jaxpr = traced.jaxpr
    structure = jax.tree.structure(result)
    constants = list(traced.consts)

    @partial(jax.jit, keep_unused=True)  # so that the text also says which constant goes where
    def run(constants: list, *arguments: Any) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(arguments)))

    shapes = jax.eval_shape(lambda *parts: parts, constants, *example)
    outline = jax.config.jax_enable_x64, str(shapes), *(step.primitive.name for step in jaxpr.eqns)
    digest = cache(lambda: hashlib.sha256(f"{structure}{run.lower(*shapes).as_text()}".encode()).digest())
    return _Code(run, hash(outline), digest), constants


def fingerprint(function: Callable, *example: Any) -> str:
    """It changes with the function's code, and with any number that the function uses."""
    code, constants = _lifted(function, *example)
    digest = hashlib.sha256(code.digest())
    for constant in constants:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()


def _is_crowded() -> bool:
    """JAX keeps all that it compiles, each kernel in memory maps of its own, and Linux ends a process with too many."""
    return _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > _MOST_MAPS


def as_program(function: Callable, *example: Any) -> Program:
    """`function`, for arguments shaped like `example`."""
    code, constants = _lifted(function, *example)
    constants = [constant if isinstance(constant, jax.Array) else jax.device_put(constant) for constant in constants]
    same = [seen for seen in list(_SEEN) if seen.outline == code.outline and seen.digest() == code.digest()]
    if same:
        _SEEN.remove(code := same[0])
    elif _is_crowded():
        jax.clear_caches()
        gc.collect()
    _SEEN.append(code)
    return Program(code.run, constants)


def begun(work: Callable[[], R]) -> Future[R]:
    """In a thread that does not keep Python from ending.

    It has this thread's precision and default device, since JAX holds both settings for each thread apart.
    """
    device = jax.config.jax_default_device
    has_64_bits = jax.config.jax_enable_x64
    future = Future[R]()

    def run() -> None:
        try:
            with jax.default_device(device), jax.enable_x64(has_64_bits):
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
    return future


def awaited(future: Future[R]) -> R:
    while not future.done():
        wait([future], _SECONDS_OF_A_WAIT)
    return future.result()


def on_every_core(function: Callable[[T], R], items: Iterable[T], in_turn: bool = False) -> list[R]:
    """Map in threads. Compiled code releases the interpreter lock, so this needs no extra JAX devices.

    `function` must not run a NumPyro model, whose stack of handlers is global.
    """
    if in_turn:
        return list(map(function, items))
    waiting = deque(enumerate(items))
    results = dict[int, R]()

    def work() -> None:
        while True:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            results[place] = function(item)

    workers = [begun(work) for _ in range(min(len(waiting), cpu_count()))]
    try:
        while not all(worker.done() for worker in workers):
            for worker in wait(workers, _SECONDS_OF_A_WAIT, FIRST_EXCEPTION).done:
                worker.result()
    finally:
        waiting.clear()
    for worker in workers:
        worker.result()
    return [results[place] for place in range(len(results))]
