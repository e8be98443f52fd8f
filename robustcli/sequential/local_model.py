"""The model behind each step of sequential sampling, fitted in the box that still matters."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.estimators.model import Model, model_of, surfaces_of
from robustcli.estimators.quadrature import Quadrature
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.transforms import Compression, choose_compression
from robustcli.problem.problem import Problem
from robustcli.sequential.candidates import best_so_far
from robustcli.sequential.state import SearchState, recalled, remembered
from robustcli.solver.near_runs import within_trust
from robustcli.solver.safety import margin
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.fit import FitSettings, Fitter
from robustcli.surrogates.joint import JointResponse
from robustcli.tuning import SequentialTuning


@dataclass(frozen=True)
class SequentialSettings:
    criterion: str = "auto"  # auto, ei or variance
    batch: int = 1
    domain_reduction: bool = False
    safety: float | None = None
    replications: int = 1  # of each new point
    follows_paper: bool = False  # that of Wan et al. (2005)


class LocalModel:
    """`first` holds the runs of the design, in the whole box."""

    def __init__(
        self,
        first: Dataset,
        problem: Problem,
        quadrature: Quadrature,
        fit: FitSettings,
        settings: SequentialSettings,
    ) -> None:
        self.first, self.problem, self.settings, self.seed = first, problem, settings, fit.seed
        self.quadrature = replace(quadrature, is_rough=True)
        # It is plain Kriging where the study's model has no useful errors, or is slow to fit.
        options = replace(fit.options, engine="native")
        self._fit = replace(fit, options=options, is_polynomial=False, two_level=None)
        fitter = Fitter(first, self._fit)
        self._integration, self.approach = fitter.integration, fitter.approach
        # With an environment, a mean near its limit may well be made of runs that are far from it.
        may_compress = settings.criterion == "auto" and self.approach is None
        self._limits = problem.limits_on_means if may_compress else {}
        self.problem_text = " ".join(
            [str(problem.objective.sign), problem.objective.text, *map(str, problem.constraints)]
        )

    def start(self) -> SearchState:
        width = len(self.first.box)
        return SearchState(self.problem_text, [[0.0] * width, [1.0] * width])

    def fit(self, data: Dataset, state: SearchState) -> tuple[Model, SearchState]:
        """In the state's box, from the runs nearest to it, starting from the last models."""
        box = np.array(state.box)
        seen = data.within(box)
        if seen.is_narrowed and self.approach != 1:
            count = SequentialTuning.most_local_runs * self.settings.replications
            if self.settings.follows_paper:
                count = min(count, max(int((seen.distances == 0).sum()), 3 * len(box.T) + 5))
            seen = seen.take(_nearest(seen, count))
        starts = {name: recalled(each, box) for name, each in state.models.items()}
        if len(data) >= SequentialTuning.growth_between_choices * state.chosen_at:
            starts = {}
            state = replace(state, scales=self._compression_scales(seen), chosen_at=len(data))
        seen = replace(seen, compressions=self.compressions(state))
        fitter = Fitter(seen, self._fit, self._integration, starts, is_final=False)
        outputs = dict.fromkeys(statistic.output for statistic in self.problem.statistics)
        model = model_of(seen, {output: fitter.fit(output) for output in outputs})
        models = {name: remembered(surface, box) for name, surface in surfaces_of(model).items()}
        # Sampling stays in the compressed units, where errors are normal and limits the same.
        model = replace(model, quadrature=self.quadrature, compressions=())
        return model, replace(state, models=models)

    def compressions(self, state: SearchState) -> dict[str, Compression]:
        scales = state.scales if state.problem == self.problem_text else {}
        return {
            output: Compression(*limits, scales[output])
            for output, limits in self._limits.items()
            if output in scales
        }

    def _compression_scales(self, seen: Dataset) -> dict[str, float]:
        def surface(output: str, compression: Compression) -> Kriging:
            own = replace(seen, compressions={output: compression})
            response = (
                Fitter(own, self._fit, self._integration, is_final=False).fit(output).response
            )
            assert isinstance(response, JointResponse)
            return response.surface

        scales = {
            output: choose_compression(Compression(*limits), partial(surface, output)).scale
            for output, limits in self._limits.items()
        }
        return {output: scale for output, scale in scales.items() if math.isfinite(scale)}

    def optimum(
        self, model: Model, state: SearchState, rng: np.random.Generator
    ) -> tuple[Problem, Floats]:
        """The problem, with the room that `optimize.safety` asks of its limits, and its optimum."""
        box, problem = np.array(state.box), self.problem
        previous = (np.reshape(state.best or [], (-1, len(box.T))) - box[0]) / (box[1] - box[0])

        def solved(problem: Problem) -> Floats:
            best = best_so_far(model, problem, previous, rng)
            return best if self.approach else within_trust(model, problem, best)

        best, safety = solved(problem), self.settings.safety
        if safety is None:
            return problem, best
        for at, each in enumerate(problem.constraints):
            room = np.nan_to_num(margin(model, each.expression, best[None], safety)[0], posinf=0)
            problem = problem.with_bound(at, each.bound - each.sign * float(room))
        return problem, solved(problem)


def _nearest(seen: Dataset, count: int) -> Ints:
    """Rows near the box, the newest first. Sampling may pin a factor to a bound in all of those,
    so the nearest good runs in which each factor differs are added."""
    order = np.lexsort((-np.arange(len(seen)), seen.distances))
    good = order[seen.ok[order]]
    differing = (seen.inputs[good] != seen.inputs[good[0]]).argmax(axis=0)
    return np.union1d(order[:count], good[[0, *differing]])
