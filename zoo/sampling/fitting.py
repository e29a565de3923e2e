"""From a model and its data to a DataTree of draws."""

import inspect
import json
import math
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.backend import devices
from zoo.errors import InputError
from zoo.priors.sets import PriorChoice
from zoo.priors.specs import in_words
from zoo.results.mixing import flattened, mixing, smallest_ess
from zoo.sampling import approximation, starts
from zoo.sampling.chains import WINDOWS, Chains, Draws
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.memory import check_memory
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan
from zoo.sampling.planning import plan_from_pilot, refitted
from zoo.sampling.problem import Problem
from zoo.sampling.progress import Progress
from zoo.sampling.settings import Settings

_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.2, 3.0  # of the draws, on the way to a target ESS


def _pilot(problem: Problem, rng: np.random.Generator) -> Pilot | None:
    target = problem.target
    has_geometry = len(target.declared.hierarchies) == 1 and "geometry" in inspect.signature(target.model).parameters
    return Pilot(target, rng) if has_geometry else None


def _from_best_mode(problem: Problem, chains: int, rng: np.random.Generator) -> tuple[Plan, list[dict]]:
    _, hooks, data, options, target = problem
    admissible = partial(getattr(hooks, "admissible", lambda *_, **__: True), data=data, options=options)
    plan, rivals = starts.plan_from_best_mode(target, chains, rng, admissible)
    # A mode cannot be compared with draws that were moved.
    return plan, [] if hasattr(hooks, "tidy") else [rival._asdict() for rival in rivals]


def _plan(
    problem: Problem, pilot: Pilot | None, settings: Settings, rng: np.random.Generator
) -> tuple[Plan, list[dict], np.ndarray]:
    """With any rival modes, and the chains' seeds."""
    hooks, chains, rivals = problem.hooks, settings.chains, list[dict]()
    if pilot is not None:
        plan = plan_from_pilot(pilot, chains, getattr(hooks, "TRAJECTORY", None))
    elif hasattr(hooks, "admissible") or getattr(hooks, "STARTS_FROM_BEST_MODE", False):
        plan, rivals = _from_best_mode(problem, chains, rng)
    else:
        plan = starts.plan_from_random_points(problem.target, chains, rng)
    advised = hooks.tuning(problem.data) if hasattr(hooks, "tuning") else {}
    if settings.max_tree_depth is not None:  # only NUTS has a tree
        advised |= {"trajectory": None, "stiffness": 0.0}
    plan = plan._replace(tuning=plan.tuning._replace(**advised | settings.tuning))
    return plan, rivals, rng.integers(2**62, size=(WINDOWS, chains))


def _checkpoint(problem: Problem, settings: Settings, vectorise: bool) -> Checkpoint:
    if settings.checkpoint is None:
        return Checkpoint()
    decisive = ("seed", "chains", "warmup", "target_accept", "max_tree_depth", "thin_households")
    identity = {
        "model": problem.name,
        "versions of JAX and NumPyro": [version("jax"), version("numpyro")],
        "options": problem.options,
        "priors": problem.target.declared.priors,
        **{f"setting of {name}": settings.asked.get(name) for name in decisive},
        "setting of vectorise": vectorise,
        "data, or the model's code": problem.target.fingerprint(),
    }
    # What is not plain data reaches the fingerprint, through the density.
    written = {name: json.dumps(each, sort_keys=True, default=lambda _: None) for name, each in identity.items()}
    return Checkpoint.open(settings.checkpoint, written)


def _until_enough(problem: Problem, chains: Chains, settings: Settings, shown: Progress) -> Draws:
    kept = chains.draw(count := settings.draws)
    while settings.target_ess is not None and count < settings.most_draws:
        population = problem.posterior(
            {name: each for name, each in kept.sites.items() if name not in problem.own_sites}
        )
        ess = smallest_ess(mixing(flattened(population))).min()
        if ess >= settings.target_ess:
            break
        growth = np.clip(_MARGIN * settings.target_ess / max(ess, 1), _LEAST_GROWTH, _MOST_GROWTH)
        more = min(settings.most_draws, math.ceil(growth * count)) - count
        shown.say(f"The smallest ESS is {ess:,.0f} after {count:,} draws a chain. Taking {more:,} more.")
        shown.expect(settings.chains * more)
        kept = chains.draw(count := count + more)
    return kept


