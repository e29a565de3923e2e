"""Command-line words such as --utility "age + income" to the keywords of a model's own functions."""

import ast
import inspect
from collections.abc import Callable, Sequence
from types import UnionType
from typing import Any, Union, get_args, get_origin

import zoo
from zoo.errors import InputError, choose_from

_HAVE_THEIR_OWN_FLAG = ("priors", "seed")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parameters(function: Callable) -> dict[str, inspect.Parameter]:
    """All but the table or data that comes first."""
    parameters = inspect.signature(function).parameters.values()
    named = [
        parameter
        for parameter in parameters
        if parameter.kind is parameter.KEYWORD_ONLY or parameter.default is not parameter.empty
    ]
    return {_flag(parameter.name): parameter for parameter in named if parameter.name not in _HAVE_THEIR_OWN_FLAG}


def usage(function: Callable) -> list[str]:
    return [
        f"{flag} (required)" if parameter.default is parameter.empty else f"{flag} (default: {parameter.default})"
        for flag, parameter in _parameters(function).items()
    ]


def tables(function: Callable) -> set[str]:
    """The keywords that take a further table."""
    return {
        parameter.name
        for parameter in _parameters(function).values()
        if zoo.TableFile in get_args(parameter.annotation)
    }


def _convert(text: str, kind: Any) -> Any:
    """`text` as a value of this annotation, or a ValueError."""
    if kind is bool:
        return bool(("false", "true").index(text.lower()))
    if kind in (int, float):
        return kind(text)
    if kind is Any:
        return text
    if get_origin(kind) is Sequence and not text.startswith("{"):
        return [_convert(item.strip(), get_args(kind)[0]) for item in text.split(",")]
    if kind is not str and text.startswith("{"):
        return ast.literal_eval(text)
    if kind is not str:
        raise ValueError(text)
    return text


def _value(flag: str, text: str, annotation: Any) -> Any:
    kinds = get_args(annotation) if get_origin(annotation) in (UnionType, Union) else (annotation,)
    if text.lower() == "none" and type(None) in kinds:
        return None
    for kind in sorted(kinds, key=lambda kind: kind is str):  # text fits anything, so it comes last
        try:
            return _convert(text, kind)
        except (ValueError, SyntaxError):
            continue
    raise InputError(f"{flag} cannot be {text!r}. `zoo models MODEL` says what it takes.")


def parse(words: list[str], *functions: Callable) -> list[dict[str, Any]]:
    """The keywords for each function. A yes/no keyword needs no value to mean yes."""
    known = {
        flag: (at, parameter)
        for at, function in enumerate(functions)
        for flag, parameter in _parameters(function).items()
    }
    keywords: list[dict[str, Any]] = [{} for _ in functions]
    words = list(words)
    while words:
        flag, joined, text = words.pop(0).partition("=")
        if flag not in known:
            raise InputError(f"There is no option {flag}. {choose_from(flag, known)}")
        at, parameter = known[flag]
        if not joined and words and not words[0].startswith("--"):
            text = words.pop(0)
        elif not joined and bool in (parameter.annotation, *get_args(parameter.annotation)):
            text = "true"
        elif not joined:
            raise InputError(f"{flag} needs a value after it.")
        keywords[at][parameter.name] = _value(flag, text, parameter.annotation)
    for flag, (at, parameter) in known.items():
        if parameter.default is parameter.empty and parameter.name not in keywords[at]:
            raise InputError(f"{flag} is required. `zoo models MODEL` says what it takes.")
    return keywords
