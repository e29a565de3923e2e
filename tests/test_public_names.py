"""The package imports its names when the first is used."""

import ast
import inspect

import pytest

import zoo


def test_type_checkers_see_the_names_that_are_imported_later():
    imports = [each for each in ast.walk(ast.parse(inspect.getsource(zoo))) if isinstance(each, ast.ImportFrom)]
    seen = {alias.name: each.module for each in imports for alias in each.names if each.module != "typing"}
    assert seen == {name: f"zoo.{module}" for module, names in zoo._NAMES_BY_MODULE.items() for name in names}
    exec("from zoo import *", found := {})
    assert found.keys() - {"__builtins__"} == seen.keys() and found["fit"] is zoo.workflow.fit.fit


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'fitt'"):
        zoo.fitt()
