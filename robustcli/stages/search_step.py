"""One step of `refine`: the next runs, chosen on the model of those so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from robustcli.arrays import Flags, Floats
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.robust import proposals
from robustcli.robust.improvement import Judge
from robustcli.robust.joint import JointResponse
from robustcli.robust.model import Model, surfaces_of
from robustcli.robust.next_scenario import next_scenario
from robustcli.robust.problem import Problem
from robustcli.robust.problem_functions import functions_of
from robustcli.robust.response import Response
from robustcli.robust.rivals import in_rival_valley
from robustcli.robust.run_noise import objective_noise
from robustcli.sampling.streams import stream
from robustcli.stages.search_model import SearchModeller
from robustcli.stages.search_state import SearchState
from robustcli.stages.space import allowed_of

_SCENARIO_OPTIONS = 200
_POLISHING_EVERY = 4  # steps, one of which stays in the best valley however little is left there
_EXPLORING_SHARE = 0.25  # of the first design's size, over which variance gives way to improvement


@dataclass(frozen=True)
class Step:
    values: (
        Floats  # the next points, in their own units: decisions, and under Approach 2 a scenario
    )
    best: Floats  # in their own units
    objective: float
    is_feasible: bool
    criterion: str
    gain: float  # the criterion's value
    state: SearchState


class Searcher(SearchModeller):
    def _criteria(self, made: int) -> list[str]:
        """The paper's emphasis shifts by degrees, but not by the budget, which may be raised."""
        criteria = [str(self.options.criterion)] * self.options.batch
        if not self.follows_paper or self.options.criterion != "ei":
            return criteria
        span = _EXPLORING_SHARE * len(self.first.runs)
        due = np.floor(span * -np.expm1(-(made + np.arange(len(criteria) + 1)) / span) + 0.5)
        return ["variance" if more else "ei" for more in np.diff(due)]

    def step(self, runs: pd.DataFrame, state: SearchState, number: int) -> Step:
        study, rng = self.study, stream(self.study.config.seed, f"refine {number}")
        model, state = self.advanced(runs, state, rng)
        problem, best = self.aim(model, state, rng)
        criteria = self._criteria(len(runs) - len(self.first.runs))
        judge = self._judge(model, problem, best, criteria[0])
        allowed = allowed_of(study, model.box)
        may_repeat = self.approach == 2 or (judge.noise > 0 and math.isfinite(model.box.size))

        def admits(points: Floats) -> Flags:
            return allowed.holds(points) & (may_repeat or proposals.untried(model, points))

        pool = (
            rng.permutation(allowed.pool(20, rng))[:200]
            if study.rules
            else np.empty((0, len(best)))
        )
        effort = 1.0 if self.approach is None else 0.3
        points, scores = proposals.candidates(judge, admits, pool, effort, rng)
        gain, box = math.exp(min(scores.max(initial=-np.inf), 700)), np.array(state.box)
        chosen = self._batch(judge, points, criteria, gain, admits, number, rng)
        values = (
            self._with_scenarios(model, runs, chosen, points)
            if self.approach == 2
            else model.box.settle(chosen)
        )
        first_gain = state.first_gain or (
            gain if criteria[0] != "variance" and judge.incumbent is not None else None
        )
        state = replace(
            state, best=(box[0] + best * (box[1] - box[0])).tolist(), first_gain=first_gain
        )
        objective = (
            study.problem.objective.sign
            * functions_of(model, study.problem).values(best[None])[0, 0]
        )
        is_feasible = judge.with_incumbent(best[None]).incumbent is not None
        criterion = (
            criteria[0]
            if judge.incumbent is not None or criteria[0] == "variance"
            else "feasibility"
        )
        return Step(
            values, model.box.settle(best), float(objective), is_feasible, criterion, gain, state
        )

    def _batch(
        self,
        judge: Judge,
        points: Floats,
        criteria: list[str],
        gain: float,
        admits: Callable[[Floats], Flags],
        number: int,
        rng: np.random.Generator,
    ) -> Floats:
        """From the sorted `points`, the first of which promises `gain`."""
        if not len(points):
            return points
        if self.options.criterion != "auto" or self.approach:
            return proposals.batch_of(judge, points, criteria, self.approach == 2)
        tries_best = number % 2 and self._is_worth_trying(judge, admits)
        if not (tries_best or judge.noise or number % _POLISHING_EVERY == 1):
            judge, points = in_rival_valley(judge, gain, admits, rng) or (judge, points)
        chosen = proposals.batch_of(judge, points, criteria, False)
        if self.options.domain_reduction:
            chosen = proposals.spread_out(judge, chosen, admits, rng)
        if tries_best:
            others = chosen[np.abs(chosen - judge.anchor).max(axis=1) > 1e-6]
            chosen = np.vstack([judge.anchor, others])[: len(chosen)]
        return chosen

    def _is_worth_trying(self, judge: Judge, admits: Callable[[Floats], Flags]) -> bool:
        """Whether the model's own optimum is a likely gain, which the criterion is slow to take."""
        if judge.noise or judge.incumbent is None:
            return False
        there = judge.prospects(judge.anchor[None])
        gain = judge.incumbent - there.levels[0, 0]
        likely = gain > 0.3 * there.errors[0, 0] and there.log_success[0] > -1
        return bool(likely and admits(judge.anchor[None])[0])

    def _judge(self, model: Model, problem: Problem, best: Floats, criterion: str) -> Judge:
        if self.follows_paper:
            model = replace(model, responses=tuple(map(_denoised, model.responses)))
        judge = Judge(model, problem, best, criterion)
        if self.approach is None and self.options.criterion == "auto":
            judge = replace(
                judge, noise=objective_noise(model, problem, best), trust=_plain_share(model)
            )
        inside = model.explored_inside
        # With an environment no run shows a statistic, so the model's own best is the one to beat.
        return judge.with_incumbent(inside if self.approach is None and len(inside) else best[None])

    @cached_property
    def _scenario_options(self) -> Floats:
        """In their own units: spread like a design's, with the range's edges for a worst case."""
        environment, rng = self.first.environment, stream(self.study.config.seed, "options")
        options = environment.spread(rng.random((_SCENARIO_OPTIONS, len(environment))))[0]
        if any(statistic.kind == "worst" for statistic in self.study.problem.statistics):
            edges = rng.permutation(self.outlook.reach.candidates)[: 2 * _SCENARIO_OPTIONS]
            options = np.vstack(
                [options, environment.nearest_possible(environment.box.extended(edges))]
            )
        return np.unique(options, axis=0)

    def _with_scenarios(
        self, model: Model, runs: pd.DataFrame, chosen: Floats, spare: Floats
    ) -> Floats:
        seen, problem = replace(self.first, runs=runs, box=model.box), self.study.problem
        environment, picks = seen.environment, list[Floats]()
        pending = np.empty((0, seen.inputs.shape[1]))
        for point in np.vstack([chosen, spare[:100]]):
            if len(picks) == len(chosen):
                break
            worst = [
                model.views[s.output].focus(s, point).conditions
                for s in problem.statistics
                if s.kind == "worst"
            ]
            own = [environment.nearest_possible(environment.box.extended(each)) for each in worst]
            options = np.vstack([self._scenario_options, *own])
            unit = environment.box.to_unit(options)
            if (
                row := next_scenario(model, problem, point, unit, pending, seen.inputs[~seen.ok])
            ) is not None:
                pending = np.vstack([pending, np.append(point, unit[row])])
                picks.append(np.append(model.box.settle(point), options[row]))
        return np.reshape(picks, (-1, seen.inputs.shape[1]))


def _denoised(response: Response) -> Response:
    """Section 2.4: Kriging that interpolates the LSSVM's predictions at the runs."""
    if not isinstance(response, JointResponse):
        return response
    x = response.surface.x
    surface = fit_kriging(x, response.surface.predict(x), FitOptions("gaussian", "none"))
    return replace(response, surface=surface, common=None)


def _plain_share(model: Model) -> float:
    """Errors that are widened to make intervals safe would make a search explore for too long."""
    surface = next(iter(surfaces_of(model).values()))
    return (
        math.sqrt(float(surface.process_variance / surface.error_variance))
        if surface.error_variance
        else 1.0
    )
