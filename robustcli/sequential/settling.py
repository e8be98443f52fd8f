"""The policy of `budget`: the runs that do most to settle the answer, and some that explore."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Flags, Floats
from robustcli.estimators.focus import needs_focus, roughly_around, smoothed
from robustcli.estimators.model import Model
from robustcli.inference.decision_intervals import closed_in
from robustcli.inference.extrapolation import unseen
from robustcli.inference.verdict import Tolerance, doubt_of, trusted_share
from robustcli.problem.problem import Problem
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.streams import stream
from robustcli.sequential.candidates import SAME_RUN, best_so_far
from robustcli.sequential.forecasts import forecasts
from robustcli.sequential.learning import Learning, Question
from robustcli.sequential.local_model import LocalModel
from robustcli.sequential.policy import Policy, Proposal
from robustcli.sequential.questions import questions_of
from robustcli.sequential.state import SearchState
from robustcli.solver.functions import functions_of
from robustcli.solver.shortlist import shortlist
from robustcli.surrogates.data import Dataset
from robustcli.tuning import BudgetTuning, SequentialTuning

_RESAMPLES = 300
_EFFORT = 0.4
_AIMED, _SPREAD = 500, 200  # candidates
_FOCUS_ROUNDS, _LISTED = 3, 50
_NEAR = 0.05  # in the unit box: a rule serves this far from its decision


class SettlingPolicy(Policy):
    """With `settings.batch` 0, the runs grow by a fixed share at each step."""

    def __init__(
        self, local: LocalModel, allowed: Allowed, tolerance: Tolerance, confidence: float
    ) -> None:
        super().__init__(local, allowed)
        self._tolerance, self._confidence = tolerance, confidence

    def propose(self, data: Dataset, state: SearchState, number: int) -> Proposal:
        local, rng = self.local, stream(self.local.seed, f"settle {len(data)}")
        if state.problem != local.problem_text:
            state = replace(local.start(), surprises=state.surprises)
        model, state = local.fit(data, state)
        model, problem, best = self._optimum(model, state, rng)
        found = closed_in(model, problem, best, "auto", _RESAMPLES, rng, _EFFORT)
        levels = functions_of(model, problem).values(best[None])[0]
        excess = levels[1:] - problem.limits
        is_feasible = bool(
            (
                excess
                <= 1e-3 * found.contests[0].levels[:, 0, 1:].std(axis=0)
                + 1e-9 * np.abs(problem.limits)
            ).all()
        )
        doubt = doubt_of(found, local.problem, self._tolerance, self._confidence, is_feasible)
        share = BudgetTuning.share_of_leeway * trusted_share(model)
        is_settled = (gap := unseen(found)) is None and doubt.is_settled(share)
        runs = max(BudgetTuning.growth * len(data), BudgetTuning.fewest_forecasts * is_settled)
        size = self._settings.batch or math.ceil(runs / self._settings.replications)
        questions = questions_of(found, doubt, rng)
        options, is_aimed = self._candidates(data, best, questions, size, rng)
        # A run that explores trusts no model, and so also tests it.
        explorers = is_aimed if gap and gap.kind == "tail" else ~is_aimed
        every = BudgetTuning.exploring_every // (1 + doubt.is_settled(share))
        explores = np.arange(len(data), len(data) + size) % every == 0
        values = _chosen(data, model, questions, options, np.outer(explores, explorers))
        if problem.objective != local.problem.objective:
            adapting = replace(model, rules={}, adapts_rules=True)
            levels = functions_of(adapting, Problem(local.problem.objective)).values(best[None])[0]
        return Proposal(
            values=values,
            best=model.box.settle(best),
            objective=float(local.problem.objective.sign * levels[0]),
            is_feasible=is_feasible,
            criterion="auto" if is_feasible else "feasibility",
            gain=doubt.regret,
            state=replace(state, best=best.tolist(), first_gain=state.first_gain or doubt.regret),
            forecasts=forecasts(model, data.to_unit(values), local.compressions(state)),
            is_settled=is_settled,
        )

    def _optimum(
        self, model: Model, state: SearchState, rng: np.random.Generator
    ) -> tuple[Model, Problem, Floats]:
        """With the fixed rules and the smooth problem by which it was found."""
        problem, previous = self.local.problem, np.reshape(state.best or [], (-1, len(model.box)))
        if not needs_focus(model, problem):
            return model, problem, _best(model, problem.with_quantiles(), previous, rng)
        adapting = replace(model, adapts_rules=True)
        anchors = [*previous] or [np.full(len(model.box), 0.5)]
        for _ in range(_FOCUS_ROUNDS):
            smooth = smoothed(adapting, problem, anchors[-1])
            model = roughly_around(adapting, smooth.statistics, anchors[-2:])
            anchors.append(_best(model, smooth, np.array(anchors), rng))
            if np.abs(anchors[-1] - anchors[-2]).max() < _NEAR:
                break
        return replace(model, adapts_rules=False), smooth, anchors[-1]

    def _candidates(
        self,
        data: Dataset,
        best: Floats,
        questions: list[Question],
        size: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Flags]:
        """In their own units: around what the questions rest on, which are marked, and anywhere."""
        box, environment = data.box, data.environment
        aimed, spread = max(_AIMED, 4 * size), max(_SPREAD, 2 * size)
        points = rng.random((aimed + spread, len(box)))
        points[:aimed] = best
        scenarios = rng.random((len(points), len(environment)))
        scenarios = environment.spread(scenarios)[0] if len(environment) else scenarios
        if terms := [term for each in questions for term in each.terms]:
            shares = np.array([each.importance for each in questions for _ in each.terms])
            picks = rng.choice(len(terms), aimed, p=shares / shares.sum())
            for at, term in enumerate(terms):
                points[rows := np.flatnonzero(picks == at)] = term.point
                rows = rows[
                    rows % 3 > 0
                ]  # the rest keep a design's scenario, with its fuller tails
                sizes = np.abs(term.weights)
                own = rng.choice(len(sizes), len(rows), p=sizes / sizes.sum())
                scenarios[rows] = environment.from_unit(term.conditions[own])
        low, high = np.log(BudgetTuning.radii)
        radii = np.exp(rng.uniform(low, high, (aimed // 2, 1)))
        points[: aimed // 2] += radii * rng.standard_normal((aimed // 2, len(box)))
        placed = self._allowed.nearest if self._allowed.equalities else box.snap
        points = placed(points.clip(0, 1))
        if len(lacking := np.flatnonzero(~self._allowed.holds(points))):
            pool = self._allowed.pool(20, rng)
            points[lacking] = (
                pool[cdist(points[lacking], pool).argmin(axis=1)] if len(pool) else best
            )
        values = box.with_zeros(box.settle(points)), environment.box.with_zeros(scenarios)
        return np.hstack(values), np.arange(len(points)) < aimed


def _best(model: Model, problem: Problem, previous: Floats, rng: np.random.Generator) -> Floats:
    known = np.vstack([previous, shortlist(model, problem, _LISTED, rng)])
    return best_so_far(model, problem, known, rng)


def _chosen(
    data: Dataset, model: Model, questions: list[Question], options: Floats, explorers: Flags
) -> Floats:
    """One option for each row of `explorers`: of those marked there, the one in the widest gap, and
    with none marked, the one that teaches most."""
    width, runs = len(model.box), data.to_unit(options)
    outputs = [model.response(name).surrogate(None) for name in model.outputs]
    learning, chosen = Learning(outputs, questions, runs, width), list[int]()
    places, made = (learning.leaves[0].inputs(*np.hsplit(x, [width])) for x in (runs, data.inputs))
    distances = cdist(places, made)
    nearest, success = distances.min(axis=1), _success(distances, data.ok)
    may_repeat, again = data.is_random or any(model.scatters), data.values[:0]
    if not (may_repeat or data.replications.any()) and any(
        x.surface.noise for x in learning.leaves
    ):
        # A program may draw its own seeds. One repeated run tells its noise from a model's misfit.
        again = data.values[data.ok][-1:]
    for marked in explorers[len(again) :]:
        if not (is_open := may_repeat | (nearest > SAME_RUN)).any():
            break
        gaps = nearest * marked
        scores = (gaps if gaps.max() > SAME_RUN else learning.scores()) * success
        chosen.append(at := int(np.argmax(np.where(is_open, scores, -1))))
        learning.take(at)
        nearest = np.minimum(nearest, np.linalg.norm(places - places[at], axis=1))
    return np.vstack([again, options[chosen]])


def _success(distances: Floats, ok: Flags) -> Floats:
    """Beside a failure and far from any success, no lesson must tempt."""
    to_success, to_failure = (distances[:, own].min(axis=1, initial=np.inf) for own in (ok, ~ok))
    power = SequentialTuning.failure_sharpness
    return np.asarray((1 + (to_success / to_failure.clip(1e-9)) ** power) ** -power)
