"""From the `optimize` and `pareto` sections to the problems that they state."""

from dataclasses import dataclass, replace
from typing import Any

from robustcli.config.base import as_list
from robustcli.config.issues import Issues, Key
from robustcli.grammar.goals import ExpressionError, Names, parse_constraints, parse_criterion
from robustcli.problem.expressions import Expression, statistics_in, substituted, symbols
from robustcli.problem.problem import Constraint, Criterion, Problem


@dataclass(frozen=True)
class TradeOff:
    """The problem of the frontier, and which of its constraints has the moving bound."""

    problem: Problem
    varied: int

    @property
    def constraint(self) -> Constraint:
        return self.problem.constraints[self.varied]


def read_problem(section: dict[str, Any], names: Names, issues: Issues) -> Problem | None:
    """Works on unvalidated data, so that its faults are reported along with all others."""
    constraints: list[Constraint] = []
    listed = isinstance(section.get("subject_to"), list)
    for index, item in _rejoined(as_list(section.get("subject_to"))):
        key: Key = ("optimize", "subject_to", index) if listed else ("optimize", "subject_to")
        if not listed and item.startswith("-"):
            issues.add(key, "a list's dash needs a space after it; for a minus sign, write `- -x`")
        try:
            constraints += parse_constraints(item, names)
        except ExpressionError as error:
            issues.add(key, f'in "{item[:80]}": {error}')
    direction = "maximize" if section.get("maximize") is not None else "minimize"
    sign = -1 if direction == "maximize" else 1
    objective = _criterion(section.get(direction), ("optimize", direction), sign, names, issues)
    if objective is None:
        return None
    problem = _sides_named(Problem(objective, tuple(constraints)))
    if not problem.statistics and not issues.has("optimize"):
        issues.add(("optimize", direction), "the problem uses no output of the simulator")
    return problem


def read_trade_off(problem: Problem, vary: Any, names: Names, issues: Issues) -> TradeOff | None:
    constraints = list(enumerate(problem.constraints))
    wanted = _criterion(vary, ("pareto", "vary"), 1, names, issues)
    if wanted is None:
        first = (at for at, constraint in constraints if statistics_in(constraint.expression))
        return next((TradeOff(problem, at) for at in first), None)
    for at, constraint in constraints:
        if _unsided(constraint.expression) == _unsided(wanted.expression):
            return TradeOff(problem, at)
    if any(
        str(new) == str(old) and new != old
        for new in statistics_in(wanted.expression)
        for old in problem.statistics
    ):
        issues.add(("pareto", "vary"), "bounds from above what the problem takes from below")
    added = Constraint(wanted.expression, wanted.text)
    return TradeOff(replace(problem, constraints=(*problem.constraints, added)), len(constraints))


def _sides_named(problem: Problem) -> Problem:
    used = problem.statistics
    return problem.substituted(
        lambda s: replace(
            s, shows_side=s.measure.is_sided and s.side < 0 and replace(s, side=1) in used
        )
    )


def _unsided(expression: Expression) -> Expression:
    return substituted(
        expression, lambda s: replace(s, side=1, shows_side=False) if s.measure.is_sided else s
    )


def _criterion(text: Any, key: Key, sign: int, names: Names, issues: Issues) -> Criterion | None:
    if not isinstance(text, str):
        return None
    try:
        criterion = parse_criterion(text, names, sign)
    except ExpressionError as error:
        issues.add(key, f'in "{text[:80]}": {error}')
        return None
    if not symbols(criterion.expression):
        issues.add(key, "is a constant")
    return criterion


def _rejoined(items: list[Any]) -> list[tuple[int, str]]:
    """In `[f(y, 0.95) <= 9]` YAML sees two items; an open bracket shows that they are one."""
    joined: list[tuple[int, str]] = []
    for index, item in enumerate(items):
        if joined and joined[-1][1].count("(") > joined[-1][1].count(")"):
            joined[-1] = (joined[-1][0], f"{joined[-1][1]}, {item}")
        else:
            joined.append((index, str(item)))
    return joined
