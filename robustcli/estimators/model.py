"""A fitted study: every statistic of every output as a function of the decisions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from robustcli._moved import formerly
from robustcli.arrays import Floats, distinct_points
from robustcli.estimators.base import Estimator
from robustcli.estimators.moments import MomentEstimator
from robustcli.estimators.posterior import Posterior
from robustcli.estimators.quadrature import Quadrature
from robustcli.estimators.quantity import Quantity
from robustcli.estimators.rare import RareEstimator, may_be_rare
from robustcli.estimators.tails import TailEstimator
from robustcli.estimators.worst_case import WorstCaseEstimator
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.noise import Scatter
from robustcli.metamodels.transforms import Compression
from robustcli.problem.expressions import Symbol
from robustcli.problem.feasible import allowed_by
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.axes import Box
from robustcli.sampling.dense import QuadratureRule
from robustcli.surrogates.base import FittedOutput, Response
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.summed import SummedSurrogate
from robustcli.surrogates.transformed import TransformedResponse

_Answer = TypeVar("_Answer")


def estimator_for(
    statistic: Statistic,
    response: Response,
    quadrature: Quadrature | None,
    scatter: Scatter | None,
    quantity: Quantity | None = None,
) -> Estimator:
    """Only the moments can do without a `quadrature`. A tail's is over the dense rule."""
    measure = statistic.measure
    scatter = scatter if _counts_noise(statistic, quadrature) else None
    if measure.needs == "moments" and scatter is None:
        return MomentEstimator(statistic, response, quadrature)
    assert quadrature is not None
    if measure.needs == "range":
        return WorstCaseEstimator(statistic, response, quadrature.reach)
    if measure.has_ball and quadrature.ball_radius is not None:
        return WorstCaseEstimator(statistic, response, quadrature.ball)
    return TailEstimator(statistic, response, quadrature, scatter, quantity)


def _counts_noise(statistic: Statistic, quadrature: Quadrature | None) -> bool:
    return bool(quadrature and quadrature.includes_noise and statistic.measure.counts_noise)


