"""What is to be optimized: objectives and constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats
from robustcli.problem.events import needed_limits
from robustcli.problem.expressions import Expression, Symbol, evaluate, statistics_in, substituted
from robustcli.problem.measures import is_rare
from robustcli.problem.statistics import Statistic


@dataclass(frozen=True)
class Criterion:
    """An expression, and whether less of it (sign 1) or more (sign -1) is better."""

    expression: Expression
    text: str
    sign: int = 1
    # Each statistic counts against its true value at the answer, so errors that all share cancel.
    is_paired: bool = field(default=False, kw_only=True)

    @property
    def column(self) -> str:
        """Its name in a table. A statistic has one, however it was written."""
        return str(self.expression) if isinstance(self.expression, Statistic | str) else self.text

    @property
    def chance(self) -> Statistic | None:
        """The expression, if it is a probability and nothing else."""
        own = self.expression
        return own if isinstance(own, Statistic) and own.measure.is_probability else None


@dataclass(frozen=True)
class Constraint(Criterion):
    """sign * expression <= sign * bound."""

    bound: float = 0.0

    @property
    def relation(self) -> str:
        return "<=" if self.sign > 0 else ">="

    def excess(self, values: Mapping[Symbol, Floats]) -> Floats:
        """By how much it is broken: it holds where this is not above 0."""
        return self.sign * (evaluate(self.expression, values) - self.bound)

    def __str__(self) -> str:
        return f"{self.text} {self.relation} {self.bound:.12g}"


@formerly(rules="decision_constraints")
@dataclass(frozen=True)
class Problem:
    objective: Criterion
    constraints: tuple[Constraint, ...] = ()
    others: tuple[Criterion, ...] = ()  # further objectives, which only `frontiers` can weigh

    @property
    def objectives(self) -> tuple[Criterion, ...]:
        return (self.objective, *self.others)

    @property
    def criteria(self) -> tuple[Criterion, ...]:
        return (self.objective, *self.constraints)

    @property
    def statistics(self) -> list[Statistic]:
        return statistics_in(*(each.expression for each in self.objectives + self.constraints))

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.statistics for name in each.outputs))

    @property
    def constrained_statistics(self) -> list[Statistic]:
        return statistics_in(*(constraint.expression for constraint in self.constraints))

    @property
    def has_rare_tail(self) -> bool:
        """As far as its levels and limits tell."""
        limits = (each.bound for each in self.constraints if each.chance)
        return any(map(is_rare, limits)) or any(each.is_far for each in self.statistics)

    def with_bound(self, index: int, bound: float) -> "Problem":
        constraints = list(self.constraints)
        constraints[index] = replace(constraints[index], bound=bound)
        return replace(self, constraints=tuple(constraints))

    @property
    def limits(self) -> Floats:
        """Each constraint's bound times its sign, so that lower is always better."""
        return np.array([each.sign * each.bound for each in self.constraints])

    @property
    def decision_constraints(self) -> tuple[Constraint, ...]:
        """Those on the decisions alone."""
        return tuple(each for each in self.constraints if not statistics_in(each.expression))

    @property
    def limits_on_means(self) -> dict[str, tuple[float, float]]:
        """The outputs that it only limits in their mean, each with the span of these limits."""
        bounds: dict[str, list[float]] = {}
        others = statistics_in(*(each.expression for each in self.objectives))
        for each in self.constraints:
            if isinstance(each.expression, Statistic) and each.expression.is_mean:
                bounds.setdefault(each.expression.output, []).append(each.bound)
            else:
                others += statistics_in(each.expression)
        used = {name for statistic in others for name in statistic.outputs}
        return {
            output: (min(own), max(own)) for output, own in bounds.items() if output not in used
        }

    def substituted(self, change: Callable[[Statistic], Expression]) -> "Problem":
        objective, *others = (
            replace(c, expression=substituted(c.expression, change)) for c in self.objectives
        )
        constraints = (
            replace(c, expression=substituted(c.expression, change)) for c in self.constraints
        )
        return Problem(objective, tuple(constraints), tuple(others))

    def classic(self) -> "Problem | None":
        """The problem as seen by someone who ignores the uncertainty, if anything is left of it."""
        left = [each for each in self.objectives if not (_only_spread(each) or _is_chance(each))]
        if len({(substituted(each.expression, _at_the_mean), each.sign) for each in left}) != 1:
            return None
        parts = [_one_by_one(each) for each in self.constraints if not _only_spread(each)]
        if None in parts:
            return None
        kept = Problem(left[0], tuple(each for part in parts for each in part or ()))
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
    return any(each.measure.is_probability for each in statistics_in(criterion.expression))


def _at_the_mean(statistic: Statistic) -> Expression:
    if statistic.measure.is_probability:
        return 1.0  # within a larger expression, which no certain world can weigh
    return statistic if statistic.is_spread else Statistic("mean", statistic.output)


def _at_face_value(statistic: Statistic) -> Statistic:
    return (
        Statistic.of(statistic.measure.nominal()) if statistic.measure.is_ambiguous else statistic
    )


def _one_by_one(constraint: Constraint) -> list[Constraint] | None:
    """A joint chance as one for each of its limits, which says the same in a certain world.

    None if the event leaves a choice between limits.
    """
    if constraint.chance is None or (event := constraint.chance.event) is None:
        return [constraint]
    if (limits := needed_limits(event if constraint.sign < 0 else event.opposite())) is None:
        return None
    chances = (Statistic(constraint.chance.kind, x.output, x.bound, x.side) for x in limits)
    return [Constraint(chance, constraint.text, -1, 0.5) for chance in chances]


def on_margin(constraint: Constraint) -> Constraint:
    """A chance constraint as a bound on a quantile of its event's margin."""
    if (chance := constraint.chance) is None or not 0 < constraint.bound < 1:
        return constraint
    event = chance.chance_of
    quantile = Statistic("quantile", str(event), constraint.bound, event=event)
    return Constraint(quantile, constraint.text, -constraint.sign, 0.0)


def _as_quantile(constraint: Constraint) -> Constraint:
    if (chance := constraint.chance) is None or chance.level is None:
        return constraint
    # As "the output is on `side` of the level with probability `needed` at least".
    side, needed = -constraint.sign * chance.side, constraint.bound
    needed, level = (needed, chance.level) if constraint.sign < 0 else (1 - needed, chance.level)
    if constraint.sign > 0:  # the complement is strict
        level -= side * 1e-9 * (abs(level) or 1)
    if not 0 < needed <= 1:
        return constraint
    cumulative = needed if side > 0 else 1 - needed + 1e-9
    quantile = Statistic("quantile", chance.output, cumulative, event=chance.event)
    return Constraint(quantile, constraint.text, side, level)
