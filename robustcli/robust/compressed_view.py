"""An output whose response was fitted to compressed results, with its moments in own units."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.compression import Compression
from robustcli.metamodels.replications import Scatter
from robustcli.robust.response import Response
from robustcli.robust.statistics import Statistic
from robustcli.robust.view import View

if TYPE_CHECKING:
    from robustcli.robust.outlook import Outlook

_POWERS = {"mean": 1, "std": 1, "var": 2}  # of the slope, by which a small change grows


class CompressedView(View):
    """Only for a study with no environment, whose problem uses this output's mean alone."""

    def __init__(
        self,
        response: Response,
        outlook: "Outlook | None",
        scatter: Scatter | None,
        compression: Compression,
    ) -> None:
        super().__init__(response, outlook, scatter)
        self._compression, self._plain = compression, View(response, outlook, scatter)

    def _undone(self, statistics: Sequence[Statistic], points: Floats, values: Floats) -> Floats:
        is_mean = [each.kind == "mean" for each in statistics]
        widened = values if all(is_mean) else values * self._slopes(statistics, points)
        return np.where(is_mean, self._compression.undone(values), widened)

    def _slopes(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        slopes = self._compression.undoing_slope(self.response.values(["mean"], points))
        return np.asarray(slopes ** [_POWERS.get(each.kind, 0) for each in statistics])

    def values(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        return self._undone(statistics, points, self._plain.values(statistics, points))

    def gradients(self, statistics: Sequence[Statistic], point: Floats) -> tuple[Floats, Floats]:
        values, slopes = self._plain.gradients(statistics, point)
        values = self._undone(statistics, point[None], values[None])[0]
        return values, slopes * self._slopes(statistics, point[None]).T

    def standard_errors(self, statistics: Sequence[Statistic], points: Floats) -> Floats:
        return self._plain.standard_errors(statistics, points) * self._slopes(statistics, points)

    def error_root(self, statistic: Statistic, points: Floats, jointly: bool = True) -> Floats:
        root = self._plain.error_root(statistic, points, jointly)
        return root * self._slopes([statistic], points)

    def draws(
        self,
        statistics: Sequence[Statistic],
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        draws = self._plain.draws(statistics, points, count, method, rng, shared_seed)
        return self._undone(statistics, points, draws)

    def paths(
        self,
        statistic: Statistic,
        points: Floats,
        count: int,
        method: str,
        rng: np.random.Generator,
        shared_seed: int,
    ) -> Floats:
        paths = self._plain.paths(statistic, points, count, method, rng, shared_seed)
        return self._undone([statistic], points, paths[..., None])[..., 0]
