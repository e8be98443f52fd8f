"""The policy of `budget`: the runs that do most to settle the answer, and some that explore."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli.arrays import Flags, Floats
from robustcli.estimators.model import Model
from robustcli.frontiers.search import FrontierSearch
from robustcli.inference.extrapolation import unseen
from robustcli.inference.verdict import Tolerance, trusted_share
from robustcli.problem.problem import Problem
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.streams import stream
from robustcli.sequential.candidates import SAME_RUN
from robustcli.sequential.forecasts import forecasts
from robustcli.sequential.local_model import LocalModel
from robustcli.sequential.policy import Policy, Proposal
from robustcli.sequential.state import SearchState
from robustcli.sequential.whole_frontier import at_compromise
from robustcli.settling.examination import Examination, Examiner
from robustcli.settling.learning import Learning, Question
from robustcli.settling.questions import questions_of
from robustcli.solver.functions import functions_of
from robustcli.surrogates.data import Dataset
from robustcli.tuning import BudgetTuning, SequentialTuning

_AIMED, _SPREAD = 500, 200  # candidates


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
        examiner = Examiner(model, self._tolerance, self._confidence, rng)
        examined = self._examinations(examiner, state)
        share = BudgetTuning.share_of_leeway * trusted_share(examined[0].found.model)
        doubted = [each for each in examined if not each.doubt.is_settled(share)]
        gap = next(filter(None, (unseen(each.found) for each in examined)), None)
        is_settled = gap is None and not doubted
        runs = max(BudgetTuning.growth * len(data), BudgetTuning.fewest_forecasts * is_settled)
        size = self._settings.batch or math.ceil(runs / self._settings.replications)
        questions = [
            question
            for each in doubted or examined
            for question in questions_of(each.found, each.doubt, rng)
        ]
        worst = max(examined, key=lambda each: each.doubt.regret)
        model, best, doubt = worst.found.model, worst.best, worst.doubt
        options, is_aimed = self._candidates(data, best, questions, size, rng)
        # A run that explores trusts no model, and so also tests it.
        explorers = is_aimed if gap and gap.kind == "tail" else ~is_aimed
        every = BudgetTuning.exploring_every // (1 + (not doubted))
        explores = np.arange(len(data), len(data) + size) % every == 0
        values = _chosen(data, model, questions, options, np.outer(explores, explorers))
        return Proposal(
            values=values,
            best=model.box.settle(best),
            objective=_objective_of(worst),
            is_feasible=doubt.is_feasible,
            criterion="auto" if doubt.is_feasible else "feasibility",
            gain=doubt.regret,
            state=replace(state, best=best.tolist(), first_gain=state.first_gain or doubt.regret),
            forecasts=forecasts(model, data.to_unit(values), local.compressions(state)),
            is_settled=is_settled,
        )

    def _examinations(self, examiner: Examiner, state: SearchState) -> list[Examination]:
        previous = np.reshape(state.best or [], (-1, len(examiner.model.box)))
        return [examiner.of(self.local.problem, previous)]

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


class FrontierSettlingPolicy(SettlingPolicy):
    """The policy of `budget`, with the open questions of points all over the frontier."""

    _search: FrontierSearch  # of the latest step

    def propose(self, data: Dataset, state: SearchState, number: int) -> Proposal:
        step = super().propose(data, state, number)
        return at_compromise(step, self._search, self.local.problem, data)

    def _examinations(self, examiner: Examiner, state: SearchState) -> list[Examination]:
        problem = self.local.problem
        self._search = search = FrontierSearch(examiner.model, problem, examiner.rng, is_rough=True)
        if not search.is_feasible:
            return [examiner.of(Problem(problem.objective, problem.constraints), search.front[0])]
        return examiner.along(search.scaling, *search.front)


def _objective_of(examined: Examination) -> float:
    model, objective = examined.found.model, examined.problem.objective
    if examined.found.problem.objective != objective:  # a quantile stood in for this chance
        model = replace(model, rules={}, adapts_rules=True)
    level = functions_of(model, Problem(objective)).values(examined.best[None])[0, 0]
    return float(objective.sign * level)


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
