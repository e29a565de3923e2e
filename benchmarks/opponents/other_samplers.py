"""nutpie and BlackJAX on the density that our chains sample.

They get our pilot, geometry, starting points and compiled gradient, and are charged for them. So the only difference
is how they adapt and step.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from zoo.backend.precision import in_64_bits
from zoo.backend.programs import Program, as_program, compiler_options, on_every_core
from zoo.sampling import fitting
from zoo.sampling.plan import Plan, placing
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings


class Found(NamedTuple):
    draws: Any  # (chain, draw, coordinate), or the population's sites
    divergences: int
    gradients: int  # after warm-up
    sampling: float  # the seconds after warm-up, taken to be in proportion to those gradients


Sampler = Callable[[Program, Plan, int, int], Found]  # from a density with its gradient, a plan, a seed and a count


def by_nutpie(density: Program, plan: Plan, seed: int, draws: int) -> Found:
    """At its own defaults."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    @in_64_bits
    def at(moved: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(moved)
        return float(value), np.asarray(gradient)

    chains, size = plan.starts.shape
    starts = iter(np.tile(plan.starts, (100, 1)))
    at(plan.starts[0])
    model = from_pyfunc(
        size,
        lambda: at,
        lambda *_: lambda moved: {"moved": moved.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["moved"],
        make_initial_point_fn=lambda _: next(starts),
    )
    began = time.perf_counter()
    found = nutpie.sample(model, draws=draws, chains=chains, cores=cpu_count(), seed=seed, progress_bar=False)
    seconds = time.perf_counter() - began
    stats = found["sample_stats"]
    steps = int(stats["n_steps"].sum())
    before = int(found["warmup_sample_stats"]["n_steps"].sum())
    return Found(
        found["posterior"]["moved"].values, int(stats["diverging"].sum()), steps, seconds * steps / (steps + before)
    )


def by_blackjax(density: Program, plan: Plan, seed: int, draws: int) -> Found:
    """NUTS after 300 steps of window adaptation, each chain one compiled call in a thread."""
    import blackjax

    def chain(density: Program, start: Array, key: Array) -> tuple[Array, ...]:
        @jax.custom_vjp
        def log_density(moved: Array) -> Array:
            return density.inline(moved)[0]

        log_density.defvjp(density.inline, lambda gradient, weight: (weight * gradient,))
        forget = blackjax.adaptation.base.get_filter_adapt_info_fn(info_keys={"num_integration_steps"})
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density, adaptation_info_fn=forget)
        first, second = jax.random.split(key)
        (state, tuned), warmup = adaptation.run(first, start, num_steps=300)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, ...]]:
            state, info = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent, info.num_integration_steps)

        return *jax.lax.scan(step, state, jax.random.split(second, draws))[1], warmup.info.num_integration_steps

    keys = jax.random.split(jax.random.key(seed), len(plan.starts))
    run = jax.jit(chain, compiler_options=compiler_options()).lower(density, plan.starts[0], keys[0]).compile()
    began = time.perf_counter()
    found = on_every_core(lambda at: jax.device_get(run(density, plan.starts[at], keys[at])), range(len(keys)))
    seconds = time.perf_counter() - began
    moved, *counts = zip(*found, strict=True)
    divergences, steps, before = (int(np.sum(each)) for each in counts)
    return Found(np.array(moved), divergences, steps, seconds * steps / (steps + before))


SAMPLERS = {"nutpie": by_nutpie, "BlackJAX": by_blackjax}


@in_64_bits
def population_by(
    sampler: Sampler, model: Callable, data: Any, priors: Any, options: dict, seed: int, draws: int
) -> Found:
    problem = Problem.of(model, data, priors, options)
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        pilot = fitting._pilot(problem, rng)
        plan, *_ = fitting._plan(problem, pilot, Settings(4, draws, seed, False), rng, by_gibbs=False)
        target = problem.target if pilot is None else pilot.target
        to_position = placing(target, plan.mass)
        energy = target.energy
        sites = target.sites

        def with_gradient(moved: Array) -> tuple[Array, Array]:
            position, back = jax.vjp(to_position, moved)
            value, gradient = energy.inline(position)
            return -value, -back(gradient)[0]

        def population(moved: Array) -> dict[str, Array]:
            found = sites.inline(to_position(moved))
            return {name: each for name, each in found.items() if name not in problem.own_sites}

        moved, *facts = sampler(as_program(with_gradient, plan.starts[0]), plan, seed, draws)
        found = as_program(population, plan.starts[0]).at_each(moved.reshape(-1, moved.shape[-1]))
    shaped = {name: each.reshape(*moved.shape[:2], *each.shape[1:]) for name, each in found.items()}
    return Found(problem.posterior(shaped), *facts)
