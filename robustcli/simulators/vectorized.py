"""A Python simulator that takes arrays, and makes many runs in one call."""

import copy
import math
from typing import Any

import numpy as np

from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.runs import Batch, Result, Run


class VectorizedSimulator(PythonSimulator):
    def __call__(self, run: Run) -> Result:
        inputs = {name: np.array([value]) for name, value in run.inputs.items()}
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
        columns = {}
        for name, values in named.items():
            if (column := _column(values, len(seeds))) is not None:
                columns[str(name)] = column
            elif name in self.outputs:
                cause = f'"{name}" is {values!r:.80}, not one number for each of the runs'
                return [Result("failed", error=cause)]
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        seeded = bool(self._random)
        return [
            Result("ok", row, used_seed=seeded)
            if all(map(math.isfinite, row.values()))
            else self._result(row)
            for row in rows
        ]


def _column(values: Any, count: int) -> list[float] | None:
    """One number for many runs is refused, and they are tried apart: it may be their sum."""
    try:
        array: Any = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        return None
    return list(array.ravel().tolist()) if array.size == count else None
