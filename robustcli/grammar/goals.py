"""Objectives and constraints: arithmetic over decisions, their properties and statistics.

constraint := sum (("<=" | ">=" | "==") sum)+
statistic  := kind "(" output ("," number)? ")" | kind "(" event ")"
event      := all ("or" all)*
all        := limit ("and" limit)*
limit      := "(" event ")" | number relation output (relation number)? | output relation number
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

from robustcli.errors import suggestion
from robustcli.grammar.arithmetic import ExpressionError as ExpressionError
from robustcli.grammar.arithmetic import Parser
from robustcli.problem.events import Event, Junction, Limit
from robustcli.problem.expressions import (
    Expression,
    Operation,
    evaluate,
    oriented,
    statistics_in,
    symbols,
)
from robustcli.problem.measures import MEASURES
from robustcli.problem.problem import Constraint, Criterion
from robustcli.problem.statistics import Statistic

_SIGNS = {"<=": (1,), ">=": (-1,), "==": (1, -1)}
_HINTS = {
    "<": "; write <= or >=",
    ">": "; write <= or >=",
    "=": "; write <=, >= or ==",
    "&": "; inside prob, write and",
    "|": "; inside prob, write or",
    "and": "; it joins limits inside prob only, and each constraint is its own item of a list",
    ",": "; write decimals with a point, and each constraint as its own item of a list",
}


@dataclass(frozen=True)
class Names:
    decisions: tuple[str, ...]
    environment: tuple[str, ...]
    outputs: tuple[str, ...]
    categories: tuple[str, ...] = ()  # the factors whose values are text
    properties: tuple[tuple[str, str], ...] = ()  # each with its factor

    @property
    def all(self) -> list[str]:
        return [*self.decisions, *self.environment, *self.outputs, *dict(self.properties)]


def parse_criterion(text: str, names: Names, sign: int = 1) -> Criterion:
    parser = _Parser(text, names)
    expression, spelling = parser.side()
    parser.expect("")
    return Criterion(oriented(expression, sign), spelling, sign)


def parse_constraints(text: str, names: Names) -> list[Constraint]:
    """One constraint, or two for `low <= x <= high` and for an equality."""
    parser = _Parser(text, names)
    sides, relations = [parser.side()], []
    while relation := parser.take(*_SIGNS):
        relations.append(relation)
        sides.append(parser.side())
    parser.expect("")
    if not relations:
        raise ExpressionError("a constraint needs <= or >=")
    constraints = []
    for (left, right), relation in zip(itertools.pairwise(sides), relations, strict=True):
        if relation == "==" and (held := statistics_in(left[0], right[0])):
            raise ExpressionError(
                f"== is for decisions alone; give {held[0]} a range, as in 9 <= {held[0]} <= 11"
            )
        pair = [_constraint(left, right, sign) for sign in _SIGNS[relation]]
        constraints += sorted(pair, key=lambda each: -each.sign)
    return constraints


def _constraint(
    left: tuple[Expression, str], right: tuple[Expression, str], sign: int
) -> Constraint:
    if not symbols(left[0]):
        left, right, sign = right, left, -sign
    if not symbols(left[0]):
        raise ExpressionError("compares two numbers")
    if symbols(right[0]):
        subtrahend = f"({right[1]})" if isinstance(right[0], Operation) else right[1]
        difference = oriented(Operation("-", left[0], right[0]), sign)
        return Constraint(difference, f"{left[1]} - {subtrahend}", sign)
    bound = float(evaluate(right[0], {}))
    if not math.isfinite(bound):
        raise ExpressionError("its bound is not a finite number")
    return Constraint(oriented(left[0], sign), left[1], sign, bound)


class _Parser(Parser[Expression]):
    hints: ClassVar[dict[str, str]] = _HINTS

    def __init__(self, text: str, names: Names) -> None:
        super().__init__(text, names.all)
        self._names = names

    def side(self) -> tuple[Expression, str]:
        start = self._next.start
        expression = self._sum()
        return expression, " ".join(self._text[start : self._next.start].split())

    def _number(self, value: float) -> Expression:
        return value

    def _operation(self, operator: str, left: Expression, right: Expression) -> Expression:
        return Operation(operator, left, right)

    def _call(self, name: str) -> Expression:
        return self._statistic(name)

    def _statistic(self, kind: str) -> Statistic:
        if (measure := MEASURES.get(kind.lower())) is None:
            raise ExpressionError(f'"{kind}" is not a statistic' + suggestion(kind, MEASURES))
        kind = kind.lower()
        if measure.argument == "bound":
            return self._comparison(kind)
        output, level = self._output(), None
        if measure.argument == "level":
            if not self.take(","):
                raise ExpressionError(f"{kind} needs a level, as in {kind}({output}, 0.95)")
            if not 0 < (level := self._constant()) < 1:
                raise ExpressionError(f"the level of {kind} lies between 0 and 1, as in 0.95")
        self.expect(")")
        return Statistic(kind, output, level)

    def _comparison(self, kind: str) -> Statistic:
        event = self._event(kind, "or")
        self.expect(")")
        if isinstance(event, Limit):
            return Statistic(kind, event.output, event.bound, event.side)
        return Statistic(kind, str(event), 0.0, event=event)

    def _event(self, kind: str, word: str) -> Event:
        parts: list[Event] = []
        while not parts or self._take_word(word):
            parts.append(self._event(kind, "and") if word == "or" else self._limit(kind))
        return Junction(word, tuple(parts)) if len(parts) > 1 else parts[0]

    def _limit(self, kind: str) -> Event:
        if self._opens_event():
            self._descend()
            self.expect("(")
            inner = self._event(kind, "or")
            self.expect(")")
            self._depth -= 1
            return replace(inner, is_bracketed=True) if isinstance(inner, Junction) else inner
        if self._next.kind == "name":
            return Limit(self._output(), side=self._side(kind), bound=self._constant())
        bound, side, output = self._constant(), self._side(kind), self._output()
        first = Limit(output, bound, -side)
        if self._next.text not in ("<=", ">="):
            return first
        second = Limit(output, side=self._side(kind), bound=self._constant())
        if second.side != side:
            raise ExpressionError(f"a range has both signs one way, as in 1 <= {output} <= 2")
        if side * second.bound < side * bound:
            raise ExpressionError(
                f"no {output} lies in this range; its ends are the wrong way round"
            )
        return Junction("and", (first, second), is_range=True)

    def _opens_event(self) -> bool:
        """Whether a bracket comes next that holds a relation, and so is no part of a number."""
        depth = 0
        for token in self._tokens[self._at :]:
            depth += (token.text == "(") - (token.text == ")")
            if not depth or token.text in ("<=", ">=", "<", ">"):
                return depth > 0
        return False

    def _side(self, kind: str) -> int:
        if (relation := self.take("<=", ">=")) is None:
            raise ExpressionError(f"{kind} needs <= or >= inside, as in {kind}(cost <= 10)")
        return 1 if relation == "<=" else -1

    def _constant(self) -> float:
        expression = self._sum()
        if symbols(expression) or not math.isfinite(value := float(evaluate(expression, {}))):
            raise ExpressionError("a statistic's level or bound must be a finite number")
        return value

    def _output(self) -> str:
        if self._next.kind != "name":
            raise self._unexpected()
        output = self._next.text
        if output not in self._names.outputs:
            hint = suggestion(output, self._names.outputs)
            raise ExpressionError(f'"{output}" is not an output{hint}')
        self._at += 1
        return output

    def _name(self, name: str) -> Expression:
        names = self._names
        owners = dict(names.properties)
        if name in names.decisions and name in names.categories:
            own = [each for each, factor in names.properties if factor == name]
            advice = f"use a property, such as {own[0]}" if own else "give its values properties"
            raise ExpressionError(f'"{name}" is a category, and no number; {advice}')
        if owners.get(name, name) in names.decisions or name in names.decisions:
            return name
        if name in names.outputs and not names.environment:
            return Statistic("mean", name)
        if name in names.outputs:
            raise ExpressionError(f'"{name}" is uncertain; use a statistic, such as mean({name})')
        if owners.get(name, name) in names.environment:
            raise ExpressionError(f'"{name}" is environmental; use decisions and statistics')
        known = [each for each in names.all if owners.get(each, each) in names.decisions]
        raise ExpressionError(f'unknown name "{name}"' + suggestion(name, known))
