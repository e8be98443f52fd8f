"""A fitted model as a plain table: one row for each number, array, text or group in it.

The names in `_RECORDS` and the classes' field names are part of the file format.
Factorizations are not stored, since they follow from the rest.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Floats
from robustcli.errors import InputError
from robustcli.estimators.model import Model
from robustcli.latent.links import Censoring, Johnson, Kinks, Step
from robustcli.metamodels.kernels import KERNELS, Kernel, PowerExponential
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.noise import Scatter
from robustcli.metamodels.stretch import Stretch
from robustcli.metamodels.transforms import Compression
from robustcli.sampling.axes import Axis, Box, ErrorForm
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.joint import JointResponse
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.rsm import RsmResponse
from robustcli.surrogates.summed import SummedSurrogate, Sums
from robustcli.surrogates.surfaces import DeviationSurface, DirectSurface
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.surrogates.two_level import TwoLevelResponse

_RECORDS: dict[str, type] = {
    "Model": Model,
    "Box": Box,
    "Axis": Axis,
    "ErrorForm": ErrorForm,
    "Kriging": Kriging,
    "Stretch": Stretch,
    "Scenarios": Scenarios,
    "Integration": Integration,
    "JointResponse": JointResponse,
    "CrossedResponse": CrossedResponse,
    "DirectSurface": DirectSurface,
    "DeviationSurface": DeviationSurface,
    "TwoLevelResponse": TwoLevelResponse,
    "RsmResponse": RsmResponse,
    "PowerExponential": PowerExponential,
    "Scatter": Scatter,
    "Compression": Compression,
    "TransformedResponse": TransformedResponse,
    "LinkedResponse": LinkedResponse,
    "SummedSurrogate": SummedSurrogate,
    "Sums": Sums,
    "Johnson": Johnson,
    "Censoring": Censoring,
    "Step": Step,
    "Kinks": Kinks,
}
_STORED_NAMES = {record: name for name, record in _RECORDS.items()}
_SCALARS = {"bool": bool, "int": int, "float": float}
_COLUMNS = ["_part", "_type", "_text", "_shape", "_values"]


def model_to_frame(model: Model) -> pd.DataFrame:
    return pd.DataFrame(_rows("model", model), columns=_COLUMNS)


def _rows(part: str, value: Any) -> Iterator[tuple[Any, ...]]:
    def row(kind: str, text: str = "", numbers: Any = ()) -> tuple[Any, ...]:
        array = np.asarray(numbers, dtype=float)
        return part, kind, text, np.array(array.shape, dtype=np.int64), array.ravel()

    if dataclasses.is_dataclass(value):
        yield row(_STORED_NAMES[type(value)])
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
    """Raises InputError for a part that this release does not know, rather than leave it out."""
    members: dict[str, dict[str, Any]] = {}
    # Backwards, each group's members are complete when its own row comes.
    for part, kind, text, shape, values in frame[_COLUMNS].to_numpy()[::-1]:
        group, _, name = part.rpartition(".")
        try:
            value = _value(kind, text, np.array(values).reshape(shape), members.pop(part, {}))
        except KeyError as error:
            raise InputError(f'part "{part}" has the unknown type "{error.args[0]}"') from error
        except TypeError as error:
            raise InputError(f'part "{part}" has other fields than a {kind}') from error
        members.setdefault(group, {})[name] = value
    model: Model = members[""]["model"]
    return model


def _value(kind: str, text: str, numbers: Floats, members: dict[str, Any]) -> Any:
    if kind in _SCALARS:
        return _SCALARS[kind](numbers.item())
    if kind == "kernel":
        return KERNELS[text]
    plain = {
        "array": numbers,
        "tuple": tuple(reversed(members.values())),
        "text": text,
        "none": None,
    }
    return plain[kind] if kind in plain else _RECORDS[kind](**members)
