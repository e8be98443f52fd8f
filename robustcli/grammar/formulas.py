"""Formulas: arithmetic over numbers and series, for a simulator's inputs and outputs.

formula    := all ("or" all)*
all        := comparison ("and" comparison)*
comparison := sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*
call       := function "(" formula ("," formula)* ")"

A name may hold dots and indices, as `body.v[1]`, and anything at all between backticks.
"""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from robustcli.errors import suggestion
from robustcli.grammar.arithmetic import ExpressionError, Parser
from robustcli.grammar.functions import (
    FUNCTIONS,
    OPERATORS,
    Function,
    NoValueError,
    Samples,
    function_for,
)

NAME = r"[^\W\d]\w*(?:\.\w+|\[[0-9]+(?:,[0-9]+)*\])*"
_RELATIONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Call:
    name: str  # of a function, or an operator
    arguments: tuple["Term", ...]

    @property
    def function(self) -> Function:
        return OPERATORS.get(self.name) or function_for(self.name, len(self.arguments))


Term: TypeAlias = float | str | Call


@dataclass(frozen=True)
class Formula:
    text: str
    term: Term
    known: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, known: Collection[str] = ()) -> "Formula":
        """A name that is not `known` is taken for one of the simulator's results."""
        parser = _Parser(text, known)
        term = parser.formula()
        parser.expect("")
        return cls(" ".join(text.split()), term, tuple(known))

    @cached_property
    def _terms(self) -> list[Term]:
        """Each after its arguments. A long sum is deep, so nothing here recurses."""
        found, waiting = [], [self.term]
        while waiting:
            found.append(term := waiting.pop())
            waiting += term.arguments if isinstance(term, Call) else ()
        return found[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula.parse, (self.text, self.known)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term for term in self._terms if isinstance(term, str)))

    @cached_property
    def is_elementwise(self) -> bool:
        return all(t.function.kind == "each" for t in self._terms if isinstance(t, Call))

    def is_whole(self, whole: Collection[str]) -> bool:
        """Whether it gives a whole number whenever these names do."""
        stack: list[bool] = []
        for term in self._terms:
            if isinstance(term, Call):
                arguments, gives = _popped(stack, term), term.function.whole
                stack.append(gives == "always" or (gives == "if all are" and all(arguments)))
            else:
                stack.append(term in whole if isinstance(term, str) else term.is_integer())
        return stack[0]

    def unreduced(self, series: Collection[str]) -> str | None:
        """One of these series whose length the formula's value is sure to have."""
        stack: list[str | None] = []
        for term in self._terms:
            if isinstance(term, Call):
                first = next(filter(None, _popped(stack, term)), None)
                stack.append(first if term.function.kind == "each" else None)
            else:
                stack.append(term if isinstance(term, str) and term in series else None)
        return stack[0]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """An array, with NaN where the arithmetic is undefined. Raises NoValueError."""
        stack: list[Samples] = []
        with np.errstate(all="ignore"):
            for term in self._terms:
                if isinstance(term, Call):
                    stack.append(term.function.apply(term.name, _popped(stack, term)))
                else:
                    stack.append(Samples.of(values[term] if isinstance(term, str) else term))
        return stack[0].values

    def number(self, values: Mapping[str, Any]) -> float:
        """The one finite number that it comes to. Raises NoValueError."""
        found = self.evaluate(values)
        if found.size != 1:
            advice = "; reduce it, as with max or last" * bool(found.size)
            raise NoValueError(f"it is a series of {found.size:,} values{advice}")
        if math.isnan(number := float(found.item())):
            raise NoValueError("it divides by zero, overflows, or takes a root or log out of range")
        return number


def _popped(stack: list[Any], call: Call) -> list[Any]:
    return [stack.pop() for _ in call.arguments][::-1]


class _Parser(Parser[Term]):
    name_pattern = f"`[^`]+`|{NAME}"
    hints: ClassVar[dict[str, str]] = {
        "=": "; a comparison is written ==",
        "&": "; write and",
        "|": "; write or",
        ",": "; write decimals with a point",
        "[": "; for a part of a series, use first, last, at or where",
    }

    def __init__(self, text: str, known: Collection[str]) -> None:
        super().__init__(text, known)
        self._known = known

    def formula(self, word: str = "or") -> Term:
        parts: list[Term] = []
        while not parts or self._take_word(word):
            parts.append(self.formula("and") if word == "or" else self._comparison())
        return _joined(word, parts)

    def _comparison(self) -> Term:
        left, parts = self._sum(), list[Term]()
        while relation := self.take(*_RELATIONS):
            if len(parts) == 2:
                raise ExpressionError("has a chain of over two comparisons; join them with and")
            parts.append(Call(relation, (left, left := self._sum())))
        return _joined("and", parts or [left])

    def _bracketed(self) -> Term:
        return self.formula()

    def _number(self, value: float) -> Term:
        return value

    def _name(self, name: str) -> Term:
        return math.pi if name == "pi" and name not in self._known else name.strip("`")

    def _operation(self, operator: str, left: Term, right: Term) -> Term:
        return Call(operator, (left, right))

    def _call(self, name: str) -> Term:
        if name.lower() not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS)
            raise ExpressionError(
                f'"{name}" is not a function (a name with brackets goes between backticks){hint}'
            )
        arguments = [self.formula()]
        while self.take(","):
            arguments.append(self.formula())
        self.expect(")")
        call = Call(name.lower(), tuple(arguments))
        if not call.function.takes(len(arguments)):
            raise ExpressionError(f"expected {call.name}({call.function.arguments})")
        level = arguments[-1]
        if call.name == "quantile" and isinstance(level, float) and level > 1:
            raise ExpressionError("the level of quantile lies from 0 to 1, as in 0.95")
        return call


def _joined(word: str, parts: list[Term]) -> Term:
    return functools.reduce(lambda left, right: Call(word, (left, right)), parts)
