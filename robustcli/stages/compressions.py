"""Which outputs a search compresses, and how it tells `fit`."""

from collections.abc import Mapping
from dataclasses import astuple

import pandas as pd

from robustcli.metamodels.compression import Compression
from robustcli.robust.expressions import statistics_in
from robustcli.robust.problem import Problem
from robustcli.robust.statistics import Statistic

_COLUMNS = ["_output", "_low", "_high", "_scale"]


def limited_outputs(problem: Problem) -> dict[str, Compression]:
    """Those that only have limits on their mean, each with the span of these limits."""
    limits: dict[str, list[float]] = {}
    others = statistics_in(problem.objective.expression)
    for each in problem.constraints:
        if isinstance(each.expression, Statistic) and each.expression.kind == "mean":
            limits.setdefault(each.expression.output, []).append(each.bound)
        else:
            others += statistics_in(each.expression)
    return {
        output: Compression(min(own), max(own))
        for output, own in limits.items()
        if all(statistic.output != output for statistic in others)
    }


def compressions_to_frame(compressions: Mapping[str, Compression]) -> pd.DataFrame:
    rows = [(output, *astuple(each)) for output, each in compressions.items()]
    return pd.DataFrame(rows, columns=_COLUMNS)


def compressions_from_frame(frame: pd.DataFrame) -> dict[str, Compression]:
    return {
        output: Compression(*numbers) for output, *numbers in frame[_COLUMNS].to_numpy().tolist()
    }
