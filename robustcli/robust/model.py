"""A fitted study: every statistic of every output as a function of the decisions."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robustcli.arrays import Floats
from robustcli.metamodels.compression import Compression
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.replications import Scatter
from robustcli.robust.compressed_view import CompressedView
from robustcli.robust.expressions import Symbol
from robustcli.robust.joint import JointResponse
from robustcli.robust.response import Response
from robustcli.robust.statistics import Statistic
from robustcli.robust.view import View
from robustcli.sampling.axes import Box

if TYPE_CHECKING:
    from robustcli.robust.outlook import Outlook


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
    scatters: tuple[Scatter | None, ...] = ()  # of each output, if the simulator is random
    outlook: "Outlook | None" = field(default=None, metadata={"stored": False})
    compressions: tuple[Compression | None, ...] = ()  # of the results behind each response

    @cached_property
    def views(self) -> dict[str, View]:
        parts = itertools.zip_longest(
            self.outputs, self.responses, self.scatters, self.compressions
        )
        return {
            output: View(response, self.outlook, scatter)
            if compression is None
            else CompressedView(response, self.outlook, scatter, compression)
            for output, response, scatter, compression in parts
        }

    def gather(
        self, statistics: Sequence[Statistic], ask: Callable[[View, list[Statistic]], Floats]
    ) -> dict[Statistic, Floats]:
        """Ask each output once for its statistics, which it returns along the last axis."""
        found: dict[Statistic, Floats] = {}
        for view, wanted in self._by_output(statistics):
            found.update(zip(wanted, np.moveaxis(ask(view, wanted), -1, 0), strict=True))
        return {statistic: found[statistic] for statistic in statistics}

    def _by_output(self, statistics: Sequence[Statistic]) -> Iterator[tuple[View, list[Statistic]]]:
        for output, view in self.views.items():
            if wanted := [statistic for statistic in statistics if statistic.output == output]:
                yield view, wanted

    def collect(
        self, statistics: Sequence[Statistic], ask: Callable[[Response, list[str]], Floats]
    ) -> dict[Statistic, Floats]:
        """`gather` for moments, which a response gives by their kinds."""
        return self.gather(statistics, lambda view, own: ask(view.response, [s.kind for s in own]))

    def statistics(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.gather(statistics, lambda view, own: view.values(own, points))

    def standard_errors(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.gather(statistics, lambda view, own: view.standard_errors(own, points))

    def decision_values(self, points: Floats, whole: bool = True) -> dict[str, Floats]:
        """In their own units. Without `whole`, integer decisions stay where they are put."""
        values = self.box.from_unit(points)
        if whole:
            values = self.box.anywhere(points)
        else:  # undo the rounding of the unit box, so that `S - s >= 10` is judged exactly
            nearly_whole = self.box.integers & (np.abs(values - np.round(values)) < 1e-7)
            values = np.where(nearly_whole, np.round(values), values)
        fixed = (np.full(len(points), value) for value in self.fixed_values)
        return dict(zip(self.decisions + self.fixed_names, [*values.T, *fixed], strict=True))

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
        slopes = np.vstack(
            [np.diag(self.box.slope(point)), np.zeros((len(self.fixed_names), len(point)))]
        )
        gradients: dict[Symbol, Floats] = dict(zip(values, slopes, strict=True))
        for view, wanted in self._by_output(statistics):
            levels, slopes = view.gradients(wanted, point)
            values.update(zip(wanted, levels, strict=True))
            gradients.update(zip(wanted, slopes, strict=True))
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
        return replace(self, responses=responses, outlook=None)


def surfaces_of(model: Model) -> dict[str, Kriging]:
    pairs = zip(model.outputs, model.responses, strict=True)
    return {name: each.surface for name, each in pairs if isinstance(each, JointResponse)}