def _by_chains(problem: Problem, settings: Settings, thinned: dict[str, int], shown: Progress) -> tuple[Draws, dict]:
    vectorise = devices.on_an_accelerator() if settings.vectorise is None else bool(settings.vectorise)
    checkpoint, rng = _checkpoint(problem, settings, vectorise), np.random.default_rng(settings.seed)
    shown.say("Taking up the checkpoint" if checkpoint.read("plan_0") else "Compiling, and finding starting points")
    pilot = _pilot(problem, rng)
    plan, rivals, seeds = checkpoint.kept("plan_0", partial(_plan, problem, pilot, settings, rng))
    shown.expect(settings.chains * (plan.tuning.warmup + settings.draws))
    chains = Chains(problem.target if pilot is None else pilot.target, plan, checkpoint, shown.step, vectorise)
    chains.warm_up(seeds, partial(refitted, pilot), thinned)  # type: ignore[arg-type]
    kept = _until_enough(problem, chains, settings, shown)
    sampler = {"chains": settings.chains, "draws": kept.statistics["lp"].shape[1], "vectorised": vectorise}
    return kept, {"sampler": sampler | plan.tuning._asdict(), "rival_modes": rivals}


def _approximately(
    problem: Problem, settings: Settings, thinned: dict[str, int], shown: Progress
) -> tuple[Draws, dict]:
    rng, rivals = np.random.default_rng(settings.seed), list[dict]()
    shown.say("Compiling, and fitting the approximation")
    if (pilot := _pilot(problem, rng)) is not None:
        found = approximation.with_households(pilot)
    elif problem.target.declared.hierarchies:
        raise InputError('method="svi" needs one hierarchy, and a `geometry` argument that the model passes on to it.')
    else:
        plan, rivals = _from_best_mode(problem, 1, rng)
        found = approximation.around_a_mode(problem.target, plan.mass, rng)
    sites = approximation.draws_of(found, (settings.chains, settings.draws), thinned, rng)
    facts = {"approximate": {"method": "svi", "settled": found.settled}, "rival_modes": rivals}
    return Draws(sites, {}), facts | {"sampler": {"chains": settings.chains, "draws": settings.draws}}


def sample(model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any], **asked: Any) -> xr.DataTree:
    """`asked` are the fields of `Settings`."""
    began, settings = time.perf_counter(), Settings(**asked)
    with devices.shared_over(devices.mesh_of(settings.devices)):
        problem = Problem.of(model, data, priors, options)
        if settings.devices is not None and not problem.target.declared.is_shared_out:
            raise InputError("This model has no hierarchy whose households could be shared out. Leave out devices=.")
        if settings.devices is not None and not devices.same_in_every_process(
            [problem.target.fingerprint(), settings.asked]
        ):
            raise InputError("The processes differ in their data, model or settings. Make the same call in each.")
        check_memory(problem, settings)
        # Idle BLAS threads spin, and take the chains' cores.
        with Progress(settings.progress) as shown, threadpool_limits(1):
            if problem.hooks:
                shown.say(repr(problem.data))
            for key, spec in problem.target.declared.priors.items():
                shown.say(f"  prior of {key}: {in_words(spec)}")
            thinned = dict.fromkeys(problem.own_sites, settings.thin_households)
            kept, facts = (_approximately if settings.method == "svi" else _by_chains)(
                problem, settings, thinned, shown
            )
    facts |= {"seed": settings.seed, "asked": settings.asked, "seconds": round(time.perf_counter() - began, 2)}
    fit = problem.as_fit(*kept, settings.thin_households, **facts)
    if "approximate" in facts:
        fit["posterior"].attrs["approximate"] = settings.method
    return fit
