"""Keeping a fit within the memory, or refusing it before it has taken any time."""

import math
from dataclasses import replace

import psutil

from zoo.backend import devices
from zoo.errors import InputError
from zoo.hierarchical.effects import NOISE
from zoo.sampling.plan import Tuning
from zoo.sampling.problem import Problem
from zoo.sampling.settings import USUAL_DRAWS, Settings

_GB = 1e9
# Rough counts of the copies that are held at the peak. `benchmarks.speed.large_panels` measures that.
_OF_THE_DATA, _OF_A_POSITION, _OF_THE_CURVATURES, _OF_THE_POPULATION = 6, 100, 20, 4
_OF_A_WARMUP_DRAW = 2  # to which warm-up refits the geometry
_WINDOWS = 3  # of warm-up
_FOR_COMPILING = 0.7 * _GB
_LOWEST_CAP = 3000  # draws in a chain. Under a lower one, a plain call would too often end before it converged.
_OF_A_POSITION_ON_A_DEVICE = 20  # for each chain. No accelerator has been measured, so it is kept low.


def needed(problem: Problem, settings: Settings) -> tuple[float, float]:
    """The bytes that the fit adds, and those for each draw of the households that a chain keeps."""
    target = problem.target
    own = problem.own_sites
    sizes = {name: 8 * settings.chains * math.prod(shape) for name, shape in target.reported.items()}
    is_copied = problem.aligns or settings.wanted_ess is not None or settings.is_approximate
    each_draw = (1 + is_copied) * sum(sizes.pop(name) for name in own)
    noise = target.shapes.get(NOISE, (0,))
    if problem.survey is not None:  # the sampler's positions are kept too, and then the rescaled draws
        each_draw = 2 * each_draw + 16 * settings.chains * math.prod(noise)
    working = 8 * (_OF_A_POSITION * target.size + _OF_THE_CURVATURES * noise[0] * math.prod(noise))
    if target.declared.plates and not settings.is_approximate:
        recorded = (settings.warmup or Tuning().warmup) // _WINDOWS
        working += 8 * _OF_A_WARMUP_DRAW * settings.chains * recorded * target.size
    population = _OF_THE_POPULATION * settings.most_draws * sum(sizes.values())
    return _FOR_COMPILING + _OF_THE_DATA * target.data_bytes + working + population, each_draw


def _check_devices(problem: Problem, settings: Settings) -> None:
    """An accelerator holds its share of the data, and for each chain a state and intermediates of the data's size."""
    target = problem.target
    used = devices.in_this_process(problem.target.mesh)
    chains = 1 if settings.vectorise is False or settings.is_approximate else settings.chains
    wanted = (1 + chains) * target.data_bytes / len(used) + 8 * _OF_A_POSITION_ON_A_DEVICE * chains * target.size
    for device in used:
        stats = device.memory_stats() or {}  # a CPU has none
        if wanted > (room := stats.get("bytes_limit", math.inf) - stats.get("bytes_in_use", 0)):
            raise InputError(
                f"This fit needs about {wanted / _GB:,.1f} GB on {device}, where {room / _GB:,.1f} GB is free. "
                "Run fewer chains, or share the households out over more devices with devices=. "
                "The estimate is rough, and giving memory_gb= leaves this check out."
            )


def _most_kept(problem: Problem, settings: Settings, room: float) -> float:
    """The draws of the households that each chain has room for."""
    fixed, each_draw = needed(problem, settings)
    if fixed > room:
        return 0
    return (room - fixed) // each_draw if each_draw else math.inf


def _fits(problem: Problem, settings: Settings, room: float) -> bool:
    return math.ceil(settings.most_draws / settings.thinning) <= _most_kept(problem, settings, room)


def within_memory(problem: Problem, settings: Settings) -> Settings:
    """The settings, with what the user did not choose suited to the memory: the cap on draws, and else the thinning."""
    if settings.memory_gb is None:
        _check_devices(problem, settings)
    room = psutil.virtual_memory().available if settings.memory_gb is None else settings.memory_gb * _GB
    if _fits(problem, settings, room):
        return settings
    if settings.is_plain and settings.max_draws is None:
        for cap in range(settings.most_draws, _LOWEST_CAP - 1, -USUAL_DRAWS):
            if _fits(problem, lowered := replace(settings, max_draws=cap), room):
                return lowered

    fewer = "Fit fewer draws" if settings.wanted_ess is None else "Lower max_draws"
    remedy = f"{fewer} or fewer households, or use a larger machine."
    if (kept := _most_kept(problem, settings, room)) >= 1:
        if settings.is_plain and settings.thin_households is None:
            cap = settings.max_draws or _LOWEST_CAP
            kept = max(1, kept // 2)  # the analyses need room too
            return replace(settings, max_draws=cap, thin_households=math.ceil(cap / kept))
        every = math.ceil(settings.most_draws / kept)
        remedy = f"Give thin_households={every} or more, which still keeps every draw of the population."
    fixed, each_draw = needed(problem, settings)
    households = each_draw * math.ceil(settings.most_draws / settings.thinning)
    raise InputError(
        f"This fit needs about {(fixed + households) / _GB:,.1f} GB of memory, {households / _GB:,.1f} of them for the "
        f"households' draws, and {room / _GB:,.1f} GB is {'free' if settings.memory_gb is None else 'allowed'}. "
        f"{remedy} The estimate is rough, and memory_gb= sets another limit."
    )
