"""The model behind a fit, to run on its draws or to fit again with other priors or data."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from zoo.backend.declarations import Declarations, feasible_trace, listening
from zoo.backend.messages import Supply
from zoo.errors import InputError
from zoo.priors.sets import PriorChoice, Priors
from zoo.priors.specs import is_unsaved
from zoo.results import shipped
from zoo.results.contents import about, data_of, own_data_of
from zoo.results.extensions import with_code
from zoo.sampling.fitting import sample
from zoo.sampling.problem import bind
from zoo.spec import ModelSpec


class _Found(Exception):
    """Stops a model as soon as it has declared its specification."""


def _takes_priors(model: Callable, facts: dict[str, Any]) -> bool:
    """A function with only `**keywords` gets them again if it got them when it was fitted."""
    return "priors" in inspect.signature(model).parameters or facts.get("took_priors", False)


def _with_unsaved(specs: Mapping[str, Any], model: Callable, data: Any, call: dict[str, Any]) -> dict[str, Any]:
    """The priors, with those that a fit could not save taken from the model. Any that it lacks stay marked."""
    missing = {key for key, spec in specs.items() if is_unsaved(spec) and "object" not in spec}
    bound_in = getattr(inspect.signature(model).parameters.get("priors"), "default", None)  # by a partial
    own = Priors(bound_in).specs if isinstance(bound_in, Mapping) else {}
    priors = {key: spec for key, spec in specs.items() if key not in missing} | {
        key: own[key] for key in missing & {*own}
    }
    used = declarations_of(bind(model, data, priors or None, call)).priors
    return priors | {key: specs[key] for key in missing if used.get(key, specs[key]) != specs[key]}


def declarations_of(model: Callable[[], object]) -> Declarations:
    """From a run on shapes alone."""

    def run(key: jax.Array) -> None:
        feasible_trace(model, key)

    with listening(likelihood=False) as declared:
        jax.eval_shape(run, np.zeros(2, np.uint32))
    return declared


def declared_spec(fit: xr.DataTree, model: Callable | None, data: Any = None) -> ModelSpec:
    """A zoo model's, or that of the user's own `model`. It is empty if there is neither."""
    facts = about(fit)
    if facts["model"] in shipped.NAMES or model is None:
        return shipped.spec(facts["model"])

    def stop(spec: ModelSpec) -> None:
        if spec.name not in shipped.NAMES:
            raise _Found(spec)

    try:
        data = own_data_of(fit) if data is None else data
        not_stored = None
    except InputError as error:  # the specification may know how to read it
        not_stored = error
    try:
        declarations_of(Supply(Fitted.of(fit, model, data, is_read=True).bound(), on_spec=stop))
    except _Found as found:
        return found.args[0]
    except Exception as error:
        if not_stored is None:
            raise
        raise not_stored from error
    return ModelSpec()


class Fitted(NamedTuple):
    model: Callable  # for a zoo model the bare one, however it was wrapped
    data: Any
    priors: PriorChoice
    facts: dict[str, Any]
    given: Callable | None  # the function that the user passed

    @classmethod
    def of(cls, fit: xr.DataTree, model: Callable | None = None, data: Any = None, is_read: bool = False) -> "Fitted":
        """`data` takes the place of the fitted data."""
        facts = about(fit)
        bare = shipped.package(facts["model"]).model if facts["model"] in shipped.NAMES else model
        if bare is None:
            raise InputError("This is a fit of your own model, whose code a fit does not hold. Pass it as model=.")
        if data is None and not is_read:
            data = data_of(fit, spec=declared_spec(fit, model))
        return cls(
            bare, data, facts["priors"] if facts["priors"] and _takes_priors(bare, facts) else None, facts, model
        )

    def bound(self) -> Callable:
        """To run on the fit's draws. A prior that the fit could not save is flat here."""
        facts = self.facts
        options = facts["options"] if facts["model"] in shipped.NAMES else facts.get("call", facts["options"])
        return Supply(bind(self.model, self.data, self.priors, with_code(options)), designs=facts.get("designs"))

    def in_full(self) -> tuple[Callable, Any, PriorChoice, dict[str, Any]]:
        """The model, data, priors and options whose density is the one that was fitted."""
        facts = self.facts
        model = self.given or self.model
        priors = self.priors
        if "call" in facts and self.given is None:
            problem = "This fit's model adds to a zoo model, and a fit does not hold its code."
            raise InputError(f"{problem} Pass it as model=.")
        if "call" in facts and not _takes_priors(model, facts) and priors == facts["priors"]:
            priors = None  # the wrapper sets them itself
        call = with_code(facts.get("call", facts["options"]))
        specs = priors.specs if isinstance(priors, Priors) else priors
        if self.given and isinstance(specs, Mapping) and any(map(is_unsaved, specs.values())):
            return model, self.data, _with_unsaved(specs, model, self.data, call) or None, call
        return model if "call" in facts else self.model, self.data, priors, call

    def again(self, **settings: Any) -> xr.DataTree:
        """With the sampler's settings that the fit was asked for, and then these."""
        return sample(*self.in_full(), **{"seed": self.facts["seed"], **self.facts["asked"], **settings})
