"""Members that classes have lost. `formerly` lends each to the class of the same name."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from robustcli._legacy.views import CompressedView, View
from robustcli.arrays import Floats, Ints
from robustcli.fitting.task import require_size
from robustcli.problem.statistics import Statistic
from robustcli.simulators.identity import asks_for_seed
from robustcli.surrogates.base import Response


class Model:
    @property
    def views(self: Any) -> dict[str, View]:
        parts = itertools.zip_longest(
            self.outputs, self.responses, self.scatters, self.compressions
        )
        return {
            output: View(response, self.quadrature, scatter)
            if compression is None
            else CompressedView(response, self.quadrature, scatter, compression)
            for output, response, scatter, compression in parts
        }

    def gather(
        self: Any, statistics: Sequence[Statistic], ask: Callable[[View, list[Statistic]], Floats]
    ) -> dict[Statistic, Floats]:
        found: dict[Statistic, Floats] = {}
        for output, view in self.views.items():
            if own := [each for each in statistics if each.output == output]:
                found.update(zip(own, np.moveaxis(ask(view, own), -1, 0), strict=True))
        return {statistic: found[statistic] for statistic in statistics}

    def collect(
        self: Any, statistics: Sequence[Statistic], ask: Callable[[Response, list[str]], Floats]
    ) -> Any:
        return self.gather(statistics, lambda view, own: ask(view.response, [s.kind for s in own]))


class Quadrature:
    radius = property(attrgetter("ambiguity.radius"))

    def frequency_for(self: Any, probability: float) -> Any:
        return self.ambiguity.frequency_for(probability)


class TailEstimator:
    def worst_probabilities(self: Any, table: Floats) -> Any:
        return self.quadrature.ambiguity.worst_probabilities(self.statistic.side * table)


class Observations:
    decisions = property(attrgetter("data.decisions"))
    conditions = property(attrgetter("data.conditions"))
    inputs = property(attrgetter("data.inputs"))
    distances = property(attrgetter("data.distances"))
    ok = property(attrgetter("data.ok"))

    def output(self: Any, name: str) -> Floats:
        return np.asarray(self.runs[name], dtype=float)

    def compressed(self: Any) -> Any:
        return replace(self, runs=self.runs.assign(**self.data.compressed().outputs))

    def samples(self: Any, output: str, rows: Ints, groups: Ints, size: int) -> Any:
        return self.data.samples(output, rows, groups, size)

    def require_variation(self: Any, rows: Ints) -> None:
        self.data.require_variation(rows)

    def require_size(self: Any, points: int) -> None:
        if self.study.config.fit.metamodel != "rsm":
            require_size(self.data, points)


class RunMaker:
    def uses_seeds(self: Any, runs: pd.DataFrame) -> bool:
        return asks_for_seed(self._context.study, self.journal)


class FreshRuns:
    def samples(self: Any, runs: pd.DataFrame) -> dict[int, dict[Statistic, Floats]] | None:
        if (found := self.estimates(runs)) is None:
            return None
        return {at: {each: own[each].levels for each in own} for at, own in found.items()}
