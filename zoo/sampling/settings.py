"""The keywords of `zoo.fit` that are not the model's, checked."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from zoo.backend.devices import DeviceChoice
from zoo.errors import InputError, check_number, check_whole, choose_from
from zoo.results.mixing import ESS_LIMIT
from zoo.sampling.plan import SUPERCHAINS

_MANY_CHAINS = 16
_METHODS = ("mcmc", "normal_approximation")
_SAMPLERS = ("auto", "nuts", "hmc", "chees", "gibbs")
_TUNING = ("warmup", "target_accept", "max_tree_depth")
_OF_THE_MACHINE = ("progress", "devices", "vectorise", "checkpoint", "memory_gb")
_ONLY_FOR_CHAINS = (*_TUNING, "target_ess", "max_draws", "max_seconds", "vectorise", "checkpoint")
# The draws before the first look at convergence. With fewer, R-hat of some parameter would exceed its limit by chance.
_FIRST_IN_ALL, _FEWEST_FIRST = 1600, 100
USUAL_DRAWS, _CAP = 1000, 10  # in each chain of an approximate fit, and the most that any takes as a multiple of them


@dataclass(frozen=True)
class Settings:
    chains: int = 4
    draws: int | None = None
    seed: int = 0
    progress: bool = True
    warmup: int | None = None
    target_accept: float | None = None
    max_tree_depth: int | None = None
    method: str = "mcmc"
    sampler: str = "auto"
    target_ess: float | None = None
    max_draws: int | None = None
    max_seconds: float | None = None
    thin_households: int | None = None
    checkpoint: str | PathLike[str] | None = None
    memory_gb: float | None = None
    devices: DeviceChoice = None
    vectorise: bool | None = None

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "seed": 0}.items():
            check_whole(name, getattr(self, name), least)
        limits = {"draws": [4], "warmup": [0], "max_tree_depth": [1, 20], "thin_households": [1]}
        limits["max_draws"] = [self.first_draws]
        for name, value in self._given(*limits).items():
            check_whole(name, value, *limits[name])
        for name, value in self._given("target_ess", "max_seconds", "memory_gb").items():
            check_number(name, value, above=0)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise InputError(f"target_accept={self.target_accept!r} cannot be used. Give a number between 0 and 1.")
        if self.method not in _METHODS:
            raise InputError(f"There is no method {self.method!r}. {choose_from(self.method, _METHODS)}")
        if self.sampler not in _SAMPLERS:
            raise InputError(f"There is no sampler {self.sampler!r}. {choose_from(self.sampler, _SAMPLERS)}")
        for_chains = [*self._given(*_ONLY_FOR_CHAINS), *([] if self.sampler == "auto" else ["sampler"])]
        if self.is_approximate and for_chains:
            problem = f"method={self.method!r} runs no chains, so {for_chains[0]}= does not apply."
            raise InputError(f"{problem} Leave one of them out.")
        if self.max_draws is not None and self.wanted_ess is None:
            raise InputError("max_draws= is the cap on sampling on. Give target_ess= too, or leave out draws=.")
        if self.sampler == "chees" and not (self.suits_chees and self.vectorise in (None, True)):
            raise InputError(
                f'sampler="chees" steps many chains together. Give chains={_MANY_CHAINS} or a larger multiple of '
                f"{SUPERCHAINS}, and leave out vectorise=."
            )
        if not isinstance(self.checkpoint, str | PathLike | None):
            raise InputError(f"checkpoint={self.checkpoint!r} cannot be used. Give the path of a folder.")

    def _given(self, *names: str) -> dict[str, Any]:
        values = {name: value for name in names if (value := getattr(self, name)) is not None}
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}

    @property
    def is_approximate(self) -> bool:
        return self.method == "normal_approximation"

    @property
    def suits_chees(self) -> bool:
        return self.chains >= _MANY_CHAINS and self.chains % SUPERCHAINS == 0

    @property
    def tuning(self) -> dict[str, Any]:
        """What takes the place of the plan's own."""
        return self._given(*_TUNING)

    @property
    def asked(self) -> dict[str, Any]:
        """What a refit repeats."""
        return self._given(*(name for name in vars(self) if name not in _OF_THE_MACHINE))

    @property
    def is_plain(self) -> bool:
        """Whether the length of the run was left to us."""
        return self.draws is None and self.target_ess is None and not self.is_approximate

    @property
    def first_draws(self) -> int:
        if self.draws or self.is_approximate:
            return self.draws or USUAL_DRAWS
        return int(np.clip(_FIRST_IN_ALL // self.chains, _FEWEST_FIRST, USUAL_DRAWS))

    @property
    def thinning(self) -> int:
        return self.thin_households or 1

    @property
    def wanted_ess(self) -> float | None:
        return ESS_LIMIT if self.is_plain else self.target_ess

    @property
    def most_draws(self) -> int:
        return self.first_draws if self.wanted_ess is None else self.max_draws or _CAP * (self.draws or USUAL_DRAWS)
