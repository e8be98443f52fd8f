"""The answer in the stages' summaries, as the figures that the terminal and the page share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from robustcli.config.study import Study
from robustcli.problem.expressions import enclose, evaluate, statistics_in
from robustcli.problem.problem import Criterion
from robustcli.report.digits import figure, setting, with_interval

Row: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True)
class Answer:
    study: Study
    summaries: Mapping[str, Row]  # by stage
    grouped: bool = False  # with commas between thousands, which would hinder copying

    def of(self, stage: str, key: str, default: Any = ()) -> Any:
        return self.summaries.get(stage, {}).get(key, default)

    @property
    def optimum(self) -> Row:
        found: Row = self.summaries["optimize"]["optimum"]
        return found

    @cached_property
    def criteria(self) -> list[Criterion]:
        """The objectives, what has a limit, and the statistics within those."""
        problem, decisions = self.study.problem, self.study.config.decisions
        limited = [each for each in problem.constraints if statistics_in(each.expression)]
        parts = [Criterion(each, str(each)) for each in problem.statistics]
        found: dict[str, Criterion] = {}
        for each in (*problem.objectives, *limited, *parts):
            found.setdefault(each.column, each)
        return [each for text, each in found.items() if text not in decisions]

    def level(self, criterion: Criterion, solution: Row) -> float | None:
        values: dict[Any, Any] = self.study.symbols_of(solution)
        values |= {each: solution.get(str(each)) for each in statistics_in(criterion.expression)}
        return None if None in values.values() else float(evaluate(criterion.expression, values))

    @cached_property
    def _regions(self) -> dict[Any, dict[str, Row]]:
        found: dict[Any, dict[str, Row]] = {}
        for row in self.of("bootstrap", "intervals"):
            key = row.get("_point", row["_threshold"]) if row["_solution"] == "frontier" else None
            found.setdefault(key, {})[row["_statistic"]] = row
        return found

    def region(self, point: int | None = None) -> Mapping[str, Row]:
        """By statistic: at the optimum, or at this row of the frontier."""
        key = None if point is None else self.frontier[point].get("_threshold", point)
        return self._regions.get(key, {})

    @property
    def frontier(self) -> list[Row]:
        return list(self.of("pareto", "frontier"))

    def ends(self, criterion: Criterion, point: int | None = None) -> tuple[float, float] | None:
        """An expression's are those that it can take within the joint region."""
        region, used = self.region(point), statistics_in(criterion.expression)
        if not all(str(each) in region for each in used) or not region:
            return None
        solution = self.optimum if point is None else self.frontier[point]
        ranges: dict[Any, Any] = {n: (v, v) for n, v in self.study.symbols_of(solution).items()}
        ranges |= {
            each: (region[str(each)]["_lower"], region[str(each)]["_upper"]) for each in used
        }
        if any(None in own for own in ranges.values()):
            return None
        lower, upper = enclose(criterion.expression, ranges)
        return (float(lower), float(upper)) if math.isfinite(upper - lower) else None

    def estimate(self, criterion: Criterion, point: int | None = None) -> tuple[str, str]:
        """With its interval, if `bootstrap` gave one."""
        value = self.level(criterion, self.optimum if point is None else self.frontier[point])
        if (ends := self.ends(criterion, point)) is None:
            return self.like_optimum(criterion, value), ""
        is_chance = criterion.chance is not None
        return with_interval(value, *ends, is_chance=is_chance, grouped=self.grouped)

    def like_optimum(self, criterion: Criterion, value: float | None) -> str:
        """For a solution that has no interval of its own."""
        lower, upper = self.ends(criterion) or (0.0, 0.0)
        size = 1 - value if criterion.chance and value and 0.5 < value < 1 else None
        margin = (upper - lower) / 2
        if criterion.chance and value:  # its error goes with its size
            margin = max(margin, 0.03 * (size or value))
        return figure(value, margin, size=size, grouped=self.grouped)

    def settings(self, solution: Row) -> dict[str, str]:
        ranges = self.of("bootstrap", "decisions")
        margins = {row["_decision"]: (row["_upper"] - row["_lower"]) / 2 for row in ranges}
        return {
            name: setting(decision, solution[name], margins.get(name, 0.0), self.grouped)
            for name, decision in self.study.config.decisions.items()
        }

    def baseline_settings(self) -> dict[str, str]:
        """As the user wrote them."""
        given, form = self.study.config.baseline or {}, ",.12g" if self.grouped else ".12g"
        return {n: own if isinstance(own, str) else format(own, form) for n, own in given.items()}

    def difference(self, row: Row) -> tuple[str, str]:
        """Of a row of `comparison`, with its interval."""
        return with_interval(row["_difference"], row["_lower"], row["_upper"], grouped=self.grouped)
