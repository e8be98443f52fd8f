"""What goals and formulas share. Nothing here is ever evaluated as Python.

sum     := product (("+" | "-") product)*
product := signed (("*" | "/") signed)*
signed  := ("+" | "-") signed | atom (("^" | "**") signed)?
atom    := number | name | name "(" ... ")" | "(" sum ")"
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Generic, NamedTuple, TypeVar

from robustcli import limits

Node = TypeVar("Node")

_NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SPELLINGS = {"**": "^", "\u2264": "<=", "\u2265": ">="}


class ExpressionError(ValueError):
    pass


class Token(NamedTuple):
    kind: str  # name, number or sign
    text: str
    start: int


class Parser(ABC, Generic[Node]):
    """A subclass says what names and calls mean, and builds the tree."""

    name_pattern: ClassVar[str] = r"[^\W\d]\w*"
    hints: ClassVar[dict[str, str]] = {}  # by unexpected token

    def __init__(self, text: str, known: Iterable[str]) -> None:
        self._text, self._tokens = text, self._split(text, known)
        self._at = self._depth = 0

    @abstractmethod
    def _number(self, value: float) -> Node: ...

    @abstractmethod
    def _name(self, name: str) -> Node: ...

    @abstractmethod
    def _call(self, name: str) -> Node:
        """From after the opening bracket to after the closing one."""

    @abstractmethod
    def _operation(self, operator: str, left: Node, right: Node) -> Node: ...

    def _split(self, text: str, known: Iterable[str]) -> list[Token]:
        # The study's own names come first, longest first, so a name may hold spaces or signs.
        names = sorted(set(known) - {""}, key=len, reverse=True)
        own = "|".join(map(re.escape, names)) or "(?!)"
        pattern = (
            rf"(?P<name>(?:{own})(?!\w|\.[^\W\d])|{self.name_pattern})"
            rf"|(?P<number>{_NUMBER})|(?P<sign>\*\*|[<>=!]=|\S)"
        )
        tokens = [
            Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in re.finditer(pattern, text)
        ]
        if len(tokens) > limits.EXPRESSION_TOKENS:
            raise ExpressionError(
                f"longer than the limit of {limits.EXPRESSION_TOKENS} terms and signs"
            )
        return [*tokens, Token("sign", "", len(text))]

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def take(self, *signs: str) -> str | None:
        if self._next.kind != "sign" or self._next.text not in signs:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _take_word(self, word: str) -> bool:
        is_next = self._next.kind == "name" and self._next.text.lower() == word
        self._at += is_next
        return is_next

    def expect(self, sign: str) -> None:
        if self.take(sign) is None:
            raise self._unexpected()

    def _unexpected(self) -> ExpressionError:
        found = self._next.text
        cause = f'unexpected "{found}"{self.hints.get(found, "")}' if found else "ends too early"
        return ExpressionError(cause)

    def _sum(self) -> Node:
        expression = self._product()
        while operator := self.take("+", "-"):
            expression = self._operation(operator, expression, self._product())
        return expression

    def _product(self) -> Node:
        expression = self._signed()
        while operator := self.take("*", "/"):
            expression = self._operation(operator, expression, self._signed())
        return expression

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise ExpressionError(f"nested deeper than the limit of {limits.NESTING} levels")

    def _signed(self) -> Node:
        self._descend()
        if operator := self.take("+", "-"):
            expression = self._operation(operator, self._number(0.0), self._signed())
        else:
            expression = self._atom()
            if self.take("^"):
                expression = self._operation("^", expression, self._signed())
        self._depth -= 1
        return expression

    def _bracketed(self) -> Node:
        return self._sum()

    def _atom(self) -> Node:
        if self.take("("):
            inner = self._bracketed()
            self.expect(")")
            return inner
        token = self._next
        if token.kind == "sign":
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return self._number(float(token.text))
        return self._call(token.text) if self.take("(") else self._name(token.text)
