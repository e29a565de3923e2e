"""Formulas to design matrices. formulaic parses them and codes the terms; it evaluates nothing."""

import copy
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from zoo.errors import InputError, choose_from, listing
from zoo.formulas.expressions import Expression, Transforms
from zoo.tables.limits import check_size
from zoo.tables.table import Table


@dataclass(frozen=True)
class Design:
    """A matrix whose first column is the constant. `encoding` is plain data that codes new rows alike."""

    formula: str
    matrix: np.ndarray
    terms: tuple[str, ...]
    columns: dict[str, np.ndarray | pd.Categorical]
    encoding: dict[str, Any]


class Formula:
    """A right-hand side such as "age + C(region)". `extra` adds a model's own transforms."""

    def __init__(self, text: str, extra: Transforms | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f'A formula is text, such as "age + income", not {text!r}.')
        self.text = text
        try:
            parsed = formulaic.Formula(text)
        except (FormulaicError, SyntaxError) as error:
            raise InputError(
                f"The formula {text!r} cannot be read: {str(error).splitlines()[0]} "
                "Join terms with +, and put a name that has spaces or symbols in `backticks`."
            ) from error
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise InputError(f"The formula {text!r} must list covariates only, with no ~ or |.")
        if "1" not in map(str, parsed):
            raise InputError(f"The formula {text!r} removes the constant, which the model needs. Leave it in.")
        self._terms = [term.factors for term in parsed if str(term) != "1"]
        self._factors = {
            factor.expr: Expression(factor.expr, factor.eval_method is Factor.EvalMethod.LOOKUP, extra or {})
            for factors in self._terms
            for factor in factors
        }
        for name, factor in self._factors.items():
            if not factor.columns:
                raise InputError(f"{name!r} in the formula {text!r} uses no column. Remove it.")
        self.columns = list(dict.fromkeys(name for factor in self._factors.values() for name in factor.columns))

    def uses(self, column: str) -> int:
        """In how many terms."""
        return sum(any(column in self._factors[factor.expr].columns for factor in term) for term in self._terms)

    def read(self, table: Table, encoding: dict[str, Any] | None = None) -> dict[str, Any]:
        """The columns that the formula uses, each as numbers or as categories."""
        columns: dict[str, Any] = {}
        for name in self.columns:
            users = [factor for factor in self._factors.values() if name in factor.columns]
            if encoding is not None:
                as_text = name in encoding["text"]
            elif all(factor.categorical for factor in users):
                as_text = True
            else:
                as_text = all(factor.categorical or factor.bare for factor in users) and table.is_text(name)
            columns[name] = table.categories(name) if as_text else table.measurements(name)
        return columns

    def design(self, table: Table, encoding: dict[str, Any] | None = None) -> Design:
        """Code the table, with the levels and centres of `encoding` if given and its own if not."""
        if encoding is None:  # a saved fit keeps the terms that it had
            _check_operators(DefaultFormulaParser().get_ast(self.text), self.text)
        columns = self.read(table, encoding)
        text = [name for name, values in columns.items() if isinstance(values, pd.Categorical)]
        encoding = copy.deepcopy(encoding) or {"text": text, "levels": {}, "centres": {}}
        values = {}
        for name, factor in self._factors.items():
            if factor.categorical or factor.columns[0] in text:
                values[name] = _levelled(table, factor, encoding["levels"])
                continue
            values[name] = factor.evaluate(columns.__getitem__, encoding["centres"])
            if not np.isfinite(values[name]).all():
                problem = f"{name} is not a finite number here. Correct the value, or change the transform."
                table.fail(problem, factor.columns[0], ~np.isfinite(values[name]))
        sizes = {name: max(len(levels) - 1, 1) for name, levels in encoding["levels"].items()}
        width = sum(math.prod(sizes.get(factor.expr, 1) for factor in term) for term in self._terms)
        remedy = "Is an identifier, or a number stored as text, among the covariates? Merge or remove levels."
        check_size(f"{table.name}, formula {self.text!r}", "terms", width, remedy)
        terms = [Term([Factor(factor.expr, eval_method="lookup") for factor in term]) for term in self._terms]
        coded = formulaic.SimpleFormula([Term([Factor("1", eval_method="literal")]), *terms]).get_model_matrix(
            pd.DataFrame(values, index=range(len(table))), context={}, na_action="raise"
        )
        return Design(self.text, coded.to_numpy(dtype=float), tuple(coded.columns), columns, encoding)


