import _thread
import signal
import threading
import time

import jax
import pytest

from zoo.backend import programs
from zoo.backend.programs import compiled, on_every_core


@pytest.mark.parametrize(
    "run", [lambda work: on_every_core(work, [0]), lambda work: compiled(work)(0)], ids=["sampling", "compiling"]
)
def test_ctrl_c_is_noticed_though_it_wakes_no_wait(run):
    """`interrupt_main` only sets a flag, which is all that Ctrl-C does on Windows."""
    released, ended = threading.Event(), threading.Event()

    def work(_):
        time.sleep(0.05)  # so that the main thread is waiting
        _thread.interrupt_main()
        released.wait(20)
        ended.set()

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(work)
        assert not ended.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGINT, inherited)


@pytest.mark.parametrize("device", [None, "cpu", "first"])
def test_threads_have_the_callers_default_device(device):
    device = jax.devices()[0] if device == "first" else device
    with jax.default_device(device):
        assert on_every_core(lambda _: jax.config.jax_default_device, range(3)) == [device] * 3


@pytest.mark.on_lowest
def test_a_gpu_is_asked_to_add_in_a_fixed_order_unless_the_user_says_otherwise(monkeypatch):
    wanted = {"xla_gpu_deterministic_ops": True, "xla_gpu_enable_scatter_determinism_expander": True}
    assert programs.compiler_options().items() >= wanted.items()  # so this XLA knows both
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_deterministic_ops=false")
    assert "xla_gpu_deterministic_ops" not in programs.compiler_options.__wrapped__()


def test_the_compilers_options_are_tried_on_the_main_device_whatever_the_first_fit_runs_on(monkeypatch):
    tried_on = set()
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda _: tried_on.add(jax.config.jax_default_device))
    with jax.default_device("cpu"):
        programs.compiler_options.__wrapped__()
    assert tried_on == {None}
