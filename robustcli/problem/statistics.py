"""A statistic as a config names it, such as `cvar(cost, 0.95)`. Its measure defines it."""

from dataclasses import dataclass
from functools import cached_property

from robustcli.problem.events import Event, Limit
from robustcli.problem.measures import MEASURES, JointProbability, Mean, Measure, is_rare


@dataclass(frozen=True)
class Statistic:
    kind: str  # the name of its measure
    output: str
    level: float | None = None  # a probability, or the bound in `prob`
    side: int = 1  # whether high (1) or low (-1) is worst; in `prob`, <= (1) or >= (-1)
    shows_side: bool = False  # the study uses both sides, so their names must differ
    event: Event | None = None  # its margin takes the place of an output, and `output` is its text

    @classmethod
    def of(cls, measure: Measure) -> "Statistic":
        level = measure.level if measure.argument else None
        return cls(measure.name, measure.output, level, measure.side)

    @cached_property
    def measure(self) -> Measure:
        if self.event is not None and MEASURES[self.kind].is_probability:
            return JointProbability(self.output, event=self.event)
        return MEASURES[self.kind](self.output, self.level or 0.0, self.side)

    @property
    def outputs(self) -> tuple[str, ...]:
        if self.event is None:
            return (self.output,)
        return tuple(dict.fromkeys(limit.output for limit in self.event.limits))

    @property
    def chance_of(self) -> Event:
        """For a probability."""
        return self.event or Limit(self.output, self.level or 0.0, self.side)

    @property
    def is_far(self) -> bool:
        """Its level lies further out than the dense rule can see."""
        tail = self.measure.far_tail
        return tail is not None and is_rare(tail.chance)

    @property
    def is_level(self) -> bool:
        """It is a value that its output might take."""
        return not (self.event or self.measure.is_probability or self.is_spread)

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