@formerly("views", "gather", "collect", outlook="quadrature")
@dataclass(frozen=True)
class Model:
    """Points are the free decisions, in the unit box."""

    decisions: tuple[str, ...]
    box: Box
    fixed_names: tuple[str, ...]  # decisions whose bounds are equal
    fixed_values: Floats
    outputs: tuple[str, ...]
    responses: tuple[Response, ...]
    explored: Floats  # where runs succeeded
    failed: Floats  # where runs failed
    scatters: tuple[Scatter | None, ...] = ()  # of each output in its own units, if it is random
    quadrature: Quadrature | None = field(default=None, metadata={"stored": False})
    compressions: tuple[Compression | None, ...] = ()  # of the results behind each response
    # A search needs smooth functions, so it fixes the rules of some tails, or else of all.
    rules: Mapping[Statistic, QuadratureRule] = field(
        default_factory=dict, metadata={"stored": False}
    )
    adapts_rules: bool = field(default=True, metadata={"stored": False})

    @cached_property
    def _estimators(self) -> dict[Statistic, Estimator]:
        return {}

    def response(self, output: str) -> Response:
        """In the output's own units."""
        at = self.outputs.index(output)
        transform = self.compressions[at] if self.compressions else None
        return (
            TransformedResponse(self.responses[at], transform) if transform else self.responses[at]
        )

    def results(self, output: str) -> Floats:
        """What its one surface was fitted to, in the output's own units."""
        response, fitted = self.response(output), surfaces_of(self)[output].y
        if isinstance(response, TransformedResponse):
            return response.transform.inverse(fitted)
        return fitted

    def scatter(self, output: str) -> Scatter | None:
        return self.scatters[self.outputs.index(output)] if self.scatters else None

    def estimator(self, statistic: Statistic) -> Estimator:
        if statistic not in self._estimators:
            self._estimators[statistic] = self._new_estimator(statistic)
        return self._estimators[statistic]

    def _new_estimator(self, statistic: Statistic) -> Estimator:
        responses = {name: self.response(name) for name in statistic.outputs}
        noisy = statistic.outputs if _counts_noise(statistic, self.quadrature) else ()
        scatters = {name: own for name in noisy if (own := self.scatter(name))}
        weakest, *others = responses
        if others:
            weakest = min(responses, key=lambda name: responses[name].degrees_of_freedom)
        quantity = Quantity(statistic, responses, scatters, self.explored)
        found = estimator_for(
            statistic, responses[weakest], self.quadrature, self.scatter(weakest), quantity
        )
        if not isinstance(found, TailEstimator):
            return found
        if statistic in self.rules:
            return found.over(self.rules[statistic])
        return RareEstimator(found) if self.adapts_rules and may_be_rare(found) else found

    def ask(
        self,
        statistics: Sequence[Statistic],
        of_moments: Callable[[Response, list[str]], Iterable[_Answer]],
        of_other: Callable[[Estimator], _Answer],
    ) -> dict[Statistic, _Answer]:
        """An answer for each statistic. An output's moments are asked together, to share work."""
        found: dict[Statistic, _Answer] = {}
        for output in self.outputs:
            own = [self.estimator(each) for each in statistics if each.outputs[0] == output]
            if moments := [each.statistic for each in own if isinstance(each, MomentEstimator)]:
                answers = of_moments(self.response(output), [each.kind for each in moments])
                found.update(zip(moments, answers, strict=True))
            found |= {each.statistic: of_other(each) for each in own if each.statistic not in found}
        return {statistic: found[statistic] for statistic in statistics}

    def posterior(self, statistics: Sequence[Statistic], points: Floats) -> Posterior:
        return Posterior(self, statistics, points)

    def distribution(self, output: str, point: Floats) -> tuple[Floats, Floats]:
        """The output's values over the environment at one point, and their weights."""
        median = self.estimator(Statistic("quantile", output, 0.5))
        assert isinstance(median, TailEstimator)
        return median.table(point[None])[0], median.rule.scenarios.weights

    def statistics(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.ask(
            statistics,
            lambda response, kinds: response.values(kinds, points).T,
            lambda estimator: estimator.values(points) if len(points) else np.empty(0),
        )

    def standard_errors(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.posterior(statistics, points).std

    def decision_values(self, points: Floats, whole: bool = True) -> dict[str, Floats]:
        """In their own units. Without `whole`, integer decisions stay where they are put."""
        values = self.box.from_unit(points)
        if whole:
            values = self.box.anywhere(points)
        else:  # undo the rounding of the unit box, so that `S - s >= 10` is judged exactly
            if self.box.integers.any():
                nearest = self.box.nearest(values)
                values = np.where(
                    np.abs(self.box.to_unit(nearest) - points) < 1e-9, nearest, values
                )
        fixed = (np.full(len(points), value) for value in self.fixed_values)
        named = zip(self.decisions + self.fixed_names, [*values.T, *fixed], strict=True)
        return dict(named) | self.box.properties(values)

    def allowed(self, problem: Problem) -> Allowed:
        """Where its constraints on the decisions alone hold."""
        fixed = dict(zip(self.fixed_names, self.fixed_values.tolist(), strict=True))
        return allowed_by(problem.decision_constraints, self.box, self.decisions, fixed)

    def symbols(
        self, statistics: Sequence[Statistic], points: Floats, decisions: bool = True
    ) -> dict[Symbol, Floats]:
        values: dict[Symbol, Floats] = {}
        if decisions:
            values.update(self.decision_values(points, whole=False).items())
        values.update(self.statistics(statistics, points).items())
        return values

    def symbol_gradients(
        self, statistics: Sequence[Statistic], point: Floats
    ) -> tuple[dict[Symbol, Floats], dict[Symbol, Floats]]:
        values = {name: column[0] for name, column in self.symbols([], point[None]).items()}
        slopes = np.zeros((len(values), len(point)))
        slopes[: len(point)] = np.diag(self.box.slope(point))
        gradients: dict[Symbol, Floats] = dict(zip(values, slopes, strict=True))
        found = self.ask(
            statistics,
            lambda response, kinds: zip(*response.gradients(kinds, point), strict=True),
            lambda estimator: estimator.gradient(point),
        )
        for statistic, (level, slope) in found.items():
            values[statistic], gradients[statistic] = np.float64(level), slope
        return values, gradients

    @property
    def explored_inside(self) -> Floats:
        """A reduced box leaves some of the explored points outside."""
        inside = ((self.explored >= -1e-9) & (self.explored <= 1 + 1e-9)).all(axis=1)
        return np.asarray(self.explored[inside])

    def is_among_failures(self, point: Floats) -> bool:
        to_failed, to_explored = (
            np.linalg.norm(points - point, axis=1).min(initial=np.inf)
            for points in (self.failed, self.explored)
        )
        return bool(to_failed <= to_explored)

    def nominal(self) -> "Model":
        responses = tuple(response.nominal() for response in self.responses)
        return replace(self, responses=responses, quadrature=None)


def model_of(data: Dataset, fitted: Mapping[str, FittedOutput]) -> Model:
    outputs = tuple(sorted(fitted))
    return Model(
        decisions=data.names[: len(data.box)],
        box=data.box,
        fixed_names=tuple(data.fixed),
        fixed_values=np.array(list(data.fixed.values())),
        outputs=outputs,
        responses=tuple(fitted[output].response for output in outputs),
        explored=distinct_points(data.decisions[data.ok]),
        failed=distinct_points(data.decisions[data.failed]),
        scatters=tuple(fitted[output].scatter for output in outputs),
        compressions=tuple(map(data.compressions.get, outputs)),
    )


def surfaces_of(model: Model) -> dict[str, Kriging]:
    """By output, in the units that were modelled. Under a step it is the lower side's."""
    found = {}
    for name, response in zip(model.outputs, model.responses, strict=True):
        inner: object = response.inner if isinstance(response, TransformedResponse) else response
        inner = inner.parts[0] if isinstance(inner, LinkedResponse) else inner
        if isinstance(inner, JointResponse | SummedSurrogate):
            found[name] = inner.surface
    return found
