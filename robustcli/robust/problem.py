"""What is to be optimized: an objective and its constraints."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from robustcli.robust.expressions import Expression, statistics_in, substituted
from robustcli.robust.statistics import Statistic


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

    @property
    def rules(self) -> tuple[Constraint, ...]:
        """The constraints on the decisions alone."""
        return tuple(each for each in self.constraints if not statistics_in(each.expression))

    def substituted(self, change: Callable[[Statistic], Expression]) -> "Problem":
        objective = replace(
            self.objective, expression=substituted(self.objective.expression, change)
        )
        constraints = (
            replace(c, expression=substituted(c.expression, change)) for c in self.constraints
        )
        return Problem(objective, tuple(constraints))

    def classic(self) -> "Problem | None":
        """The problem as seen by someone who ignores the uncertainty, if anything is left of it."""
        if _only_spread(self.objective) or _is_chance(self.objective):
            return None
        kept = replace(self, constraints=tuple(c for c in self.constraints if not _only_spread(c)))
        return kept.with_quantiles().substituted(_at_the_mean)

    def nominal(self) -> "Problem":
        """The problem as seen by someone who takes the history's frequencies as exact."""
        return self.substituted(_at_face_value)

    def with_quantiles(self) -> "Problem":
        """Each chance constraint as the bound on a quantile that says the same, and has a slope."""
        return replace(self, constraints=tuple(map(_as_quantile, self.constraints)))


def _only_spread(criterion: Criterion) -> bool:
    used = statistics_in(criterion.expression)
    return bool(used) and all(statistic.is_spread for statistic in used)


def _is_chance(criterion: Criterion) -> bool:
    return any(statistic.kind == "prob" for statistic in statistics_in(criterion.expression))


def _at_the_mean(statistic: Statistic) -> Expression:
    if statistic.kind == "prob":
        return 1.0  # within a larger expression, which no certain world can weigh
    return statistic if statistic.is_spread else Statistic("mean", statistic.output)


def _at_face_value(statistic: Statistic) -> Statistic:
    if statistic.kind == "worst_quantile" and statistic.level is not None:
        level = statistic.level if statistic.side > 0 else round(1 - statistic.level, 12)
        return Statistic("quantile", statistic.output, level)
    return Statistic("mean", statistic.output) if statistic.kind == "worst_mean" else statistic


def _as_quantile(constraint: Constraint) -> Constraint:
    chance = constraint.expression
    if not isinstance(chance, Statistic) or chance.kind != "prob" or chance.level is None:
        return constraint
    # As "the output is on `side` of the level with probability `needed` at least".
    side, needed = -constraint.sign * chance.side, constraint.bound
    needed, level = (needed, chance.level) if constraint.sign < 0 else (1 - needed, chance.level)
    if constraint.sign > 0:  # the complement is strict
        level -= side * 1e-9 * (abs(level) or 1)
    if not 0 < needed <= 1:
        return constraint
    cumulative = needed if side > 0 else 1 - needed + 1e-9
    return Constraint(
        Statistic("quantile", chance.output, cumulative), constraint.text, side, level
    )
