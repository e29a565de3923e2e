"""The zoo's own models, by the name that a saved fit holds. No other name in a file is ever imported."""

import importlib
from pathlib import Path
from types import ModuleType

from zoo.errors import InputError, choose_from
from zoo.spec import ModelSpec

NAMES = tuple(sorted(path.parent.name for path in Path(__file__).parent.parent.glob("*/model.py")))


def package(name: str) -> ModuleType:
    if name not in NAMES:
        raise InputError(f"There is no model {name!r}. {choose_from(name, NAMES)}")
    return importlib.import_module(f"zoo.{name}")


def spec(name: str | None) -> ModelSpec:
    """It is empty for a model of the user's own, whose code a fit does not hold."""
    return importlib.import_module(f"zoo.{name}.spec").SPEC if name in NAMES else ModelSpec()
