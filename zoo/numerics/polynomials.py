"""Polynomials evaluated so that a processor can overlap the steps."""

from collections.abc import Sequence

from jax import Array


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Estrin's scheme, the constant first. In Horner's, each step would wait for the one before."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x
    return terms[0]
