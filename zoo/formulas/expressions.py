"""One factor of a formula, such as log(income) or I(age ** 2), interpreted without `eval`.

Formulas come back from saved fits, so only what is listed here can ever run.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zoo.errors import InputError

Transforms = Mapping[str, Callable[[np.ndarray], np.ndarray]]

_TRANSFORMS: Transforms = {
    "I": np.asarray,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
}
_REMEMBERING = ("center", "scale")
_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


class Expression:
    """`columns` are the ones it reads. `categorical` is true of C(column), and `bare` of a column's name."""

    def __init__(self, text: str, bare: bool, extra: Transforms) -> None:
        self.text = text
        self.bare = bare
        self._transforms = {**_TRANSFORMS, **extra}
        self._quoted = {f"_quoted{at}": name for at, name in enumerate(re.findall("`([^`]*)`", text))}
        self._tree = ast.Name(text) if bare else self._parse()
        self.categorical = False
        match self._tree:
            case ast.Call(ast.Name("C"), [ast.Name() as column], []):
                self._tree = column
                self.categorical = True
        self.columns: list[str] = []
        self.evaluate(self._note_column, {})  # a dry run finds the columns and anything not allowed

    def _parse(self) -> ast.expr:
        aliases = iter(self._quoted)
        try:
            return ast.parse(re.sub("`[^`]*`", lambda _: next(aliases), self.text), mode="eval").body
        except SyntaxError as error:
            raise self._refusal() from error

    def _note_column(self, name: str) -> np.ndarray:
        self.columns.append(name)
        return np.array([1.0, 2.0])

    def _refusal(self) -> InputError:
        names = ", ".join(f"{name}()" for name in sorted(["C", *_REMEMBERING, *self._transforms]))
        return InputError(
            f"{self.text!r} cannot be used in a formula. Allowed are columns, numbers, arithmetic, comparisons "
            f"and {names}, each of one argument. Compute anything else as a column of the table."
        )

    def evaluate(self, column: Callable[[str], np.ndarray], centres: dict[str, list[float]]) -> np.ndarray:
        """The factor's values. center() and scale() take their constants from `centres`, or put them there."""

        def walk(node: ast.expr) -> Any:
            match node:
                case ast.Name(name):
                    return column(self._quoted.get(name, name))
                case ast.Constant(int() | float() as number):
                    return np.float64(number)
                case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                    return _OPERATORS[type(operator)](walk(operand))
                case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](walk(left), walk(right)).astype(float)
                case ast.Call(ast.Name(name), [argument], []) if name in _REMEMBERING:
                    values = walk(argument)
                    spread = float(np.std(values, ddof=1)) if name == "scale" else 1.0
                    key = f"{self.text} at {node.col_offset}"
                    centre, spread = centres.setdefault(key, [float(np.mean(values)), spread])
                    return (values - centre) / spread
                case ast.Call(ast.Name(name), [argument], []) if name in self._transforms:
                    return self._transforms[name](walk(argument))
            raise self._refusal()

        with np.errstate(all="ignore"):  # the caller reports the rows that are not finite
            return walk(self._tree)
