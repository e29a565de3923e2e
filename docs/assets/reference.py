"""A MkDocs hook that replaces `<!-- reference: PACKAGE -->` by an entry for each name in the package's `__all__`.

The classes that those functions return follow in a section of their own. mkdocstrings alone would leave out `model`,
`simulate` and `example`, because in the source each of those names is also a submodule.
"""

import re
from functools import cache
from pathlib import Path

import griffe

_MARKER = re.compile(r"<!-- reference: ([\w.]+) -->")


@cache
def _source() -> griffe.ModulesCollection:
    return griffe.load("zoo", search_paths=[Path(__file__).parents[2]], allow_inspection=False).modules_collection


def _entry(path: str, **options: bool) -> str:
    settings = "".join(f"      {name}: {value}\n" for name, value in {"heading_level": 3, **options}.items())
    return f"::: {path}\n    options:\n{settings}"


def _result(path: str) -> str:
    if path.endswith(".Data"):  # it is only printed and passed on
        return _entry(path, merge_init_into_class=False, members=False)
    return _entry(path, merge_init_into_class=False, show_if_no_docstring=not _source()[path].has_docstring)


def _returned_classes(function: griffe.Function) -> set[str]:
    parts = function.returns.iterate(flat=True) if isinstance(function.returns, griffe.Expr) else []
    paths = {part.canonical_path for part in parts if isinstance(part, griffe.ExprName)}
    return {_source()[path].canonical_path for path in paths if path.startswith("zoo.") and _source()[path].is_class}


def _reference(match: re.Match) -> str:
    package, entries, exported, returned = _source()[match[1]], [], set(), set()
    for name in sorted(map(str, package.exports), key=str.lower):
        member = package[name]
        if member.is_module:
            entries.append(f"[](){{#{member.path}}}\n")  # the target of links to the public name
            member = member[name]
        entries.append(_entry(member.path))
        exported.add(member.canonical_path)
        if member.is_function:
            returned |= _returned_classes(member)
    results = [_result(path) for path in sorted(returned - exported, key=lambda path: path.rpartition(".")[2])]
    return "\n".join(["## Public names\n", *entries, *(["## Returned objects\n", *results] if results else [])])


def on_pre_build(**_) -> None:
    _source.cache_clear()  # `mkdocs serve` builds again when the source changes


def on_page_markdown(markdown: str, **_) -> str:
    return _MARKER.sub(_reference, markdown)
