"""General samplers: NumPyro's NUTS, nutpie and BlackJAX. Each aims at the acceptance rate that our warm-up chose.

On the bare model they are what a user would run in our place. In our coordinates they get our pilot, geometry, starting
points and compiled gradient, and are charged for them, so the only difference is how they adapt and step.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from joblib import cpu_count
from numpyro.infer import MCMC, NUTS
from threadpoolctl import threadpool_limits

from zoo.backend.precision import in_64_bits
from zoo.backend.programs import Program, as_program, compiler_options, on_every_core
from zoo.sampling import fitting, starts
from zoo.sampling.plan import Plan, log_jacobian, placing
from zoo.sampling.problem import Problem
from zoo.sampling.settings import Settings

_CHAINS = 4


class Asked(NamedTuple):
    seed: int
    draws: int
    target_accept: float


class Found(NamedTuple):
    draws: Any  # (chain, draw, coordinate), or the population's sites
    divergences: int
    sampling: float  # the seconds after warm-up, taken to be in proportion to its gradients or its draws


def _by_nutpie(density: Program, plan: Plan, asked: Asked) -> Found:
    """With its low-rank adaptation of the mass matrix."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    @in_64_bits
    def at(moved: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(moved)
        return float(value), np.asarray(gradient)

    chains, size = plan.starts.shape
    first_points = iter(np.tile(plan.starts, (100, 1)))
    at(plan.starts[0])
    model = from_pyfunc(
        size,
        lambda: at,
        lambda *_: lambda moved: {"moved": moved.copy()},
        [np.dtype("float64")],
        [(size,)],
        ["moved"],
        make_initial_point_fn=lambda _: next(first_points),
    )
    began = time.perf_counter()
    settings = {"chains": chains, "cores": cpu_count(), "adaptation": "low_rank", "progress_bar": False}
    found = nutpie.sample(model, **asked._asdict(), **settings)
    seconds = time.perf_counter() - began
    stats = found["sample_stats"]
    steps = int(stats["n_steps"].sum())
    before = int(found["warmup_sample_stats"]["n_steps"].sum())
    return Found(found["posterior"]["moved"].values, int(stats["diverging"].sum()), seconds * steps / (steps + before))


def _by_blackjax(density: Program, plan: Plan, asked: Asked) -> Found:
    """NUTS after 300 steps of window adaptation, each chain one compiled call in a thread."""
    import blackjax

    def chain(density: Program, start: Array, key: Array) -> tuple[Array, ...]:
        @jax.custom_vjp
        def log_density(moved: Array) -> Array:
            return density.inline(moved)[0]

        log_density.defvjp(density.inline, lambda gradient, weight: (weight * gradient,))
        forget = blackjax.adaptation.base.get_filter_adapt_info_fn(info_keys={"num_integration_steps"})
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, target_acceptance_rate=asked.target_accept, adaptation_info_fn=forget
        )
        first, second = jax.random.split(key)
        (state, tuned), warmup = adaptation.run(first, start, num_steps=300)

        def step(state: Any, key: Array) -> tuple[Any, tuple[Array, ...]]:
            state, info = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent, info.num_integration_steps)

        return *jax.lax.scan(step, state, jax.random.split(second, asked.draws))[1], warmup.info.num_integration_steps

    keys = jax.random.split(jax.random.key(asked.seed), len(plan.starts))
    run = jax.jit(chain, compiler_options=compiler_options()).lower(density, plan.starts[0], keys[0]).compile()
    began = time.perf_counter()
    found = on_every_core(lambda at: jax.device_get(run(density, plan.starts[at], keys[at])), range(len(keys)))
    seconds = time.perf_counter() - began
    moved, *counts = zip(*found, strict=True)
    divergences, steps, before = (int(np.sum(each)) for each in counts)
    return Found(np.array(moved), divergences, seconds * steps / (steps + before))


def _on_our_gradient(
    sampler: Callable[[Program, Plan, Asked], Found], is_bare: bool, problem: Problem, asked: Asked
) -> Found:
    rng = np.random.default_rng(asked.seed)
    pilot = None if is_bare else fitting._pilot(problem, rng)
    if is_bare:
        plan = starts.plan_from_random_points(problem.target, _CHAINS, rng)
    else:
        plan, _ = fitting._plan(problem, pilot, Settings(), rng, fitting.planning)
    target = problem.target if pilot is None else pilot.target
    to_position = placing(target, plan.mass, plan.scales, plan.following)
    energy = target.energy
    sites = target.sites

    def with_gradient(moved: Array) -> tuple[Array, Array]:
        (position, volume), back = jax.vjp(lambda at: (to_position(at), log_jacobian(to_position, at)), moved)
        value, gradient = energy.inline(position)
        return volume - value, back((-gradient, 1.0))[0]

    def population(moved: Array) -> dict[str, Array]:
        found = sites.inline(to_position(moved))
        return {name: each for name, each in found.items() if name not in problem.own_sites}

    moved, *facts = sampler(as_program(with_gradient, plan.starts[0]), plan, asked)
    found = as_program(population, plan.starts[0]).at_each(moved.reshape(-1, moved.shape[-1]))
    return Found({name: each.reshape(*moved.shape[:2], *each.shape[1:]) for name, each in found.items()}, *facts)


def _by_numpyro(problem: Problem, asked: Asked) -> Found:
    """Its own driver, with 500 steps of warm-up and a device for each chain."""
    kernel = NUTS(problem.target.model, target_accept_prob=asked.target_accept)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=asked.draws, num_chains=_CHAINS, progress_bar=False)
    began = time.perf_counter()
    mcmc.run(jax.random.key(asked.seed))
    sites = jax.device_get(mcmc.get_samples(group_by_chain=True))
    seconds = time.perf_counter() - began
    divergences = int(mcmc.get_extra_fields()["diverging"].sum())
    wanted = {name: sites[name] for name in problem.target.reported if name not in problem.own_sites}
    # Its warm-up's gradients are not recorded. This share is too high if anything, which favours it.
    return Found(wanted, divergences, seconds * asked.draws / (500 + asked.draws))


NUMPYRO = "NumPyro's NUTS, bare model"
SAMPLERS = {
    NUMPYRO: _by_numpyro,
    "nutpie, bare model": partial(_on_our_gradient, _by_nutpie, True),
    "nutpie, our coordinates": partial(_on_our_gradient, _by_nutpie, False),
    "BlackJAX, our coordinates": partial(_on_our_gradient, _by_blackjax, False),
}


@in_64_bits
def population_by(sampler: str, model: Callable, data: Any, priors: Any, options: dict, asked: Asked) -> Found:
    problem = Problem.of(model, data, priors, options)
    with threadpool_limits(1):
        sites, *facts = SAMPLERS[sampler](problem, asked)
    return Found(problem.posterior(sites), *facts)
