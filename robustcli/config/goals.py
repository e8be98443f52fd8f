"""From the `optimize` and `pareto` sections to the problems that they state."""

from dataclasses import dataclass, replace
from typing import Any

from robustcli import limits
from robustcli.config.base import as_list, rejoined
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
    for index, item in rejoined(as_list(section.get("subject_to"))):
        key: Key = ("optimize", "subject_to", index) if listed else ("optimize", "subject_to")
        if not listed and item.startswith("-"):
            issues.add(key, "a list's dash needs a space after it; for a minus sign, write `- -x`")
        try:
            constraints += parse_constraints(item, names)
        except ExpressionError as error:
            issues.add(key, f'in "{item[:80]}": {error}')
    objectives = _objectives(section, names, issues)
    if not objectives:
        return None
    first, *others = objectives.values()
    problem = _sides_named(Problem(first, tuple(constraints), tuple(others)))
    if not problem.statistics and not issues.has("optimize"):
        issues.add(next(iter(objectives)), "the problem uses no output of the simulator")
    return problem


def _objectives(section: dict[str, Any], names: Names, issues: Issues) -> dict[Key, Criterion]:
    """By their keys, those to minimize first."""
    found: dict[Key, Criterion] = {}
    for direction, sign in (("minimize", 1), ("maximize", -1)):
        texts: dict[Key, Any] = {("optimize", direction): (given := section.get(direction))}
        if isinstance(given, list):
            texts = {("optimize", direction, at): text for at, text in rejoined(given)}
        for key, text in texts.items():
            if (objective := _criterion(text, key, sign, names, issues)) is None:
                continue
            if _unsided(objective.expression) in [_unsided(c.expression) for c in found.values()]:
                issues.add(key, f"{objective.text} is an objective already")
            elif len(found) == limits.OBJECTIVES:
                cause = (
                    f"the limit is {limits.OBJECTIVES} objectives; state the rest as constraints"
                )
                issues.add(key, cause)
            found[key] = objective
    return found


def read_trade_off(problem: Problem, vary: Any, names: Names, issues: Issues) -> TradeOff | None:
    if problem.others:
        return None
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
