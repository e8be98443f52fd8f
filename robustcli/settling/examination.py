"""A model's answer to one problem, found quickly, and the doubt that the runs leave about it."""

from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.focus import needs_focus, roughly_around, smoothed
from robustcli.estimators.model import Model
from robustcli.frontiers.scaling import Scaling, probes
from robustcli.inference.decision_intervals import Resampled, closed_in
from robustcli.inference.verdict import Doubt, Tolerance, doubt_of
from robustcli.problem.problem import Problem
from robustcli.sequential.candidates import best_so_far
from robustcli.solver.functions import functions_of
from robustcli.solver.shortlist import shortlist

_RESAMPLES = 300
_EFFORT = 0.4
_FOCUS_ROUNDS, _LISTED = 3, 50
_NEAR = 0.05  # in the unit box: a rule serves this far from its decision


@dataclass(frozen=True)
class Examination:
    problem: Problem  # as it was asked
    found: Resampled
    doubt: Doubt

    @property
    def best(self) -> Floats:
        return np.asarray(self.found.contests[0].points[0])


@dataclass(frozen=True)
class Examiner:
    model: Model
    tolerance: Tolerance
    confidence: float
    rng: np.random.Generator

    def of(self, asked: Problem, starts: Floats) -> Examination:
        model, problem, best = self._optimum(asked, starts)
        found = closed_in(model, problem, best, "auto", _RESAMPLES, self.rng, _EFFORT)
        excess = functions_of(model, problem).values(best[None])[0, 1:] - problem.limits
        errors = found.contests[0].levels[:, 0, 1:].std(axis=0)
        is_feasible = bool((excess <= 1e-3 * errors + 1e-9 * np.abs(problem.limits)).all())
        doubt = doubt_of(found, asked, self.tolerance, self.confidence, is_feasible)
        return Examination(asked, found, doubt)

    def along(self, scaling: Scaling, points: Floats, levels: Floats) -> list[Examination]:
        """All over a frontier. The tolerance is then a share of each objective's range."""
        own = replace(self, tolerance=replace(self.tolerance, is_relative=False))
        plain, found = replace(self.model, adapts_rules=False), []
        some = points[:: 1 + len(points) // 200]
        for probe in probes(scaling, levels, self.rng):
            values = functions_of(plain, Problem(probe.objective)).values(some)[:, 0]
            found.append(own.of(probe, some[np.argsort(values)[:1]]))
        return found

    def _optimum(self, problem: Problem, starts: Floats) -> tuple[Model, Problem, Floats]:
        """With the fixed rules and the smooth problem by which it was found."""
        model = self.model
        if not needs_focus(model, problem):
            return model, problem, self._best(model, problem.with_quantiles(), starts)
        adapting = replace(model, adapts_rules=True)
        anchors = [*starts] or [np.full(len(model.box), 0.5)]
        for _ in range(_FOCUS_ROUNDS):
            smooth = smoothed(adapting, problem, anchors[-1])
            model = roughly_around(adapting, smooth.statistics, anchors[-2:])
            anchors.append(self._best(model, smooth, np.array(anchors)))
            if np.abs(anchors[-1] - anchors[-2]).max() < _NEAR:
                break
        return replace(model, adapts_rules=False), smooth, anchors[-1]

    def _best(self, model: Model, problem: Problem, starts: Floats) -> Floats:
        known = np.vstack([starts, shortlist(model, problem, _LISTED, self.rng)])
        return best_so_far(model, problem, known, self.rng)