def _check_operators(node: Any, text: str) -> None:
    """In a formula ** and * cross terms and - removes one, so arithmetic such as age**2 would be silently lost."""
    if not isinstance(node, ASTNode):
        return
    for operand in node.args:
        _check_operators(operand, text)
    symbol = node.operator.symbol
    left = set(node.args[0].to_terms())
    right = set(node.args[-1].to_terms())
    is_idle = set(node.to_terms()) == left or (symbol == "-" and not right <= left)
    if is_idle and symbol != "+" and {str(term) for term in right} != {"1"}:
        written = f"{list(node.args[0].to_terms())[-1]} {symbol} {next(iter(node.args[-1].to_terms()))}"
        remedy = f"For arithmetic, write I({re.sub(r'[:^]', lambda sign: {':': '*', '^': '**'}[sign[0]], written)})."
        raise InputError(f"{written!r} in the formula {text!r} adds or removes no term. {remedy}")


def _levelled(table: Table, factor: Expression, known: dict[str, list[str]]) -> pd.Categorical:
    column = factor.columns[0]
    if factor.text not in known:
        known[factor.text] = levels = list(table.categories(column).categories)
        if len(levels) < 2:
            table.fail(f"every row is {levels[0]!r}, so it explains nothing. Remove it from the formula.", column)
    return table.categories_among(column, known[factor.text], "level")


def price_term(named: str | None, design: Design) -> str | None:
    """The analyses move a price by its coefficient, so it must be a column or its logarithm, and in no other term."""
    formula = Formula(design.formula)
    columns = {term: column for column in design.columns for term in (column, f"log({column})", f"log(`{column}`)")}
    usable = [term for term in design.terms[1:] if term in columns and formula.uses(columns[term]) == 1]
    wanted = [
        term for term in usable if (named in (term, columns[term]) if named else columns[term].casefold() == "price")
    ]
    if wanted or not named:
        return wanted[0] if wanted else None
    if named in columns and formula.uses(columns[named]) > 1:
        problem = (
            f"price={named!r} is in more than one term of utility={design.formula!r}, so it cannot be moved alone."
        )
        raise InputError(f"{problem} Remove the others, or leave price= out and do without the pricing analyses.")
    problem = f"price={named!r} is not a term of utility={design.formula!r} that is a column or its log()."
    raise InputError(f"{problem} {choose_from(named, usable)}")


def check_rank(table: Table, matrix: np.ndarray, terms: Sequence[str], role: str) -> None:
    """Refuse a term that is constant, or a combination of the terms before it. The constant comes first."""
    centred = matrix[:, 1:] - matrix[:, 1:].mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    if (is_flat := spread <= 1e-12 * np.linalg.norm(matrix[:, 1:], axis=0)).any():
        flat = is_flat.argmax() + 1
        problem = f"it is {matrix[0, flat]:g} in every row, so {role} cannot tell it from the constant."
        table.fail(f"{problem} Remove it from the formula.", terms[flat])
    if len(matrix) < len(terms):
        table.fail(f"{role} has {len(terms)} terms but only {len(matrix)} rows to learn from. Use fewer terms.")
    triangle = np.asarray(np.linalg.qr(centred / spread, mode="r"))
    if (is_collinear := np.abs(np.diag(triangle)) < 1e-6).any():
        repeat = int(is_collinear.argmax())
        weights = np.linalg.solve(triangle[:repeat, :repeat], triangle[:repeat, repeat])
        others = [terms[at + 1] for at in np.flatnonzero(np.abs(weights) > 1e-4).tolist()]
        problem = f"in every row it is collinear with {listing(others)}, so {role} is not of full rank."
        table.fail(f"{problem} Remove one of them from the formula.", terms[repeat + 1])
