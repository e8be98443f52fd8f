"""Arithmetic over numbers, decisions and statistics, with derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.statistics import Statistic


@dataclass(frozen=True)
class Operation:
    operator: str
    left: "Expression"
    right: "Expression"


Symbol: TypeAlias = Statistic | str  # a string names a decision
Expression: TypeAlias = float | Symbol | Operation

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def symbols(expression: Expression) -> list[Symbol]:
    if isinstance(expression, Operation):
        return symbols(expression.left) + symbols(expression.right)
    return [] if isinstance(expression, float) else [expression]


def statistics_in(*expressions: Expression) -> list[Statistic]:
    """In order of appearance, each once."""
    found = (symbol for expression in expressions for symbol in symbols(expression))
    return list(dict.fromkeys(symbol for symbol in found if isinstance(symbol, Statistic)))


def evaluate(expression: Expression, values: Mapping[Symbol, Floats]) -> Floats:
    """Where the arithmetic is undefined the result is NaN or infinite, with no warning."""
    if isinstance(expression, float):
        return np.asarray(expression)
    if not isinstance(expression, Operation):
        return values[expression]
    left, right = evaluate(expression.left, values), evaluate(expression.right, values)
    with np.errstate(all="ignore"):
        return np.asarray(_OPERATORS[expression.operator](left, right))


def differentiate(
    expression: Expression, values: Mapping[Symbol, Floats], gradients: Mapping[Symbol, Floats]
) -> tuple[Floats, Floats]:
    """The value and the gradient at one point, by the chain rule."""
    if isinstance(expression, float):
        return np.asarray(expression), np.zeros(1)
    if not isinstance(expression, Operation):
        return values[expression], gradients[expression]
    a, da = differentiate(expression.left, values, gradients)
    b, db = differentiate(expression.right, values, gradients)
    with np.errstate(all="ignore"):
        value = _OPERATORS[expression.operator](a, b)
        match expression.operator:
            case "+":
                return value, da + db
            case "-":
                return value, da - db
            case "*":
                return value, da * b + a * db
            case "/":
                return value, (da - value * db) / b
            case _:
                by_exponent = value * np.log(a) * db if db.any() else 0
                return value, b * a ** (b - 1) * da + by_exponent
