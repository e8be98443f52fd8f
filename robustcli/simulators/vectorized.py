"""A Python simulator that takes arrays, and makes many runs in one call."""

import copy
import math
from typing import Any

import numpy as np

from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.results.series import as_series
from robustcli.simulators.runs import Batch, Result, Run


class VectorizedSimulator(PythonSimulator):
    def __call__(self, run: Run) -> Result:
        inputs = {name: _one(value, name in self.further) for name, value in run.inputs.items()}
        return self._call(inputs, np.array([run.seed]))[0]

    def call_batch(self, batch: Batch) -> list[Result]:
        if "rng" in self._random:
            # One generator for many runs would make each depend on its place among the others.
            return [self(run) for run in batch]
        inputs = {name: column.copy() for name, column in batch.inputs.items()}
        return self._call(inputs, batch.seeds.copy())

    def _call(self, inputs: dict[str, Any], seeds: Any) -> list[Result]:
        returned = self._attempt(inputs | copy.deepcopy(self.parameters), seeds, int(seeds[0]))
        named = returned if isinstance(returned, Result) else self._named(returned)
        if isinstance(named, Result):
            return [named]
        count, columns, series = len(seeds), {}, dict[str, Any]()
        for name, values in named.items():
            if (column := _column(values, count)) is not None:
                columns[name] = column
            elif (rows := _series_by_run(values, count)) is not None:
                series[name] = rows
            if name in self.outputs and name not in columns and (self.strict or name not in series):
                cause = f'"{name}" is {values!r:.80}, not one number for each of the runs'
                return [Result("failed", error=cause)]
        # With as many runs as samples, a shared time axis would pass for one number per run.
        if count > 1 and not self.strict and any(len(rows[0]) == count for rows in series.values()):
            return [Result("failed")]
        if series or not columns:
            parts = columns | series
            return [self._judged({n: each[at] for n, each in parts.items()}) for at in range(count)]
        by_run = (
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        )
        seeded = bool(self._random)
        return [
            Result("ok", row, used_seed=seeded)
            if all(map(math.isfinite, row.values()))
            else self._judged(row)
            for row in by_run
        ]


def _one(value: Any, is_further: bool) -> Any:
    """Of the type that a batch's column has."""
    return np.array([value], object if isinstance(value, str) else float if is_further else None)


def _series_by_run(values: Any, count: int) -> list[Any] | None:
    """From a row for each run, or from one series that all runs share."""
    if not isinstance(values, list | tuple) and not getattr(values, "ndim", 0):
        return None
    items = values if isinstance(values, list | tuple) else np.asanyarray(values)
    if len(items) and np.ndim(items[0]):
        rows = list(map(as_series, items)) if len(items) == count else [None]
    else:
        rows = [as_series(items)] * count if len(items) > 1 else [None]
    return None if any(row is None for row in rows) else rows


def _column(values: Any, count: int) -> list[float] | None:
    """One number for many runs is refused, and they are tried apart: it may be their sum."""
    try:
        array: Any = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        return None
    return list(array.ravel().tolist()) if array.size == count else None
