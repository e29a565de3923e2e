"""From a model and its data to a DataTree of draws."""

import json
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from zoo.backend import compile_cache, devices
from zoo.backend.programs import begun
from zoo.errors import InputError
from zoo.hierarchical.geometry import BySegment
from zoo.priors.sets import PriorChoice
from zoo.priors.specs import in_words
from zoo.sampling import adaptation, approximation, gibbs_planning, planning, sandwich, segment_planning, starts
from zoo.sampling.chains import Chains, Sample
from zoo.sampling.checkpoint import Checkpoint
from zoo.sampling.memory import within_memory
from zoo.sampling.pilot import Pilot
from zoo.sampling.plan import Plan
from zoo.sampling.problem import Problem
from zoo.sampling.progress import Progress
from zoo.sampling.settings import Settings
from zoo.sampling.stopping import until_enough
from zoo.sampling.target import Target


def _pilot(problem: Problem, rng: np.random.Generator) -> Pilot | None:
    return Pilot(problem.target, rng) if len(problem.target.declared.plates) == 1 else None


def _from_best_mode(problem: Problem, chains: int, rng: np.random.Generator) -> tuple[Plan, list[dict]]:
    def admissible(sites: dict[str, np.ndarray]) -> bool:
        test = problem.spec.start_at_mode
        return test(sites, problem.data, problem.options) if callable(test) else True

    plan, rivals = starts.plan_from_best_mode(problem.target, chains, rng, admissible)
    # A mode cannot be compared with draws that were moved.
    return plan, [] if problem.aligns else [rival._asdict() for rival in rivals]


def _is_vectorised(problem: Problem, settings: Settings) -> bool:
    if settings.vectorise is not None:
        return bool(settings.vectorise)
    return settings.sampler == "chees" or devices.on_an_accelerator(problem.target.mesh)


def _is_by_gibbs(problem: Problem, pilot: Pilot | None, settings: Settings) -> bool:
    if settings.sampler != "gibbs":
        return settings.sampler == "auto" and pilot is not None and gibbs_planning.is_faster(pilot)
    if obstacle := gibbs_planning.obstacle(problem.target if pilot is None else pilot.target):
        raise InputError(f'sampler="gibbs" {obstacle}. Leave it out.')
    return True


def _planner(problem: Problem, pilot: Pilot | None, settings: Settings) -> ModuleType:
    """The module that makes the plans from a pilot."""
    if _is_by_gibbs(problem, pilot, settings):
        return gibbs_planning
    # A survey's draws are moved afterwards, which needs one set of parameters for each household.
    if pilot is not None and problem.survey is None and segment_planning.suits(pilot):
        return segment_planning
    return planning


