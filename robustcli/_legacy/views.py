"""All statistics of one output behind one object."""

from collections.abc import Mapping, Sequence

import numpy as np

from robustcli._legacy.risk import risk_of
from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator, Linearization, Resampling
from robustcli.estimators.model import Model
from robustcli.estimators.quadrature import Quadrature
from robustcli.metamodels.noise import Scatter
from robustcli.metamodels.transforms import Compression
from robustcli.problem.statistics import Statistic
from robustcli.sampling.axes import Box
from robustcli.surrogates.base import Response


class View:
    """Arrays have the statistics along their last axis, in the order given."""

    def __init__(
        self, response: Response, outlook: Quadrature | None, scatter: Scatter | None
    ) -> None:
        self.response, self._quadrature, self._scatter = response, outlook, scatter
        self._compression: Compression | None = None

    def _model(self, statistics: Sequence[Statistic]) -> Model:
        names, none = tuple({each.output for each in statistics}), np.empty(0)
        responses, scatters = (self.response,) * len(names), (self._scatter,) * len(names)
        rest = scatters, self._quadrature, (self._compression,) * len(names)
        return Model((), Box(()), (), none, names, responses, none, none, *rest)

    def _estimator(self, statistic: Statistic) -> Estimator:
        return self._model([statistic]).estimator(statistic)

    def risk(self, statistic: Statistic) -> Estimator:
        assert self._quadrature is not None
        response = self._model([statistic]).response(statistic.output)
        return risk_of(statistic, response, self._quadrature, self._scatter)

    def has_cheap_error(self, statistic: Statistic) -> bool:
        return self._estimator(statistic).has_cheap_error

    def values(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        return _stacked(
            statistics, self._model(statistics).statistics(statistics, points), len(points)
        )

    def gradients(self, statistics: Sequence[Statistic], point: Floats) -> tuple[Floats, Floats]:
        found = [self._estimator(each).gradient(point) for each in statistics]
        slopes = np.reshape([slope for _, slope in found], (len(found), len(point)))
        return np.array([value for value, _ in found]), slopes

    def focus(self, statistic: Statistic, point: Floats) -> Linearization:
        return self._estimator(statistic).linearization(point)

    def standard_errors(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        errors = self._model(statistics).standard_errors(statistics, points)
        return _stacked(statistics, errors, len(points))

    def draws(
        self,
        statistics: Sequence[Statistic],
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        posterior = self._model(statistics).posterior(statistics, points)
        draws = posterior.sample(Resampling(count, method, rng, shared_seed))
        return _stacked(statistics, draws, count, len(points))

    def error_root(self, statistic: Statistic, points: Floats, jointly: bool = True) -> Floats:
        return self._estimator(statistic).error_root(points, jointly)

    def paths(
        self,
        statistic: Statistic,
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        posterior = self._model([statistic]).posterior([statistic], points)
        return posterior.sample_paths(Resampling(count, method, rng, shared_seed))[statistic]


class CompressedView(View):
    def __init__(
        self,
        response: Response,
        outlook: Quadrature | None,
        scatter: Scatter | None,
        compression: Compression,
    ) -> None:
        super().__init__(response, outlook, scatter)
        self._compression = compression


def _stacked(
    statistics: Sequence[Statistic], found: Mapping[Statistic, Floats], *shape: int
) -> Floats:
    return np.moveaxis(
        np.reshape([found[each] for each in statistics], (len(statistics), *shape)), 0, -1
    )
