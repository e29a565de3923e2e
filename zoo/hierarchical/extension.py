"""A user's addition to one of the zoo's models."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from zoo.errors import InputError, listing
from zoo.hierarchical.blocks import Block


@dataclass(frozen=True, eq=False)
class Extension:
    """A utility of your own for a zoo model, with any new parameters. Give it to the model as `extension=`.

    The likelihood, the predictions, the checks and the model's analyses then all use it.

    Parameters
    ----------
    utility
        A JAX function that takes the place of the model's own `utility`, and has its arguments. It usually calls that
        one and adds a term.
    blocks
        The new parameters, by name, as `zoo.Block`s. The function finds them in its `sites`.
    priors
        The default prior of each new site. A block NAME that varies between households needs NAME_mean and NAME_scale.
    columns
        In adoption, further columns of the table for the function. One that has the name of a block's dimension comes
        as positions along it, and any other as numbers. The other models take covariates in `read`.
    """

    utility: Callable[..., Any]
    blocks: Mapping[str, Block] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    columns: Sequence[str] = ()
    _key: str = field(default_factory=lambda: uuid.uuid4().hex, init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.utility):
            raise InputError("An Extension's first argument is its utility, a function. Give the blocks after it.")
        if wrong := [name for name, block in self.blocks.items() if not isinstance(block, Block)]:
            raise InputError(f"blocks= gives {listing(wrong)} no zoo.Block. Put their distributions in priors=.")
        if isinstance(self.columns, str):
            object.__setattr__(self, "columns", [self.columns])

    def as_plain_data(self) -> dict[str, Any]:
        """What a fit stores of it: enough to recognise it, and no code."""
        name = getattr(self.utility, "__name__", "utility")
        return {"utility": name, "blocks": list(self.blocks), "columns": list(self.columns), "key": self._key}

    @classmethod
    def of(cls, given: "Extension | None", utility: Callable, takes_columns: bool = False) -> "Extension":
        """What a model was given as `extension=`, or else one that keeps the model's own `utility`."""
        if given is None:
            return cls(utility)
        if not isinstance(given, cls):
            problem = f"extension= takes a zoo.Extension, not a {type(given).__name__}."
            raise InputError(f"{problem} Give the function to one.")
        if given.columns and not takes_columns:
            raise InputError("This model takes no columns= in an Extension. Name them as covariates in its `read`.")
        return given

    def after(self, blocks: Mapping[str, Block]) -> dict[str, Block]:
        """A model's own blocks, and then these."""
        if taken := sorted(blocks.keys() & self.blocks.keys()):
            raise InputError(f"The model has {listing(taken)} already. Give the extension's block another name.")
        return {**blocks, **self.blocks}
