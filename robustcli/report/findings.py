"""All that a report may show. Whatever a study lacks is simply absent."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Flags, Floats
from robustcli.config.study import Study
from robustcli.problem.problem import Constraint
from robustcli.problem.statistics import Statistic
from robustcli.report.answer import Answer
from robustcli.simulators.runs import NO_RESULT

LEVELS = np.concatenate([[0.005], np.arange(1, 40) / 40, [0.995]])


@dataclass(frozen=True)
class Curve:
    """A statistic along one decision, with the others at the optimum."""

    decision: str
    places: Floats
    values: Floats
    margins: Floats  # half the width of the band
    run_places: Floats
    run_values: Floats | None  # None where no run shows the statistic


@dataclass(frozen=True)
class WhatIf:
    """The statistics at some combinations of the decisions' levels."""

    levels: dict[str, Floats]  # by decision
    start: tuple[int, ...]  # the optimum's place among them
    places: list[tuple[int, ...]]
    values: dict[Statistic, Floats]  # for each place, as are the next three
    margins: dict[Statistic, Floats]
    unresolved: dict[Statistic, Flags]  # a chance that is only known to be near 0 or 1
    broken: dict[Constraint, Flags]


@dataclass(frozen=True)
class Findings:
    study: Study
    tables: dict[str, pd.DataFrame]  # the fresh artifacts
    summaries: dict[str, dict[str, Any]]  # of the fresh stages
    unready: dict[str, str]  # the other stages, and why
    versions: dict[str, str]
    curves: dict[str, list[Curve]] = field(default_factory=dict)  # by statistic
    # By output and solution: the output's values over the environment, and their weights.
    spreads: dict[str, dict[str, tuple[Floats, Floats]]] = field(default_factory=dict)
    what_if: WhatIf | None = None
    # By output, and by the frontier's row or None for the optimum: the quantiles at `LEVELS`.
    quantiles: dict[str, dict[int | None, Floats]] = field(default_factory=dict)
    is_settling: bool = False  # the trace's gains are bounds on the regret

    @cached_property
    def answer(self) -> Answer:
        return Answer(self.study, self.summaries, grouped=True)

    @property
    def optimum(self) -> dict[str, Any] | None:
        optimum: dict[str, Any] | None = self.summaries.get("optimize", {}).get("optimum")
        return optimum

    @property
    def runs(self) -> pd.DataFrame | None:
        made = [self.tables[name] for name in ("simulations", "refinements") if name in self.tables]
        made = [table[table["_error"] != NO_RESULT] for table in made]
        return pd.concat(made, ignore_index=True) if made else None

    @property
    def verdict(self) -> dict[str, Any]:
        return dict(self.summaries.get("bootstrap", {}).get("verdict", {}))

    @property
    def confidence(self) -> str:
        return f"{100 * self.study.config.bootstrap.confidence:g}%"
