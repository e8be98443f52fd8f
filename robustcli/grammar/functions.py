"""What a formula may call. NaN stands for no value, and spreads to all that depends on it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from robustcli.arrays import Flags, Floats


class NoValueError(ValueError):
    pass


@dataclass(frozen=True)
class Samples:
    """A number, a series, or the part of a series that `where` has `chosen`."""

    values: Floats
    chosen: Flags | None = None

    @classmethod
    def of(cls, values: Any, chosen: Flags | None = None) -> "Samples":
        values = np.asarray(values, dtype=float)
        return cls(np.where(np.isfinite(values), values, np.nan), chosen)


def _aligned(name: str, arguments: Sequence[Samples]) -> tuple[list[Floats], Flags | None]:
    """Beside a part of a series, a whole series is cut to the same samples."""
    series = [each for each in arguments if each.values.ndim]
    if not series:
        return [each.values for each in arguments], None
    shortest = min(series, key=lambda each: (len(each.values), each.chosen is None))
    size, chosen, found = len(shortest.values), shortest.chosen, []
    for values in (each.values for each in arguments):
        if not values.ndim or len(values) == size:
            found.append(np.broadcast_to(values, size))
        elif chosen is not None and len(values) == len(chosen):
            found.append(values[chosen])
        else:
            raise NoValueError(f'"{name}" is given series of {size:,} and {len(values):,} values')
    return found, chosen


@dataclass(frozen=True)
class Function:
    compute: Callable[..., Any]
    arguments: str = "x"  # as a message shows them
    kind: Literal["each", "reduce", "select"] = "each"
    whole: Literal["never", "if all are", "always"] = "never"
    series: int = 1  # of a reduction's arguments; the rest are numbers

    def takes(self, count: int) -> bool:
        named = self.arguments.count(",") + 1
        return count >= named - 1 if self.arguments.endswith("...") else count == named

    def apply(self, name: str, arguments: Sequence[Samples]) -> Samples:
        if self.kind == "reduce":
            return Samples.of(self._reduce(name, arguments))
        values, chosen = _aligned(name, arguments)
        if self.kind == "select":
            return _where(np.atleast_1d(values[0]), np.atleast_1d(values[1]), chosen)
        lacking = functools.reduce(np.logical_or, map(np.isnan, values))
        return Samples.of(np.where(lacking, np.nan, self.compute(*values)), chosen)

    def _reduce(self, name: str, arguments: Sequence[Samples]) -> Any:
        series = [np.atleast_1d(each) for each in _aligned(name, arguments[: self.series])[0]]
        numbers = [each.values for each in arguments[self.series :]]
        if any(each.size != 1 for each in numbers):
            labels = " and ".join(self.arguments.split(", ")[self.series :])
            raise NoValueError(f"{name} needs one number for {labels}, and is given a series")
        if not len(series[0]):
            raise NoValueError(f"{name} is given no values")
        # An end of a series stands, whatever lies between.
        if name not in ("first", "last") and any(np.isnan(e).any() for e in (*series, *numbers)):
            return np.nan
        if self.series == 2 and (np.diff(series[1]) < 0).any():
            raise NoValueError(f"the second argument of {name} is the time, and must not fall")
        return self.compute(*series, *(each.item() for each in numbers))


def _where(values: Floats, condition: Floats, before: Flags | None) -> Samples:
    kept = condition != 0  # a sample whose condition has no value stays, and has none either
    chosen = kept
    if before is not None:
        chosen = before.copy()
        chosen[before] = kept
    return Samples(np.where(np.isnan(condition), np.nan, values)[kept], chosen)


def _quantile(values: Floats, level: float) -> float:
    if not 0 <= level <= 1:
        raise NoValueError(f"the level of quantile lies from 0 to 1, and is {level:g}")
    return float(np.quantile(values, level))


def _at(values: Floats, time: Floats, when: float) -> float:
    slack = 1e-9 * (time[-1] - time[0])  # summed steps seldom end at the stop time exactly
    if not time[0] - slack <= when <= time[-1] + slack:
        raise NoValueError(f"{when:g} lies outside the times, {time[0]:g} to {time[-1]:g}")
    return float(np.interp(when, time, values))


def _time_of(level: float, values: Floats, time: Floats, before: int) -> float:
    share = (level - values[before]) / (values[before + 1] - values[before])
    return float(time[before] + share * (time[before + 1] - time[before]))


def _crossing(values: Floats, time: Floats, level: float) -> float:
    sides = np.sign(values - level)
    if not sides[0]:
        return float(time[0])
    if (sides == sides[0]).all():
        span = f"{values.min():g} to {values.max():g}"
        raise NoValueError(f"the series never reaches {level:g}, and goes from {span}")
    return _time_of(level, values, time, int(np.argmax(sides != sides[0])) - 1)


def _settling(values: Floats, time: Floats, low: float, high: float) -> float:
    outside = np.flatnonzero((values < low) | (values > high))
    if not len(outside):
        return float(time[0])
    if (last := int(outside[-1])) == len(values) - 1:
        raise NoValueError(f"the series ends at {values[-1]:g}, outside {low:g} to {high:g}")
    return _time_of(low if values[last] < low else high, values, time, last)


def _folded(pair: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: functools.reduce(pair, values)


_TESTS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
}
OPERATORS = {
    "+": Function(np.add, whole="if all are"),
    "-": Function(np.subtract, whole="if all are"),
    "*": Function(np.multiply, whole="if all are"),
    "/": Function(np.divide),
    "^": Function(np.power),
    **{sign: Function(test, whole="always") for sign, test in _TESTS.items()},
}
FUNCTIONS = {
    "abs": Function(np.abs, whole="if all are"),
    **{n: Function(getattr(np, n)) for n in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    **{n: Function(getattr(np, n), whole="always") for n in ("floor", "ceil", "round")},
    "hypot": Function(_folded(np.hypot), "a, b, ..."),
    **{n: Function(getattr(np, n), "y", "reduce") for n in ("min", "max", "mean", "sum", "std")},
    "rms": Function(lambda y: np.sqrt(np.mean(y**2)), "y", "reduce"),
    "first": Function(lambda y: y[0], "y", "reduce"),
    "last": Function(lambda y: y[-1], "y", "reduce"),
    "quantile": Function(_quantile, "y, level", "reduce"),
    "integral": Function(np.trapezoid, "y, time", "reduce", series=2),
    "at": Function(_at, "y, time, when", "reduce", series=2),
    "crossing": Function(_crossing, "y, time, level", "reduce", series=2),
    "settling": Function(_settling, "y, time, low, high", "reduce", series=2),
    "where": Function(_where, "y, condition", "select"),
}
_OF_SEVERAL = {
    "min": Function(_folded(np.minimum), "a, b, ...", whole="if all are"),
    "max": Function(_folded(np.maximum), "a, b, ...", whole="if all are"),
}


def function_for(name: str, arguments: int) -> Function:
    return _OF_SEVERAL[name] if arguments > 1 and name in _OF_SEVERAL else FUNCTIONS[name]
