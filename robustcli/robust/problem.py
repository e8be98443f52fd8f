"""What is to be optimized: an objective and its constraints."""

from dataclasses import dataclass, replace

from robustcli.robust.expressions import Expression, statistics_in
from robustcli.robust.statistics import REDUCTIONS, Statistic


@dataclass(frozen=True)
class Criterion:
    """An expression, and whether less of it (sign 1) or more (sign -1) is better."""

    expression: Expression
    text: str
    sign: int = 1


@dataclass(frozen=True)
class Constraint(Criterion):
    """sign * expression <= sign * bound."""

    bound: float = 0.0

    @property
    def relation(self) -> str:
        return "<=" if self.sign > 0 else ">="

    def __str__(self) -> str:
        return f"{self.text} {self.relation} {self.bound:.12g}"


@dataclass(frozen=True)
class Problem:
    objective: Criterion
    constraints: tuple[Constraint, ...] = ()

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        return (self.objective, *self.constraints)

    @property
    def statistics(self) -> list[Statistic]:
        return statistics_in(*(criterion.expression for criterion in self.criteria))

    @property
    def constrained_statistics(self) -> list[Statistic]:
        return statistics_in(*(constraint.expression for constraint in self.constraints))

    def with_bound(self, index: int, bound: float) -> "Problem":
        constraints = list(self.constraints)
        constraints[index] = replace(constraints[index], bound=bound)
        return replace(self, constraints=tuple(constraints))

    def classic(self) -> "Problem | None":
        """The problem as seen by someone who ignores the uncertainty, if anything is left of it."""
        if _only_spread(self.objective):
            return None
        return replace(self, constraints=tuple(c for c in self.constraints if not _only_spread(c)))


def _only_spread(criterion: Criterion) -> bool:
    used = statistics_in(criterion.expression)
    return bool(used) and all(REDUCTIONS[statistic.kind].is_spread for statistic in used)
