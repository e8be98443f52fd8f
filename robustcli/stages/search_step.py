"""One step of `refine`: fit the runs so far, narrow the box, and choose the next runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from robustcli.arrays import Flags, Floats
from robustcli.config.schema import Refine
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.robust import domain, proposals
from robustcli.robust.expressions import evaluate
from robustcli.robust.improvement import Judge
from robustcli.robust.joint import JointResponse
from robustcli.robust.margins import standard_error
from robustcli.robust.model import Model
from robustcli.robust.next_scenario import next_scenario
from robustcli.robust.problem import Problem
from robustcli.robust.response import Response
from robustcli.robust.solver import functions_of
from robustcli.sampling.streams import stream
from robustcli.stages.fit import build_model
from robustcli.stages.fitting import Fitter
from robustcli.stages.observations import Observations
from robustcli.stages.search_state import SearchState, recalled, remembered
from robustcli.stages.space import allowed_of, outlook_of

_MOST_LOCAL_RUNS = 600
_GROWTH_BETWEEN_CHOICES = 1.5
_SCENARIO_OPTIONS = 200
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


class Searcher:
    """`first` holds the runs of the design, in the whole box."""

    def __init__(self, first: Observations, options: Refine) -> None:
        config = first.study.config
        self._follows_paper = config.fit.metamodel == "lssvm" and options.criterion != "auto"
        # The search has its own model where the study's has no useful errors, or is slow to fit.
        fit = config.fit.model_copy(update={"two_level": None, "engine": "native"})
        if fit.metamodel == "rsm":
            fit = fit.model_copy(update={"metamodel": "kriging"})
        self._study = replace(first.study, config=config.model_copy(update={"fit": fit}))
        self._first, self._options = replace(first, study=self._study), options
        fitter = Fitter(self._first)
        self._integration, self.approach = fitter.integration, fitter.approach
        self._outlook = replace(outlook_of(self._study), is_rough=True)
        problem = self._study.problem
        self.problem = " ".join(
            [str(problem.objective.sign), problem.objective.text, *map(str, problem.constraints)]
        )

    def start(self) -> SearchState:
        width = len(self._first.box)
        return SearchState(self.problem, [[0.0] * width, [1.0] * width])

    def _fit(self, runs: pd.DataFrame, state: SearchState) -> tuple[Model, SearchState]:
        """In the state's box, from the runs nearest to it, starting from the last models."""
        box = np.array(state.box)
        seen = replace(
            self._first,
            runs=runs,
            box=self._first.box.part(box),
            is_narrowed=bool((np.ptp(box, axis=0) < 1).any()),
        )
        if seen.is_narrowed and self.approach != 1:
            count = _MOST_LOCAL_RUNS * self._study.replications[0]
            if self._follows_paper:
                count = min(count, max(int((seen.distances == 0).sum()), 3 * len(box.T) + 5))
            seen = replace(
                seen,
                runs=runs.iloc[
                    np.sort(np.lexsort((-np.arange(len(runs)), seen.distances))[:count])
                ],
            )
        afresh = len(runs) >= _GROWTH_BETWEEN_CHOICES * state.chosen_at
        starts = (
            {} if afresh else {name: recalled(each, box) for name, each in state.models.items()}
        )
        fitter = Fitter(seen, self._integration, starts, diagnose=False)
        outputs = dict.fromkeys(statistic.output for statistic in self._study.problem.statistics)
        fitted = {output: fitter.fit(output) for output in outputs}
        models = {
            output: remembered(each.response.surface, box)
            for output, each in fitted.items()
            if isinstance(each.response, JointResponse)
        }
        state = replace(state, models=models, chosen_at=len(runs) if afresh else state.chosen_at)
        return replace(build_model(seen, fitted), outlook=self._outlook), state

    def _best(self, model: Model, state: SearchState, rng: np.random.Generator) -> Floats:
        box = np.array(state.box)
        previous = (np.reshape(state.best or [], (-1, len(box.T))) - box[0]) / (box[1] - box[0])
        return proposals.best_so_far(model, self._study.problem, previous, rng)

    def _narrowed(
        self, model: Model, runs: pd.DataFrame, state: SearchState, rng: np.random.Generator
    ) -> SearchState:
        box, problem = np.array(state.box), self._study.problem
        functions, best = functions_of(model, problem), self._best(model, state, rng)
        if self._options.criterion == "auto":
            spots = np.vstack([best, np.full(len(best), 0.5), rng.random((100, len(best)))])
            if state.best is not None:
                spots[1] = ((np.array(state.best) - box[0]) / (box[1] - box[0])).clip(0, 1)
            levels, noise = functions.values(spots)[:, 0], _noise(model, self._study.problem, best)
            error = standard_error(model, problem.objective.expression, spots[1:2])[0]
            spread = float(np.nanstd(levels[2:]))
            gaining = levels[1] - levels[0] > max(error, 0.3 * spread)
            pace = min(self._options.batch / (len(best) + 4), 1.0)
            whole = box[0] + best * (box[1] - box[0])
            new = domain.followed(box, whole, gaining, spread / noise if noise else math.inf, pace)
            state = replace(state, best=whole.tolist())
        else:
            points, costs = self._costs(model, runs)
            new = box[0] + domain.promising_region(points, costs) * (box[1] - box[0])
        return replace(state, box=self._first.box.aligned(new).tolist())

    def _costs(self, model: Model, runs: pd.DataFrame) -> tuple[Floats, Floats]:
        """Of the runs in the box: as observed if one run shows it, and inflated if infeasible."""
        seen, problem = replace(self._first, runs=runs, box=model.box), self._study.problem
        rows = seen.ok & (seen.distances == 0)
        points = seen.decisions[rows].clip(0, 1)
        values = model.symbols(problem.statistics, points)
        if self.approach is None:
            values.update(
                {s: seen.output(s.output)[rows] for s in problem.statistics if s.kind == "mean"}
            )
        costs = (
            problem.objective.sign
            * evaluate(problem.objective.expression, values)
            * np.ones(len(points))
        )
        broken = ~np.isfinite(costs)
        for each in problem.constraints:
            broken |= each.sign * (evaluate(each.expression, values) - each.bound) > 0
        if broken.all():
            return points[:0], costs[:0]
        return points, np.where(broken, np.nanmax(costs) + np.ptp(costs[np.isfinite(costs)]), costs)

    def _criteria(self, made: int) -> list[str]:
        """The paper's emphasis shifts by degrees, but not by the budget, which may be raised."""
        criteria = [str(self._options.criterion)] * self._options.batch
        if not self._follows_paper or self._options.criterion != "ei":
            return criteria
        span = _EXPLORING_SHARE * len(self._first.runs)
        due = np.floor(span * -np.expm1(-(made + np.arange(len(criteria) + 1)) / span) + 0.5)
        return ["variance" if more else "ei" for more in np.diff(due)]

    def step(self, runs: pd.DataFrame, state: SearchState, number: int) -> Step:
        study, rng = self._study, stream(self._study.config.seed, f"refine {number}")
        if state.problem != self.problem or not self._options.domain_reduction:
            kept = state.problem == self.problem
            state = replace(state, box=self.start().box) if kept else self.start()
        model, state = self._fit(runs, state)
        if (
            self._options.domain_reduction
            and (narrowed := self._narrowed(model, runs, state, rng)).box != state.box
        ):
            model, state = self._fit(runs, narrowed)
        best, criteria = (
            self._best(model, state, rng),
            self._criteria(len(runs) - len(self._first.runs)),
        )
        judge = self._judge(model, best, criteria[0])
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
        chosen = (
            proposals.batch_of(judge, points, criteria, self.approach == 2)
            if len(points)
            else points
        )
        if number % 2 and len(chosen) and self._is_worth_trying(judge, admits):
            chosen = np.vstack([best, chosen[np.abs(chosen - best).max(axis=1) > 1e-6]])[
                : len(chosen)
            ]
        values = (
            self._with_scenarios(model, runs, chosen, points)
            if self.approach == 2
            else model.box.settle(chosen)
        )
        gain, box = math.exp(min(scores.max(initial=-np.inf), 700)), np.array(state.box)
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

    def _is_worth_trying(self, judge: Judge, admits: Callable[[Floats], Flags]) -> bool:
        """Whether the model's own optimum is a likely gain, which the criterion is slow to take."""
        if (
            self._options.criterion != "auto"
            or self.approach
            or judge.noise
            or judge.incumbent is None
        ):
            return False
        there = judge.prospects(judge.anchor[None])
        gain = judge.incumbent - there.levels[0, 0]
        likely = gain > 0.3 * there.errors[0, 0] and there.log_success[0] > -1
        return bool(likely and admits(judge.anchor[None])[0])

    def _judge(self, model: Model, best: Floats, criterion: str) -> Judge:
        problem = self._study.problem
        if self._follows_paper:
            model = replace(model, responses=tuple(map(_denoised, model.responses)))
        judge = Judge(model, problem, best, criterion)
        if self.approach is None and self._options.criterion == "auto":
            judge = replace(judge, noise=_noise(model, problem, best), trust=_plain_share(model))
        inside = model.explored[
            ((model.explored >= -1e-9) & (model.explored <= 1 + 1e-9)).all(axis=1)
        ]
        # With an environment no run shows a statistic, so the model's own best is the one to beat.
        return judge.with_incumbent(inside if self.approach is None and len(inside) else best[None])

    @cached_property
    def _scenario_options(self) -> Floats:
        """In their own units: spread like a design's, with the range's edges for a worst case."""
        environment, rng = self._first.environment, stream(self._study.config.seed, "options")
        options = environment.spread(rng.random((_SCENARIO_OPTIONS, len(environment))))[0]
        if any(statistic.kind == "worst" for statistic in self._study.problem.statistics):
            edges = rng.permutation(self._outlook.reach.candidates)[: 2 * _SCENARIO_OPTIONS]
            options = np.vstack(
                [options, environment.nearest_possible(environment.box.extended(edges))]
            )
        return np.unique(options, axis=0)

    def _with_scenarios(
        self, model: Model, runs: pd.DataFrame, chosen: Floats, spare: Floats
    ) -> Floats:
        seen, problem = replace(self._first, runs=runs, box=model.box), self._study.problem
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


def _surfaces(model: Model) -> dict[str, Kriging]:
    pairs = zip(model.outputs, model.responses, strict=True)
    return {name: each.surface for name, each in pairs if isinstance(each, JointResponse)}


def _noise(model: Model, problem: Problem, point: Floats) -> float:
    """The standard deviation of the objective, as one more point's runs would show it."""
    used, surfaces = problem.statistics, _surfaces(model)
    values = model.symbols(used, point[None])
    level, changes = evaluate(problem.objective.expression, values), [0.0]
    for each in (each for each in used if each.output in surfaces and not each.is_spread):
        surface = surfaces[each.output]
        size = math.sqrt(
            float(
                np.median(surface.noise_ratios.clip(max=surface.noise)) * surface.process_variance
            )
        )
        changes.append(
            (
                evaluate(problem.objective.expression, values | {each: values[each] + size}) - level
            ).item()
        )
    return float(np.nan_to_num(np.linalg.norm(changes), posinf=0))


def _plain_share(model: Model) -> float:
    """Errors that are widened to make intervals safe would make a search explore for too long."""
    surface = next(iter(_surfaces(model).values()))
    return (
        math.sqrt(float(surface.process_variance / surface.error_variance))
        if surface.error_variance
        else 1.0
    )
