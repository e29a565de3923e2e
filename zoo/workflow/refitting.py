"""The model behind a fit, to run or to fit again with other priors or data."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from zoo.errors import InputError
from zoo.priors.sets import PriorChoice
from zoo.results import registry
from zoo.results.contents import about, data_of, own_data_of
from zoo.sampling.fitting import sample
from zoo.sampling.problem import bind


class Fitted(NamedTuple):
    model: Callable
    data: Any
    priors: PriorChoice
    facts: dict[str, Any]

    @classmethod
    def of(cls, fit: xr.DataTree, model: Callable | None = None, data: Any = None) -> "Fitted":
        """`data` takes the place of the fitted data."""
        facts = about(fit)
        model = registry.package(facts["model"]).model if facts["model"] else model
        if model is None:
            raise InputError("This is a fit of your own model, whose code a fit does not hold. Pass it as model=.")
        if data is None:
            data = data_of(fit) if facts["model"] else own_data_of(fit)
        takes_priors = facts["priors"] and "priors" in inspect.signature(model).parameters
        return cls(model, data, facts["priors"] if takes_priors else None, facts)

    def bound(self) -> Callable:
        return bind(self.model, self.data, self.priors, self.facts["options"])

    def again(self, **settings: Any) -> xr.DataTree:
        """With the sampler's settings that the fit was asked for, and then these."""
        settings = {"seed": self.facts["seed"], **self.facts["asked"], **settings}
        return sample(self.model, self.data, self.priors, self.facts["options"], **settings)
