"""The events of `prob`: limits on outputs, joined by `and` and `or`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from robustcli.arrays import Floats


@dataclass(frozen=True)
class Limit:
    """side * output <= side * bound."""

    output: str
    bound: float
    side: int = 1

    @property
    def relation(self) -> str:
        return "<=" if self.side > 0 else ">="

    @property
    def limits(self) -> list["Limit"]:
        return [self]

    def __str__(self) -> str:
        return f"{self.output} {self.relation} {self.bound:.12g}"

    def words(self) -> str:
        return f"{self.output} is {'at most' if self.side > 0 else 'at least'} {self.bound:,.12g}"

    def opposite(self) -> "Limit":
        """But for a result exactly at the bound."""
        return Limit(self.output, self.bound, -self.side)

    def excess(self, results: Mapping[str, Floats]) -> Floats:
        """It holds where this is not above 0. Results are (scenario, replication)."""
        return self.side * (results[self.output] - self.bound)


@dataclass(frozen=True)
class Junction:
    word: str  # and, or
    parts: tuple["Event", ...]
    is_range: bool = False  # it was written as 1 <= a <= 2
    is_bracketed: bool = False

    @property
    def needs_all(self) -> bool:
        return self.word == "and"

    @property
    def limits(self) -> list[Limit]:
        return [limit for part in self.parts for limit in part.limits]

    def __str__(self) -> str:
        text = f" {self.word} ".join(map(str, self.parts))
        if self.is_range:
            first, second = self.limits
            text = f"{first.bound:.12g} {second.relation} {second}"
        return f"({text})" if self.is_bracketed else text

    def words(self) -> str:
        return f" {self.word} ".join(
            f"({part.words()})" if isinstance(part, Junction) else part.words()
            for part in self.parts
        )

    def opposite(self) -> "Junction":
        parts = tuple(part.opposite() for part in self.parts)
        return Junction("or" if self.needs_all else "and", parts)

    def excess(self, results: Mapping[str, Floats]) -> Floats:
        """That of the part which decides each scenario, by the mean of its replications."""
        parts = np.array([part.excess(results) for part in self.parts])
        means = parts.mean(axis=2)
        deciding = means.argmax(axis=0) if self.needs_all else means.argmin(axis=0)
        return np.asarray(parts[deciding, np.arange(len(deciding))])


Event: TypeAlias = Limit | Junction


def needed_limits(event: Event) -> list[Limit] | None:
    """The limits that must all hold for the event, or None if it leaves a choice."""
    if isinstance(event, Limit):
        return [event]
    parts = [needed_limits(part) for part in event.parts]
    if not event.needs_all or None in parts:
        return None
    return [limit for part in parts for limit in part or ()]
