"""The package's one error and one warning."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """A table, option, prior or file that cannot be used. The message gives the place and the remedy."""


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quoted items for a message, cut short when there are many."""
    names = [repr(str(item)) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


def choose_from(given: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(given), names, n=1, cutoff=0.75)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {listing(names, 40)}."


def check_number(name: str, value: object, above: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < math.inf:
        span = "" if above == -math.inf else f" above {above:g}"
        raise InputError(f"{value!r} cannot be used for {name}. Give a finite number{span}.")
    return float(value)


def check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} up" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number {span}.")