def _as_asked(plan: Plan, problem: Problem, settings: Settings) -> Plan:
    """With the user's sampler and settings in place of the plan's own."""
    tuning = plan.tuning
    if tuning.name != "gibbs" and settings.sampler != "auto":
        tuning = tuning._replace(name=settings.sampler, max_tree_depth=10)
    elif tuning.name != "gibbs" and settings.suits_chees and _is_vectorised(problem, settings):
        tuning = tuning._replace(name="chees")
    plan = plan._replace(tuning=tuning._replace(**settings.tuning, adapt_target=settings.target_accept is None))
    if groups := tuning.superchains:
        return plan._replace(starts=plan.starts[:groups].repeat(settings.chains // groups, axis=0))
    return plan


def _plan(
    problem: Problem, pilot: Pilot | None, settings: Settings, rng: np.random.Generator, planner: ModuleType
) -> tuple[Plan, list[dict]]:
    """With any rival modes."""
    rivals = list[dict]()
    if pilot is not None:
        plan = planner.plan_from_pilot(pilot, settings.chains)
    elif problem.spec.start_at_mode:
        plan, rivals = _from_best_mode(problem, settings.chains, rng)
    else:
        plan = starts.plan_from_random_points(problem.target, settings.chains, rng)
    return _as_asked(plan, problem, settings), rivals


def _plan_while_compiling(
    problem: Problem, pilot: Pilot | None, settings: Settings, rng: np.random.Generator
) -> tuple[Plan, list[dict]]:
    """A pilot leaves cores idle, so the chains' code is compiled beside it."""
    planner = _planner(problem, pilot, settings)
    if pilot is not None and not pilot.target.energy.spans_devices:
        outline = _as_asked(planner.plan_before_pilot(pilot, settings.chains), problem, settings)
        chains = Chains(pilot.target, outline, Checkpoint(), lambda _: None, _is_vectorised(problem, settings))
        begun(chains.compile)  # any error comes again when the chains start
    return _plan(problem, pilot, settings, rng, planner)


def _refit(pilot: Pilot | None, plan: Plan, positions: np.ndarray) -> Plan:
    if pilot is None:
        return adaptation.with_mass_from(plan, positions)
    if isinstance(plan.geometry, BySegment):
        return segment_planning.refitted(pilot, plan, positions)
    return (gibbs_planning if plan.tuning.name == "gibbs" else planning).refitted(pilot, plan, positions)


def _checkpoint(problem: Problem, settings: Settings, vectorise: bool) -> Checkpoint:
    if settings.checkpoint is None:
        return Checkpoint()
    decisive = ("seed", "chains", "warmup", "target_accept", "max_tree_depth", "sampler", "thin_households")
    identity = {
        "model": problem.spec.name,
        "versions of JAX, NumPyro and BlackJAX": [version("jax"), version("numpyro"), version("blackjax")],
        "options": problem.options,
        "priors": problem.target.declared.priors,
        **{f"setting of {name}": settings.asked.get(name) for name in decisive},
        "setting of vectorise": vectorise,
        "data, or the model's code": problem.target.fingerprint(),
    }
    # What is not plain data reaches the fingerprint, through the density.
    written = {name: json.dumps(part, sort_keys=True, default=lambda _: None) for name, part in identity.items()}
    return Checkpoint.open(settings.checkpoint, written, problem.target.mesh is not None)


def _by_chains(
    problem: Problem, settings: Settings, thinned: dict[str, int], is_rescaled: bool, shown: Progress, began: float
) -> tuple[Target, Sample, dict]:
    vectorise = _is_vectorised(problem, settings)
    checkpoint = _checkpoint(problem, settings, vectorise)
    rng = np.random.default_rng(settings.seed)
    shown.say("Taking up the checkpoint" if checkpoint.read("plan_0") else "Compiling, and finding starting points")
    pilot = _pilot(problem, rng)
    plan, rivals = checkpoint.kept("plan_0", partial(_plan_while_compiling, problem, pilot, settings, rng))
    shown.expect(
        settings.chains * (plan.tuning.warmup + settings.first_draws), f"Sampling by {plan.tuning.name.upper()}"
    )
    chains = Chains(problem.target if pilot is None else pilot.target, plan, checkpoint, shown.step, vectorise)
    chains.warm_up(settings.seed, partial(_refit, pilot), thinned, is_rescaled)
    kept, ending = until_enough(problem, chains, settings, shown, began)
    sampler = chains.tuning._asdict() | {"chains": settings.chains, "draws": kept.statistics["lp"].shape[1]}
    sampler |= {"vectorised": vectorise, "superchains": plan.tuning.superchains, **ending}
    if plan.tuning.name == "nuts":
        sampler["trajectory"] = None  # it chooses each one's length
    return chains.target, kept, {"sampler": sampler, "rival_modes": rivals}


def _approximately(
    problem: Problem, settings: Settings, thinned: dict[str, int], is_rescaled: bool, shown: Progress
) -> tuple[Target, Sample, dict]:
    rng = np.random.default_rng(settings.seed)
    rivals = list[dict]()
    shown.say("Compiling, and fitting the normal approximation")
    if (pilot := _pilot(problem, rng)) is not None:
        approximate = approximation.with_households(pilot)
    elif problem.target.declared.plates:
        raise InputError(f"method={settings.method!r} takes one plate of households at most. Leave it out.")
    else:
        plan, rivals = _from_best_mode(problem, 1, rng)
        approximate = approximation.around_a_mode(problem.target, plan.mass, rng)
    kept = approximation.draws_of(approximate, (settings.chains, settings.first_draws), thinned, rng, is_rescaled)
    sampler = {"name": "normal_approximation", "chains": settings.chains, "draws": settings.first_draws}
    facts = {"approximate": {"method": settings.method, "settled": approximate.settled}, "rival_modes": rivals}
    return approximate.target, kept, facts | {"sampler": sampler}


@compile_cache.in_use()
def sample(model: Callable, data: Any, priors: PriorChoice, options: dict[str, Any], **asked: Any) -> xr.DataTree:
    """`asked` are the fields of `Settings`."""
    began = time.perf_counter()
    settings = Settings(**asked)
    problem = Problem.of(model, data, priors, options, devices.mesh_of(settings.devices))
    if settings.devices is not None:
        if not problem.target.declared.is_shared_out:
            problem_text = "This model has no hierarchy whose households could be shared out."
            raise InputError(f"{problem_text} Compute its likelihood with zoo.over_households, or leave out devices=.")
        if not devices.same_in_every_process([problem.target.fingerprint(), settings.asked]):
            raise InputError("The processes differ in their data, model or settings. Make the same call in each.")
    problem.check_for_gaps()
    problem.check_for_outcomes()
    repeated = settings.asked
    settings = within_memory(problem, settings)
    is_rescaled = sandwich.applies_to(problem)  # a design that cannot be used is refused before any sampling
    # Idle BLAS threads spin, and take the chains' cores.
    with Progress(settings.progress) as shown, threadpool_limits(1):
        if problem.record:
            shown.say(repr(problem.data))
        for key, spec in problem.target.declared.priors.items():
            shown.say(f"  prior of {key}: {in_words(spec)}")
        if settings.thinning > repeated.get("thin_households", 1):
            shown.say(f"To fit in memory, the households' own sites keep one draw in {settings.thinning}.")
        thinned = dict.fromkeys(problem.own_sites, settings.thinning)
        if settings.is_approximate:
            target, kept, facts = _approximately(problem, settings, thinned, is_rescaled, shown)
        else:
            target, kept, facts = _by_chains(problem, settings, thinned, is_rescaled, shown, began)
    facts |= {"seed": settings.seed, "asked": repeated, "seconds": round(time.perf_counter() - began, 2)}
    return sandwich.as_rescaled_fit(problem, target, kept, settings.thinning, **facts)
