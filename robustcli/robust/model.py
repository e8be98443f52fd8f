"""A fitted study: every statistic of every output as a function of the decisions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.robust.expressions import Symbol
from robustcli.robust.response import Response
from robustcli.robust.statistics import Statistic
from robustcli.sampling.axes import Box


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

    def _by_output(
        self, statistics: Sequence[Statistic]
    ) -> Iterator[tuple[Response, list[Statistic]]]:
        for output, response in zip(self.outputs, self.responses, strict=True):
            if wanted := [statistic for statistic in statistics if statistic.output == output]:
                yield response, wanted

    def collect(
        self, statistics: Sequence[Statistic], ask: Callable[[Response, list[str]], Floats]
    ) -> dict[Statistic, Floats]:
        """Ask each response once for its statistics, which it returns along the last axis."""
        found: dict[Statistic, Floats] = {}
        for response, wanted in self._by_output(statistics):
            answer = ask(response, [statistic.kind for statistic in wanted])
            found.update(zip(wanted, np.moveaxis(answer, -1, 0), strict=True))
        return {statistic: found[statistic] for statistic in statistics}

    def statistics(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.collect(statistics, lambda response, kinds: response.values(kinds, points))

    def standard_errors(
        self, statistics: Sequence[Statistic], points: Floats
    ) -> dict[Statistic, Floats]:
        return self.collect(statistics, lambda each, kinds: each.standard_errors(kinds, points))

    def decision_values(self, points: Floats, whole: bool = True) -> dict[str, Floats]:
        """In their own units. Without `whole`, integer decisions stay where they are put."""
        values = self.box.from_unit(points)
        if whole:
            values = self.box.settle(points)
        else:  # undo the rounding of the unit box, so that `S - s >= 10` is judged exactly
            nearly_whole = self.box.integers & (np.abs(values - np.round(values)) < 1e-7)
            values = np.where(nearly_whole, np.round(values), values)
        fixed = (np.full(len(points), value) for value in self.fixed_values)
        return dict(zip(self.decisions + self.fixed_names, [*values.T, *fixed], strict=True))

    def symbols(self, statistics: Sequence[Statistic], points: Floats) -> dict[Symbol, Floats]:
        values: dict[Symbol, Floats] = {}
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
        for response, wanted in self._by_output(statistics):
            levels, slopes = response.gradients([statistic.kind for statistic in wanted], point)
            values.update(zip(wanted, levels, strict=True))
            gradients.update(zip(wanted, slopes, strict=True))
        return values, gradients

    def is_among_failures(self, point: Floats) -> bool:
        to_failed, to_explored = (
            np.linalg.norm(points - point, axis=1).min(initial=np.inf)
            for points in (self.failed, self.explored)
        )
        return bool(to_failed <= to_explored)

    def nominal(self) -> "Model":
        return replace(self, responses=tuple(response.nominal() for response in self.responses))
