"""Numbers and statistics as a reader outside the field would say them."""

import math
import re
from typing import Any

from robustcli.problem.problem import Constraint, Criterion
from robustcli.problem.statistics import Statistic

_DIGITS = 5
_LEAST_IN_PERCENT = 1e-4


def number(value: Any, digits: int = _DIGITS) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    if value and not 1e-4 <= abs(value) < 1e15:
        return re.sub(r"\.?0*e", "e", f"{value:.{digits - 1}e}")
    decimals = max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0)
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if 0.05 <= share <= 0.95 or share in (0, 1) else f"{share:.1%}"


def within(value: Any, margin: float) -> str:
    """With no more digits than its error leaves meaning to."""
    if not margin or not value or not math.isfinite(margin):
        return number(value)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(margin)) + 2
    return number(value, min(max(digits, 1), _DIGITS))


def span(estimate: float, lower: float, upper: float) -> str:
    """A range that is too narrow to show in the usual digits becomes a margin."""
    margin = max(upper - estimate, estimate - lower)
    if margin > 1e-4 * abs(estimate):
        return f"{within(lower, margin)} to {within(upper, margin)}"
    return number(estimate) + f" \N{PLUS-MINUS SIGN} {number(margin, 1)}" * bool(margin)


def statistic_name(statistic: Statistic) -> str:
    return statistic.measure.words()


def criterion_name(criterion: Criterion) -> str:
    expression = criterion.expression
    return statistic_name(expression) if isinstance(expression, Statistic) else criterion.text


def limit_name(constraint: Constraint) -> str:
    relation = "at most" if constraint.sign > 0 else "at least"
    name, limit = criterion_name(constraint), level_of(constraint, constraint.bound, 7)
    if _is_chance(constraint):
        return f"a chance of {relation} {limit}{name.removeprefix('chance')}"
    return f"{name} {relation} {limit}"


def _is_chance(subject: Criterion | Statistic) -> bool:
    statistic = subject if isinstance(subject, Statistic) else subject.expression
    return isinstance(statistic, Statistic) and statistic.measure.is_probability


def scale_of(subject: Criterion | Statistic, value: float | None = None) -> tuple[int, str]:
    """The factor and the unit that its values are shown in. 1e-05% would be misread."""
    is_tiny = value is not None and 0 < value < _LEAST_IN_PERCENT
    return (100, "%") if _is_chance(subject) and not is_tiny else (1, "")


def level_of(subject: Criterion | Statistic, value: float | None, digits: int = _DIGITS) -> str:
    factor, unit = scale_of(subject, value)
    return number(value) if value is None else number(factor * value, digits) + unit


def listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
