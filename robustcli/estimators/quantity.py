"""What a measure reduces: an output or the margin of an event, with the noise that counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.noise import Scatter
from robustcli.problem.events import Event
from robustcli.problem.measures import Measure
from robustcli.problem.statistics import Statistic
from robustcli.surrogates.base import AtScenarios, Response, Surrogate
from robustcli.surrogates.joint import JointSurrogate
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.margins import margin_of
from robustcli.surrogates.summed import SummedSurrogate

_TYPICAL_POINTS = 9
_TYPICAL_SCENARIOS = 128


def is_costly(response: Response) -> bool:
    """Its table is no matrix product."""
    return isinstance(response, LinkedResponse) and isinstance(response.parts[0], SummedSurrogate)


@dataclass(frozen=True)
class Quantity:
    """Its scenarios have a further column for each scatter: the normal score of that noise."""

    statistic: Statistic
    responses: Mapping[str, Response]
    scatters: Mapping[str, Scatter] = field(default_factory=dict)
    points: Floats | None = None  # decisions at which the limits of an event are put on one scale
    noise_factor: float = 1.0

    @cached_property
    def event(self) -> Event | None:
        """None if the measure takes the output itself."""
        statistic = self.statistic
        is_linked = any(isinstance(each, LinkedResponse) for each in self.responses.values())
        if statistic.measure.is_probability and is_linked and self.points is not None:
            return statistic.chance_of
        return statistic.event

    @cached_property
    def measure(self) -> Measure:
        measure = self.statistic.measure
        on_margin = self.event is not None and measure.is_probability
        return replace(measure, level=0.0, side=1) if on_margin else measure

    @property
    def is_costly(self) -> bool:
        return any(map(is_costly, self.responses.values()))

    def surrogate(self, conditions: Floats | None) -> Surrogate:
        """As `Response.surrogate`; these conditions lack the columns for noise."""
        outputs = {name: each.surrogate(conditions) for name, each in self.responses.items()}
        for name, own in outputs.items() if self.scatters else ():
            column = list(self.scatters).index(name) if name in self.scatters else 0
            noise = self.scatters.get(name), len(self.scatters), column, self.noise_factor
            outputs[name] = WithNoise(own, *noise)
        if self.event is None:
            return outputs[self.statistic.output]
        return margin_of(self.event, outputs, self._spread)

    def _spread(self, surrogate: Surrogate) -> float:
        assert self.points is not None
        fine, rng = next(iter(self.responses.values())).integration.fine, np.random.default_rng(0)
        rows = rng.choice(len(fine), _TYPICAL_SCENARIOS, p=fine.weights)
        conditions = np.hstack(
            [fine.values[rows], rng.standard_normal((len(rows), len(self.scatters)))]
        )
        table = surrogate.at(conditions).table(
            self.points[:: 1 + len(self.points) // _TYPICAL_POINTS]
        )
        # An output that the environment leaves alone has only rounding there.
        return max(float(np.median(table.std(axis=1))), 1e-3 * float(table.std()))


@dataclass(frozen=True)
class WithNoise:
    """A surrogate whose scenarios end in `columns` normal scores. Its own is that in `column`."""

    inner: Surrogate
    scatter: Scatter | None
    columns: int
    column: int
    factor: float

    def _split(self, conditions: Floats) -> tuple[Floats, Floats]:
        own, scores = np.hsplit(conditions, [conditions.shape[1] - self.columns])
        return np.ascontiguousarray(own), scores[:, self.column]

    def at(self, conditions: Floats) -> AtScenarios:
        own, scores = self._split(conditions)
        if self.scatter is None:
            return self.inner.at(own)
        model = self.scatter.log_variance
        log_variance = JointSurrogate(model, model.x.shape[1] - own.shape[1]).at(own)
        deviations = self.factor * self.scatter.deviations(scores)
        return _WithNoiseAt(self.inner.at(own), log_variance, deviations)

    def predict(self, points: Floats, conditions: Floats) -> Floats:
        return np.diagonal(self.at(conditions).table(points))

    def loadings(self, points: Floats) -> Floats:
        return self.inner.loadings(points)

    def paired(self, loadings: Floats, conditions: Floats) -> tuple[Floats, Floats]:
        raise TypeError("noise has no worst case")

    def error_root(self, points: Floats, conditions: Floats, weights: Floats) -> Floats:
        return self.inner.error_root(points, self._split(conditions)[0], weights)


@dataclass(frozen=True)
class _WithNoiseAt:
    inner: AtScenarios
    log_variance: AtScenarios
    deviations: Floats

    @property
    def width(self) -> int:
        return self.inner.width

    def _noise(self, points: Floats) -> Floats:
        return np.asarray(np.exp(0.5 * self.log_variance.table(points)) * self.deviations)

    def table(self, points: Floats) -> Floats:
        return self.inner.table(points) + self._noise(points)

    def pullback(self, point: Floats, weights: Floats) -> Floats:
        by_log = 0.5 * weights * self._noise(point[None])[0]
        return self.inner.pullback(point, weights) + self.log_variance.pullback(point, by_log)
