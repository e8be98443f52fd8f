"""Arithmetic over numbers, decisions and statistics, with derivatives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem.statistics import Statistic


@dataclass(frozen=True)
class Operation:
    operator: str
    left: "Expression"
    right: "Expression"


Symbol: TypeAlias = Statistic | str  # a string names a decision
Expression: TypeAlias = float | Symbol | Operation

SOFT_MAXIMUM = "logaddexp"  # no config can write it
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    SOFT_MAXIMUM: np.logaddexp,
}


def symbols(expression: Expression) -> list[Symbol]:
    if isinstance(expression, Operation):
        return symbols(expression.left) + symbols(expression.right)
    return [] if isinstance(expression, float) else [expression]


def statistics_in(*expressions: Expression) -> list[Statistic]:
    """In order of appearance, each once."""
    found = (symbol for expression in expressions for symbol in symbols(expression))
    return list(dict.fromkeys(symbol for symbol in found if isinstance(symbol, Statistic)))


def substituted(expression: Expression, change: Callable[[Statistic], Expression]) -> Expression:
    if isinstance(expression, Operation):
        left, right = (substituted(part, change) for part in (expression.left, expression.right))
        return Operation(expression.operator, left, right)
    return change(expression) if isinstance(expression, Statistic) else expression


def oriented(expression: Expression, sign: int) -> Expression:
    """Turn each worst case to the side that raises `sign` times the expression.

    A factor that is no plain number is taken as positive.
    """
    if isinstance(expression, Statistic) and expression.measure.is_sided:
        return replace(expression, side=sign)
    if not isinstance(expression, Operation):
        return expression
    left, right = (_sign_of(part) for part in (expression.left, expression.right))
    by_left, by_right = {
        "+": (1, 1),
        "-": (1, -1),
        "*": (right, left),
        "/": (right, -left),
        "^": (right, 1),
    }[expression.operator]
    return Operation(
        expression.operator,
        oriented(expression.left, sign * by_left),
        oriented(expression.right, sign * by_right),
    )


def _sign_of(expression: Expression) -> int:
    return -1 if not symbols(expression) and evaluate(expression, {}) < 0 else 1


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
            case "logaddexp":
                return value, np.exp(a - value) * da + np.exp(b - value) * db
            case _:
                by_exponent = value * np.log(a) * db if db.any() else 0
                return value, b * a ** (b - 1) * da + by_exponent


def enclose(
    expression: Expression, ranges: Mapping[Symbol, tuple[float, float]]
) -> tuple[float, float]:
    """A range that holds the expression wherever its symbols lie in theirs: interval arithmetic."""
    if isinstance(expression, float):
        return expression, expression
    if not isinstance(expression, Operation):
        return ranges[expression]
    left, right = enclose(expression.left, ranges), enclose(expression.right, ranges)
    operator, nearest_zero = expression.operator, min(max(left[0], 0.0), left[1])
    with np.errstate(all="ignore"):
        corners = _OPERATORS[operator]([[left[0]], [left[1]], [nearest_zero]], right)
    if operator == "*":
        corners[np.isnan(corners)] = 0  # zero times an open end
    has_pole = (operator == "/" and right[0] <= 0 <= right[1]) or (
        operator == "^" and not nearest_zero and right[0] < 0
    )
    if has_pole or np.isnan(corners).any():
        return -np.inf, np.inf
    return float(corners.min()), float(corners.max())
