"""The grammar of objectives and constraints. Nothing here is ever evaluated as Python.

constraint := sum (("<=" | ">=") sum)+
sum        := product (("+" | "-") product)*
product    := signed (("*" | "/") signed)*
signed     := ("+" | "-") signed | atom (("^" | "**") signed)?
atom       := number | decision | statistic | "(" sum ")"
statistic  := kind "(" output ("," number)? ")" | kind "(" event ")"
event      := all ("or" all)*
all        := limit ("and" limit)*
limit      := "(" event ")" | number relation output (relation number)? | output relation number
"""

import itertools
import math
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from robustcli import limits
from robustcli.errors import suggestion
from robustcli.problem.events import Event, Junction, Limit
from robustcli.problem.expressions import Expression, Operation, evaluate, oriented, symbols
from robustcli.problem.measures import MEASURES
from robustcli.problem.problem import Constraint, Criterion
from robustcli.problem.statistics import Statistic

_NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SPELLINGS = {"**": "^", "\u2264": "<=", "\u2265": ">="}
_HINTS = {
    "<": "; write <= or >=",
    ">": "; write <= or >=",
    "=": "; write <= or >=",
    "&": "; inside prob, write and",
    "|": "; inside prob, write or",
    "and": "; it joins limits inside prob only, and each constraint is its own item of a list",
    ",": "; write decimals with a point, and each constraint as its own item of a list",
}


class ExpressionError(ValueError):
    pass


@dataclass(frozen=True)
class Names:
    decisions: tuple[str, ...]
    environment: tuple[str, ...]
    outputs: tuple[str, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse_criterion(text: str, names: Names, sign: int = 1) -> Criterion:
    parser = _Parser(text, names)
    expression, spelling = parser.side()
    parser.expect("")
    return Criterion(oriented(expression, sign), spelling, sign)


def parse_constraints(text: str, names: Names) -> list[Constraint]:
    """One constraint, or two for `low <= x <= high`."""
    parser = _Parser(text, names)
    sides, signs = [parser.side()], []
    while relation := parser.take("<=", ">="):
        signs.append(1 if relation == "<=" else -1)
        sides.append(parser.side())
    parser.expect("")
    if not signs:
        raise ExpressionError("a constraint needs <= or >=")
    pairs = zip(itertools.pairwise(sides), signs, strict=True)
    return [_constraint(left, right, sign) for (left, right), sign in pairs]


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


def _tokens(text: str, names: Names) -> list[_Token]:
    # The study's own names come first, longest first, so a name may hold spaces or signs.
    known = sorted({*names.decisions, *names.environment, *names.outputs} - {""}, key=len)
    own = "|".join(map(re.escape, reversed(known))) or "(?!)"
    pattern = rf"(?P<name>(?:{own})(?!\w)|[^\W\d]\w*)|(?P<number>{_NUMBER})|(?P<sign>\*\*|[<>]=|\S)"
    tokens = [
        _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
        for match in re.finditer(pattern, text)
    ]
    if len(tokens) > limits.EXPRESSION_TOKENS:
        raise ExpressionError(
            f"longer than the limit of {limits.EXPRESSION_TOKENS} terms and signs"
        )
    return [*tokens, _Token("sign", "", len(text))]


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self._text, self._names = text, names
        self._tokens = _tokens(text, names)
        self._at = self._depth = 0

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def take(self, *signs: str) -> str | None:
        if self._next.kind != "sign" or self._next.text not in signs:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def expect(self, sign: str) -> None:
        if self.take(sign) is None:
            raise self._unexpected()

    def _unexpected(self) -> ExpressionError:
        found = self._next.text
        cause = f'unexpected "{found}"{_HINTS.get(found, "")}' if found else "ends too early"
        return ExpressionError(cause)

    def side(self) -> tuple[Expression, str]:
        start = self._next.start
        expression = self._sum()
        return expression, " ".join(self._text[start : self._next.start].split())

    def _sum(self) -> Expression:
        expression = self._product()
        while operator := self.take("+", "-"):
            expression = Operation(operator, expression, self._product())
        return expression

    def _product(self) -> Expression:
        expression = self._signed()
        while operator := self.take("*", "/"):
            expression = Operation(operator, expression, self._signed())
        return expression

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise ExpressionError(f"nested deeper than the limit of {limits.NESTING} levels")

    def _signed(self) -> Expression:
        self._descend()
        if operator := self.take("+", "-"):
            expression: Expression = Operation(operator, 0.0, self._signed())
        else:
            expression = self._atom()
            if self.take("^"):
                expression = Operation("^", expression, self._signed())
        self._depth -= 1
        return expression

    def _atom(self) -> Expression:
        if self.take("("):
            inner = self._sum()
            self.expect(")")
            return inner
        token = self._next
        if token.kind == "sign":
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return float(token.text)
        return self._statistic(token.text) if self.take("(") else self._name(token.text)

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

    def _take_word(self, word: str) -> bool:
        is_next = self._next.kind == "name" and self._next.text.lower() == word
        self._at += is_next
        return is_next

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
        if name in names.decisions:
            return name
        if name in names.outputs and not names.environment:
            return Statistic("mean", name)
        if name in names.outputs:
            raise ExpressionError(f'"{name}" is uncertain; use a statistic, such as mean({name})')
        if name in names.environment:
            raise ExpressionError(f'"{name}" is environmental; use decisions and statistics')
        raise ExpressionError(f'unknown name "{name}"' + suggestion(name, names.decisions))
