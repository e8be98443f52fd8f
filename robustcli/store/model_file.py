"""A fitted model as a plain table: one row for each number, array, text or group in it.

The class and field names below are part of the file format. Factorizations are not stored, since
they follow from the rest.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from robustcli.metamodels.compression import Compression
from robustcli.metamodels.kernels import KERNELS, Kernel, PowerExponential
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.replications import Scatter
from robustcli.metamodels.stretch import Stretch
from robustcli.robust.crossed import CrossedResponse
from robustcli.robust.joint import JointResponse
from robustcli.robust.model import Model
from robustcli.robust.rsm import RsmResponse
from robustcli.robust.surfaces import DeviationSurface, DirectSurface
from robustcli.robust.two_level import TwoLevelResponse
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.weighted import Integration, Scenarios

_RECORDS = {
    record.__name__: record
    for record in (
        Model,
        Box,
        Axis,
        Kriging,
        Stretch,
        Scenarios,
        Integration,
        JointResponse,
        CrossedResponse,
        DirectSurface,
        DeviationSurface,
        TwoLevelResponse,
        RsmResponse,
        PowerExponential,
        Scatter,
        Compression,
    )
}
_SCALARS = {"bool": bool, "int": int, "float": float}
_COLUMNS = ["_part", "_type", "_text", "_shape", "_values"]


def model_to_frame(model: Model) -> pd.DataFrame:
    return pd.DataFrame(_rows("model", model), columns=_COLUMNS)


def _rows(part: str, value: Any) -> Iterator[tuple[Any, ...]]:
    def row(kind: str, text: str = "", numbers: Any = ()) -> tuple[Any, ...]:
        array = np.asarray(numbers, dtype=float)
        return part, kind, text, np.array(array.shape, dtype=np.int64), array.ravel()

    if dataclasses.is_dataclass(value):
        yield row(type(value).__name__)
        for field in dataclasses.fields(value):
            if field.metadata.get("stored", True):
                yield from _rows(f"{part}.{field.name}", getattr(value, field.name))
    elif isinstance(value, tuple):
        yield row("tuple")
        for index, item in enumerate(value):
            yield from _rows(f"{part}.{index}", item)
    elif isinstance(value, np.ndarray):
        yield row("array", numbers=value)
    elif isinstance(value, Kernel):
        yield row("kernel", value.name)
    elif isinstance(value, str):
        yield row("text", value)
    elif value is None:
        yield row("none")
    else:
        yield row(next(n for n, kind in _SCALARS.items() if isinstance(value, kind)), numbers=value)


def model_from_frame(frame: pd.DataFrame) -> Model:
    members: dict[str, dict[str, Any]] = {}
    # Backwards, each group's members are complete when its own row comes.
    for part, kind, text, shape, values in frame[_COLUMNS].to_numpy()[::-1]:
        own = members.pop(part, {})
        value: Any
        if kind in _RECORDS:
            value = _RECORDS[kind](**own)
        elif kind in _SCALARS:
            value = _SCALARS[kind](values[0])
        elif kind == "tuple":
            value = tuple(reversed(own.values()))
        elif kind == "array":
            value = np.array(values).reshape(shape)
        else:
            value = KERNELS[text] if kind == "kernel" else text if kind == "text" else None
        group, _, name = part.rpartition(".")
        members.setdefault(group, {})[name] = value
    model: Model = members[""]["model"]
    return model
