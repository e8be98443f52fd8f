"""Objectives on one scale, and the single objectives that stand in for them.

With those, all that solves or judges one objective serves for several.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from robustcli.arrays import Floats
from robustcli.problem.expressions import SOFT_MAXIMUM, Expression, Operation
from robustcli.problem.problem import Criterion, Problem
from robustcli.tuning import FrontierTuning

DISTANCE = "distance from the ideal point"
_ROOT_HAS_A_SLOPE = 1e-60


@dataclass(frozen=True)
class Scaling:
    """Levels are objectives times their signs, so that lower is better."""

    problem: Problem
    ideal: Floats  # the best level of each on the frontier
    scales: Floats  # its range there

    @classmethod
    def of(cls, problem: Problem, levels: Floats, spreads: Floats) -> "Scaling":
        """Objectives that do not conflict have no range, but do have `spreads` over the box."""
        least = FrontierTuning.least_range * spreads
        return cls(problem, levels.min(axis=0), np.maximum(np.ptp(levels, axis=0), least))

    def shares(self, levels: Floats) -> Floats:
        return np.asarray((levels - self.ideal) / self.scales)

    def distances(self, levels: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.shares(levels), axis=-1))

    def compromise(self) -> Problem:
        squares = (Operation("^", each, 2.0) for each in self._beyond(self.ideal))
        root = Operation("^", _sum([*squares, _ROOT_HAS_A_SLOPE]), 0.5)
        return Problem(Criterion(root, DISTANCE, is_paired=True), self.problem.constraints)

    def extreme(self, objective: int) -> Problem:
        shares = self._beyond(self.ideal)
        return self._augmented(shares[objective], shares, self.problem.objectives[objective].text)

    def achievement(self, reference: Floats) -> Problem:
        """Wierzbicki's function: the largest shortfall against `reference`, made smooth.

        Unlike a weighted sum, it has its minimum on a concave part of a frontier too.
        """
        shares, width = self._beyond(reference), FrontierTuning.smoothing
        sharpened: list[Expression] = [Operation("/", each, width) for each in shares]
        largest = reduce(lambda a, b: Operation(SOFT_MAXIMUM, a, b), sharpened)
        return self._augmented(Operation("*", largest, width), shares, "the objectives")

    def _beyond(self, levels: Floats) -> list[Expression]:
        return [
            Operation("/", Operation("-", each.expression, each.sign * level), each.sign * scale)
            for each, level, scale in zip(
                self.problem.objectives, levels.tolist(), self.scales.tolist(), strict=True
            )
        ]

    def _augmented(self, main: Expression, shares: list[Expression], text: str) -> Problem:
        whole = Operation("+", main, Operation("*", _sum(shares), FrontierTuning.least_trade_off))
        return Problem(Criterion(whole, text, is_paired=True), self.problem.constraints)


def _sum(terms: Iterable[Expression]) -> Expression:
    return reduce(lambda a, b: Operation("+", a, b), terms)


def probes(scaling: Scaling, levels: Floats, rng: np.random.Generator) -> list[Problem]:
    """Problems whose optima lie all over a frontier: at its ends, along it and in its gaps."""
    count = len(scaling.ideal)
    ends = levels[levels.argmin(axis=0)]
    within = FrontierTuning.probes_per_objective * count
    # A Latin hypercube of mixes leaves no part of the frontier out.
    strata = rng.permuted(np.tile(np.arange(within), (count - 1, 1)), axis=1).T
    cuts = np.sort((strata + rng.random(strata.shape)) / within, axis=1)
    mixes = np.diff(cuts, prepend=0, append=1) @ ends
    # With three objectives or more, a frontier also bulges beyond the mixes of its ends.
    if count > 2:
        mixes[::2] = levels[rng.integers(len(levels), size=len(mixes[::2]))]
    return [*map(scaling.extreme, range(count)), *map(scaling.achievement, mixes)]
