"""Values that pass between a model and the code that runs it, through NumPyro's stack of effect handlers.

They travel as a sample site does, so they reach a model through any wrapper. They leave no site in its trace.
"""

from collections.abc import Callable, Iterable
from typing import Any

from numpyro.primitives import Messenger, apply_stack


class Supply(Messenger):
    """A handler that answers a model's requests for these values. The innermost answer stands."""

    def __init__(self, fn: Callable | None = None, **values: Any) -> None:
        super().__init__(fn)
        self.values = values

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "request" and msg["value"] is None:
            msg["value"] = self.values.get(msg["key"])


def supplied(key: str) -> Any:
    """What a `Supply` around the model holds under this key, or None."""
    message: dict = {"type": "request", "key": key, "value": None, "fn": lambda: None, "args": (), "kwargs": {}}
    return apply_stack(message)["value"]


def conditioned(names: Iterable[str]) -> dict[str, Any]:
    """The values that `numpyro.handlers.condition` holds for these sites, which it would ignore if deterministic.

    The handler states them in reply to a control-flow message, as it does for NumPyro's own `scan`.
    """
    handlers: list[tuple[str, Any]] = []
    apply_stack({"type": "control_flow", "value": (), "kwargs": {"rng_key": None, "substitute_stack": handlers}})
    sites = [{"name": name, "type": "sample"} for name in names]
    values = [
        (site["name"], given(site) if callable(given) else given.get(site["name"]))
        for kind, given in handlers
        for site in sites
        if kind == "condition"
    ]
    return {name: value for name, value in values if value is not None}
