"""From the terms of utility to the population's blocks, and from those back to a household's coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import zoo
from zoo.errors import InputError, choose_from
from zoo.logit.data.checked import Data

_SIGNS = {"negative": -1, "any": 0, "positive": 1}
# By whether a term varies between households, and whether its sign is held. The first are the best measured.
_BLOCKS = {
    (True, False): "taste",
    (True, True): "log_taste",
    (False, False): "fixed_taste",
    (False, True): "fixed_log_taste",
}


def _named(name: str, terms: Sequence[str], keyword: str) -> np.ndarray:
    """Marks the term of this name, or the terms that are this column's levels or its logarithm."""
    is_meant = [term.partition("[")[0] in (name, f"C({name})", f"log({name})") or term == name for term in terms]
    if not any(is_meant):
        raise InputError(f"{keyword}= names {name!r}, which is no term of utility. {choose_from(name, terms)}")
    return np.array(is_meant)


class Tastes:
    """A term whose sign is held has the coefficient sign * exp(its value in a block of logarithms)."""

    def __init__(self, data: Data, varying: Sequence[str] | str, signs: Mapping[str, str] | None) -> None:
        self._data = data
        self.terms = np.array(data.terms)
        if not isinstance(varying, Iterable):
            raise InputError(f'varying={varying!r} cannot be used. List some terms, or give "all" or "none".')
        names = {varying} if isinstance(varying, str) else set(varying)
        self.varies = np.full(len(data.terms), "all" in names)
        for name in sorted(names - {"all", "none"}):
            self.varies |= _named(name, data.terms, "varying")
        self.sign = np.where(np.arange(len(data.terms)) == data.price, -1, 0)
        if not isinstance(signs, Mapping | None):
            raise InputError(f'signs={signs!r} cannot be used. Give a dict, such as {{"feature": "positive"}}.')
        for name, sign in (signs or {}).items():
            if sign not in list(_SIGNS):
                raise InputError(f"signs= gives {name!r} the sign {sign!r}. {choose_from(sign, _SIGNS)}")
            self.sign[_named(name, data.terms, "signs")] = _SIGNS[sign]
        kinds = {name: (self.varies == kind[0]) & ((self.sign != 0) == kind[1]) for kind, name in _BLOCKS.items()}
        self._places = {name: np.flatnonzero(is_its) for name, is_its in kinds.items() if is_its.any()}

    @property
    def blocks(self) -> dict[str, zoo.Block]:
        blocks = {}
        for name, places in self._places.items():
            spread = self._data.spread[places]
            varies = bool(self.varies[places[0]])
            is_log = self.sign[places[0]] != 0
            blocks[name] = zoo.Block(
                {f"{name}_term": self.terms[places]},
                varies=varies,
                demographics=self._data.homes.demographics if varies else None,
                scaling=zoo.Scaling(np.ones(len(places)), shift=np.log(spread)) if is_log else zoo.Scaling(spread),
                scales_slopes=True,
            )
        return blocks

    def coefficients(self, values: Mapping[str, Any]) -> Array:
        """(..., term), from each block's values (..., its term)."""
        parts = [
            self.sign[places] * jnp.exp(values[name]) if self.sign[places[0]] else values[name]
            for name, places in self._places.items()
        ]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        joined = jnp.concatenate([jnp.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)
        return joined[..., np.argsort(np.concatenate(list(self._places.values())))]

    def typical(self, sites: Mapping[str, Any]) -> Array:
        """The coefficients at the population's means."""
        return self.coefficients({name: sites.get(f"{name}_mean", sites.get(name)) for name in self._places})
