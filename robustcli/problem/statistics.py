"""A statistic as a config names it, such as `cvar(cost, 0.95)`. Its measure defines it."""

from dataclasses import dataclass
from functools import cached_property

from robustcli.problem.measures import MEASURES, Mean, Measure


@dataclass(frozen=True)
class Statistic:
    kind: str  # the name of its measure
    output: str
    level: float | None = None  # a probability, or the bound in `prob`
    side: int = 1  # whether high (1) or low (-1) is worst; in `prob`, <= (1) or >= (-1)
    shows_side: bool = False  # the study uses both sides, so their names must differ

    @classmethod
    def of(cls, measure: Measure) -> "Statistic":
        level = measure.level if measure.argument else None
        return cls(measure.name, measure.output, level, measure.side)

    @cached_property
    def measure(self) -> Measure:
        return MEASURES[self.kind](self.output, self.level or 0.0, self.side)

    def __str__(self) -> str:
        return f"{self.kind}({self.measure.arguments()}{', low' * self.shows_side})"

    @property
    def is_mean(self) -> bool:
        return isinstance(self.measure, Mean)

    @property
    def is_spread(self) -> bool:
        return self.measure.is_spread

    @property
    def bounds(self) -> tuple[float, float]:
        return self.measure.bounds
