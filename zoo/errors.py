"""The package's one error and one warning."""

import difflib
import inspect
import math
from collections.abc import Callable, Iterable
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


def check_options(given: Iterable[str], function: Callable | None, skipped: int, *others: str) -> None:
    """A verb hands its further keywords to a model's `function`, after so many arguments of its own."""
    known = list(inspect.signature(function).parameters)[skipped:] if function else []
    if unknown := sorted(set(given) - set(known)):
        raise InputError(f"There is no option {unknown[0]!r}. {choose_from(unknown[0], [*known, *others])}")


def check_number(name: str, value: object, above: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < math.inf:
        span = "" if above == -math.inf else f" above {above:g}"
        raise InputError(f"{value!r} cannot be used for {name}. Give a finite number{span}.")
    return float(value)


def check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"from {least} up" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number {span}.")
