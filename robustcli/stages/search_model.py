"""The model behind each step of `refine`, and the box that it is fitted in."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from robustcli.arrays import Floats, Ints
from robustcli.config.schema import Refine
from robustcli.metamodels.compression import Compression, choose_compression
from robustcli.metamodels.kriging import Kriging
from robustcli.robust import domain, proposals
from robustcli.robust.expressions import evaluate
from robustcli.robust.joint import JointResponse
from robustcli.robust.margins import margin, standard_error
from robustcli.robust.model import Model
from robustcli.robust.model import surfaces_of as surfaces_of
from robustcli.robust.problem import Problem
from robustcli.robust.problem_functions import functions_of
from robustcli.robust.run_noise import objective_noise as objective_noise
from robustcli.robust.run_noise import weakest_signal
from robustcli.robust.trust import within_trust
from robustcli.stages.compressions import limited_outputs
from robustcli.stages.fit import build_model
from robustcli.stages.fitting import Fitter
from robustcli.stages.observations import Observations
from robustcli.stages.search_state import SearchState, recalled, remembered
from robustcli.stages.space import outlook_of

_MOST_LOCAL_RUNS = 600
_GROWTH_BETWEEN_CHOICES = 1.5


class SearchModeller:
    """`first` holds the runs of the design, in the whole box."""

    def __init__(self, first: Observations, options: Refine) -> None:
        config = first.study.config
        self.follows_paper = config.fit.metamodel == "lssvm" and options.criterion != "auto"
        # The search has its own model where the study's has no useful errors, or is slow to fit.
        fit = config.fit.model_copy(update={"two_level": None, "engine": "native"})
        if fit.metamodel == "rsm":
            fit = fit.model_copy(update={"metamodel": "kriging"})
        self.study = replace(first.study, config=config.model_copy(update={"fit": fit}))
        self.first, self.options = replace(first, study=self.study), options
        fitter = Fitter(self.first)
        self._integration, self.approach = fitter.integration, fitter.approach
        self.outlook = replace(outlook_of(self.study), is_rough=True)
        problem = self.study.problem
        # With an environment, a mean near its limit may well be made of runs that are far from it.
        is_plain = options.criterion == "auto" and self.approach is None
        self._limited = limited_outputs(problem) if is_plain else {}
        self.problem = " ".join(
            [str(problem.objective.sign), problem.objective.text, *map(str, problem.constraints)]
        )

    def start(self) -> SearchState:
        width = len(self.first.box)
        return SearchState(self.problem, [[0.0] * width, [1.0] * width])

    def advanced(
        self, runs: pd.DataFrame, state: SearchState, rng: np.random.Generator
    ) -> tuple[Model, SearchState]:
        """The model of the runs so far, in the box that they now call for."""
        if state.problem != self.problem:
            state = self.start()
        if not self.options.domain_reduction:
            return self._fit(runs, replace(state, box=self.start().box))
        model, state = self._fit(runs, state)
        narrowed = self._narrowed(model, runs, state, rng)
        return (model, state) if narrowed.box == state.box else self._fit(runs, narrowed)

    def _fit(self, runs: pd.DataFrame, state: SearchState) -> tuple[Model, SearchState]:
        """In the state's box, from the runs nearest to it, starting from the last models."""
        box = np.array(state.box)
        seen = replace(
            self.first,
            runs=runs,
            box=self.first.box.part(box),
            is_narrowed=bool((np.ptp(box, axis=0) < 1).any()),
        )
        if seen.is_narrowed and self.approach != 1:
            count = _MOST_LOCAL_RUNS * self.study.replications[0]
            if self.follows_paper:
                count = min(count, max(int((seen.distances == 0).sum()), 3 * len(box.T) + 5))
            seen = replace(seen, runs=runs.iloc[_nearest(seen, count)])
        afresh = len(runs) >= _GROWTH_BETWEEN_CHOICES * state.chosen_at
        starts = (
            {} if afresh else {name: recalled(each, box) for name, each in state.models.items()}
        )
        if afresh:
            state = replace(state, scales=self._compression_scales(seen))
        seen = replace(seen, compressions=self.compressions(state))
        fitter = Fitter(seen, self._integration, starts, diagnose=False)
        outputs = dict.fromkeys(statistic.output for statistic in self.study.problem.statistics)
        fitted = {output: fitter.fit(output) for output in outputs}
        models = {
            output: remembered(each.response.surface, box)
            for output, each in fitted.items()
            if isinstance(each.response, JointResponse)
        }
        state = replace(state, models=models, chosen_at=len(runs) if afresh else state.chosen_at)
        # The search stays in the compressed units, where errors are normal and limits the same.
        return replace(build_model(seen, fitted), outlook=self.outlook, compressions=()), state

    def compressions(self, state: SearchState) -> dict[str, Compression]:
        scales = state.scales if state.problem == self.problem else {}
        return {
            output: replace(limits, scale=scales[output])
            for output, limits in self._limited.items()
            if output in scales
        }

    def _compression_scales(self, seen: Observations) -> dict[str, float]:
        def surface(output: str, compression: Compression) -> Kriging:
            own = replace(seen, compressions={output: compression})
            response = Fitter(own, self._integration, diagnose=False).fit(output).response
            assert isinstance(response, JointResponse)
            return response.surface

        scales = {
            output: choose_compression(limits, partial(surface, output)).scale
            for output, limits in self._limited.items()
        }
        return {output: scale for output, scale in scales.items() if math.isfinite(scale)}

    def best(self, model: Model, state: SearchState, rng: np.random.Generator) -> Floats:
        return self.aim(model, state, rng)[1]

    def aim(
        self, model: Model, state: SearchState, rng: np.random.Generator
    ) -> tuple[Problem, Floats]:
        """The problem, with the room that `optimize.safety` asks of its limits, and its optimum."""
        box, problem = np.array(state.box), self.study.problem
        previous = (np.reshape(state.best or [], (-1, len(box.T))) - box[0]) / (box[1] - box[0])

        def solved(problem: Problem) -> Floats:
            best = proposals.best_so_far(model, problem, previous, rng)
            return best if self.approach else within_trust(model, problem, best)

        best, safety = solved(problem), self.study.config.optimize.safety
        if safety is None:
            return problem, best
        for at, each in enumerate(problem.constraints):
            room = np.nan_to_num(margin(model, each.expression, best[None], safety)[0], posinf=0)
            problem = problem.with_bound(at, each.bound - each.sign * float(room))
        return problem, solved(problem)

    def _narrowed(
        self, model: Model, runs: pd.DataFrame, state: SearchState, rng: np.random.Generator
    ) -> SearchState:
        box, problem = np.array(state.box), self.study.problem
        functions, best = functions_of(model, problem), self.best(model, state, rng)
        if self.options.criterion == "auto":
            spots = np.vstack(
                [best, np.full(len(best), 0.5), proposals.cloud_around(best, 100, rng)]
            )
            if state.best is not None:
                spots[1] = ((np.array(state.best) - box[0]) / (box[1] - box[0])).clip(0, 1)
            table = functions.values(spots)
            levels, spreads = table[:, 0], np.nanstd(table[2:], axis=0)
            error = standard_error(model, problem.objective.expression, spots[1:2])[0]
            gaining = levels[1] - levels[0] > max(error, 0.3 * spreads[0])
            signal = weakest_signal(model, problem, best, table[0], spreads)
            pace = min(self.options.batch / (len(best) + 4), 1.0)
            whole = box[0] + best * (box[1] - box[0])
            new = domain.followed(box, whole, gaining, signal, pace)
            state = replace(state, best=whole.tolist())
        else:
            points, costs = self._costs(model, runs)
            new = box[0] + domain.promising_region(points, costs) * (box[1] - box[0])
        return replace(state, box=self.first.box.aligned(new).tolist())

    def _costs(self, model: Model, runs: pd.DataFrame) -> tuple[Floats, Floats]:
        """Of the runs in the box: as observed if one run shows it, and inflated if infeasible."""
        seen, problem = replace(self.first, runs=runs, box=model.box), self.study.problem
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


def _nearest(seen: Observations, count: int) -> Ints:
    """Rows near the box, the newest first. A search may pin a factor to a bound in all of those,
    so the nearest good runs in which each factor differs are added."""
    order = np.lexsort((-np.arange(len(seen.runs)), seen.distances))
    good = order[seen.ok[order]]
    differing = (seen.inputs[good] != seen.inputs[good[0]]).argmax(axis=0)
    return np.union1d(order[:count], good[[0, *differing]])
