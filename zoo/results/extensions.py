"""The code of the extensions with which fits were made. A fit holds only a key to it, which a file cannot fill."""

from collections.abc import Mapping
from typing import Any

from zoo.errors import InputError, listing

_BY_KEY: dict[str, Any] = {}


def remember(options: Mapping[str, Any]) -> None:
    """Keep any extension among a model's options for as long as Python runs."""
    if hasattr(extension := options.get("extension"), "as_plain_data"):
        _BY_KEY[extension.as_plain_data()["key"]] = extension  # type: ignore[union-attr]


def attach(options: Mapping[str, Any], extension: Any) -> None:
    """Let the user's extension stand for the one among the stored options of a loaded fit."""
    if (stored := options.get("extension")) is None:
        raise InputError("This fit was made without an extension. Leave out extension=.")
    given = extension.as_plain_data() if hasattr(extension, "as_plain_data") else {}
    if any(given.get(part) != stored[part] for part in ("blocks", "columns")):
        blocks = listing(stored["blocks"]) or "none"
        raise InputError(f"This fit was made with another extension, whose blocks were {blocks}. Give that one.")
    _BY_KEY[stored["key"]] = extension


def with_code(options: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's stored options, as the model takes them."""
    stored = options.get("extension")
    if not (isinstance(stored, Mapping) and "key" in stored):
        return dict(options)
    if stored["key"] not in _BY_KEY:
        problem = f"This fit has an extension, {stored['utility']!r}, whose code a file does not hold."
        raise InputError(f"{problem} Open it with zoo.load(path, extension=...).")
    return {**options, "extension": _BY_KEY[stored["key"]]}
