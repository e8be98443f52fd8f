"""The model behind each step of sequential sampling, fitted in the box that still matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.estimators.focus import roughly_around, smoothed, tails_of
from robustcli.estimators.model import Model, model_of, surfaces_of
from robustcli.estimators.quadrature import Quadrature
from robustcli.fitting.fitter import Fitter
from robustcli.fitting.task import FitSettings
from robustcli.latent.links import IDENTITY
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.transforms import Compression, choose_compression
from robustcli.problem.problem import Problem
from robustcli.sequential.candidates import best_so_far
from robustcli.sequential.state import (
    SearchState,
    recalled,
    recalled_link,
    remembered,
    remembered_link,
)
from robustcli.solver.near_runs import within_trust
from robustcli.solver.safety import margin
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.joint import JointResponse
from robustcli.tuning import BudgetTuning, SequentialTuning

_FOCUS_ROUNDS = 2


@dataclass(frozen=True)
class SequentialSettings:
    criterion: str = "auto"  # auto, ei, variance, or settle: that of `budget`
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
        may_compress = settings.criterion in ("auto", "settle") and self.approach is None
        limits = problem.limits_on_means if may_compress else {}
        self._limits = {name: own for name, own in limits.items() if name not in fit.transforms}
        objectives = (f"{each.sign} {each.text}" for each in problem.objectives)
        self.problem_text = " ".join([*objectives, *map(str, problem.constraints)])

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
        growth = SequentialTuning.growth_between_choices
        if self.settings.criterion == "settle":  # a start would lose a screened model's trend
            is_screened = not self._fit.options.is_searched
            growth = 1.0 if is_screened else BudgetTuning.growth_between_choices
        if len(data) >= growth * state.chosen_at:
            starts = {}
            state = replace(state, scales=self._compression_scales(seen), chosen_at=len(data))
        seen = replace(seen, compressions=self.compressions(state))
        links = {name: recalled_link(each) for name, each in state.links.items()}
        settings = replace(self._fit, surprises=state.surprises)
        fitter = Fitter(seen, settings, self._integration, starts, False, links)
        fitted = {output: fitter.fit(output) for output in self.problem.outputs}
        model, links = (
            model_of(seen, fitted),
            {n: each.models[0].link for n, each in fitted.items()},
        )
        models = {name: remembered(surface, box) for name, surface in surfaces_of(model).items()}
        # Sampling stays in the compressed units, where errors are normal and limits the same.
        model = replace(model, quadrature=self.quadrature, compressions=(), adapts_rules=False)
        kept = {name: remembered_link(link) for name, link in links.items() if link != IDENTITY}
        return model, replace(state, models=models, links=kept)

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

    def _needs_margins(self, model: Model) -> bool:
        """The dense rule serves an ordinary chance of one smooth output."""
        tails = tails_of(model, self.problem.statistics).values()
        return any(self.problem.has_rare_tail or each.quantity.event for each in tails)

    def focused(
        self, model: Model, problem: Problem, points: Sequence[Floats]
    ) -> tuple[Problem, Model]:
        """With chances as quantiles, and with rules that see them at these points, if need be."""
        if not self._needs_margins(model):
            return problem, model
        adapting = replace(model, rules={}, adapts_rules=True)
        problem = smoothed(adapting, problem, points[-1])
        return problem, replace(
            roughly_around(adapting, problem.statistics, points), adapts_rules=False
        )

    def optimum(
        self, model: Model, state: SearchState, rng: np.random.Generator
    ) -> tuple[Problem, Floats]:
        """The problem, with the room that `optimize.safety` asks of its limits, and its optimum."""
        box, problem = np.array(state.box), self.problem
        previous = (np.reshape(state.best or [], (-1, len(box.T))) - box[0]) / (box[1] - box[0])

        def solved(problem: Problem) -> Floats:
            best = best_so_far(model, problem, previous, rng)
            return best if self.approach else within_trust(model, problem, best)

        anchors = [*previous.clip(0, 1)] or [np.full(len(box.T), 0.5)]
        for _ in range(_FOCUS_ROUNDS if self._needs_margins(model) else 1):
            problem, model = self.focused(model, self.problem, anchors)
            anchors.append(best := solved(problem))
        if (safety := self.settings.safety) is None:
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
