"""How much doubt the plausible truths leave about an answer's objective, and about its limits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustcli.arrays import Floats
from robustcli.estimators.model import Model, surfaces_of
from robustcli.estimators.tails import TailEstimator
from robustcli.inference.decision_intervals import Contest, Resampled
from robustcli.problem.expressions import statistics_in
from robustcli.problem.problem import Constraint, Problem
from robustcli.problem.statistics import Statistic
from robustcli.problem.tails import probability, quantile
from robustcli.solver.functions import functions_of
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.tuning import BudgetTuning

LEEWAY = 0.03  # of a limit, by which the truth may pass it
LEEWAY_OF_A_CHANCE = 0.5  # of the chance of failure
_NEAR_ZERO = 1e-3  # of the objective's spread over the decisions
_ROUNDING = 1e-9
_SHIFTS = 65  # at which a chance is taken, for all resamples


@dataclass(frozen=True)
class Tolerance:
    """How far from the best objective is good enough."""

    value: float = 0.01
    is_relative: bool = True

    def at(self, level: float, spread: float) -> float:
        if not self.is_relative:
            return self.value
        return self.value * (abs(level) if abs(level) > _NEAR_ZERO * spread else spread)


@dataclass(frozen=True)
class Doubt:
    """A function is the objective (0) or a constraint, in the units in which it was resampled."""

    regret: float  # an upper bound, in the objective's own units
    tolerance: float  # in the same
    leeways: Floats  # by function: the regret or the excess that is still good enough
    excesses: Floats  # (resample, function), of the answer: its regret, and each limit's excess
    confidence: float
    is_feasible: bool  # by the model
    chance_of_feasible: float  # that some decision truly keeps all limits

    def is_settled(self, share: float = 1.0) -> bool:
        """If only this `share` of each leeway counts."""
        if not self.is_feasible:
            return self.chance_of_feasible <= share**2 * (1 - self.confidence)
        is_wrong = (self.excesses > share * self.leeways).any(axis=1)
        return bool(is_wrong.mean() <= 1 - self.confidence + _ROUNDING)

    @property
    def shortfalls(self) -> Floats:
        """By function: its upper bound, over its leeway."""
        bounds = np.quantile(self.excesses, self.confidence, axis=0, method="higher")
        return np.asarray(bounds.clip(0) / self.leeways.clip(1e-100))


def trusted_share(model: Model) -> float:
    """Of each leeway. Errors that were widened for surprises may have been widened too little."""
    surprises = (surface.surprise for surface in surfaces_of(model).values())
    return min(BudgetTuning.borne_out / max(surprises, default=1.0), 1.0)


def doubt_of(
    found: Resampled, problem: Problem, tolerance: Tolerance, confidence: float, is_feasible: bool
) -> Doubt:
    """`problem` is as it was asked."""
    first, optimum = found.contests[0], found.contests[0].points[0]
    widest = max(found.contests, key=lambda each: float(np.quantile(each.regrets, confidence)))
    excesses = np.column_stack([widest.regrets, widest.levels[:, 0, 1:]])
    excesses[:, 0] = np.maximum(excesses[:, 0], _hidden_gains(found, len(excesses)))
    level = float(functions_of(found.model, found.problem).values(optimum[None])[0, 0])
    regret = float(np.quantile(excesses[:, 0], confidence, method="higher"))
    spreads = _spreads(first)
    if found.problem.objective == problem.objective:
        allowed = in_draws = tolerance.at(level, spreads[0])
    else:
        margin = _Margin(found, found.problem.objective.expression, optimum)
        in_margin, level, side = level, margin.chance(0.0), -problem.objective.sign
        allowed = tolerance.at(level, 0.0)
        in_draws = abs(margin.level(level + side * allowed) - margin.level(level))
        # Near 0 or 1 little is left to gain, but only if the answer's own chance is as predicted.
        own = -side * (widest.levels[:, 0, 0] - in_margin)
        gains = np.abs(margin.chances(own + side * widest.regrets) - margin.chances(own))
        regret = float(np.quantile(gains, confidence, method="higher"))
        excesses[:, 0] = gains * (in_draws := max(in_draws, 1e-100)) / max(allowed, 1e-100)
    pairs = zip(problem.constraints, found.problem.constraints, spreads[1:], strict=True)
    leeways = [_leeway(found, asked, own, optimum, spread) for asked, own, spread in pairs]
    chance = max(map(_chance_of_feasible, found.contests))
    return Doubt(
        regret, allowed, np.array([in_draws, *leeways]), excesses, confidence, is_feasible, chance
    )


def _hidden_gains(found: Resampled, count: int) -> Floats:
    """Quantiles of what another decision gains through detail that the model smooths over.

    The draws give that error to all decisions alike, so it cancels in their regrets.
    """
    objective, model = found.problem.objective.expression, found.model
    if not (isinstance(objective, Statistic) and objective.is_level and not objective.event):
        return np.full(count, -np.inf)
    surface = surfaces_of(model).get(objective.output)
    is_direct = not isinstance(
        model.response(objective.output), LinkedResponse | TransformedResponse
    )
    if not (surface and is_direct and surface.roughness):
        return np.full(count, -np.inf)
    return np.asarray(
        np.sqrt(2) * surface.roughness * special.ndtri((np.arange(count) + 0.5) / count)
    )


def _chance_of_feasible(contest: Contest) -> float:
    """This is a claim about every decision, and errors are only known well near the first."""
    excesses, typical = contest.levels[..., 1:], np.median(contest.levels[..., 1:], axis=0)
    wider = typical + BudgetTuning.widening_far_off * (excesses - typical)
    return float(np.mean(np.any((wider <= 0).all(axis=2), axis=1)))


def _spreads(contest: Contest) -> Floats:
    """Of each function over the decisions, which a few huge values do not distort."""
    scattered = np.median(contest.levels, axis=0)[-len(contest.points) // 3 :]
    return np.asarray(np.ptp(np.quantile(scattered, [0.05, 0.75], axis=0), axis=0))


def _leeway(
    found: Resampled, asked: Constraint, resampled: Constraint, optimum: Floats, spread: float
) -> float:
    if not statistics_in(asked.expression):
        return math.inf  # the solver keeps it exactly
    if asked.chance is None:
        return LEEWAY * (abs(asked.bound) or spread)
    room = LEEWAY_OF_A_CHANCE * min(asked.bound, 1 - asked.bound)
    if resampled == asked:
        return max(room, 0.0)
    margin = _Margin(found, resampled.expression, optimum)
    return abs(margin.level(asked.bound + asked.sign * room) - margin.level(asked.bound))


class _Margin:
    """Between an event's chance and the quantiles of its margin, at one decision."""

    def __init__(self, found: Resampled, stand_in: object, point: Floats) -> None:
        assert isinstance(stand_in, Statistic)
        estimator = found.model.estimator(stand_in)
        assert isinstance(estimator, TailEstimator)
        self._row, self._weights = estimator.table(point[None]), estimator.rule.scenarios.weights

    def chance(self, shift: float) -> float:
        return float(probability(self._row, self._weights, shift, False)[0][0])

    def chances(self, shifts: Floats) -> Floats:
        grid = np.unique(np.quantile(shifts, np.linspace(0, 1, _SHIFTS)))
        return np.asarray(np.interp(shifts, grid, [self.chance(each) for each in grid]))

    def level(self, chance: float) -> float:
        return float(quantile(self._row, self._weights, min(max(chance, 0), 1), False)[0][0])
