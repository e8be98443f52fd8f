"""The map between a factor's own units and the unit interval, where the numerics work."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from robustcli.arrays import Flags, Floats


def _in_range(values: Floats, unit: Floats, low: float | Floats, high: float | Floats) -> Floats:
    """Rounding must neither leave the range nor miss its ends."""
    return np.where(unit <= 0, low, np.where(unit >= 1, high, values.clip(low, high)))


@dataclass(frozen=True)
class ErrorForm:
    """An implementation error is shift + size * draw. Each is an amount plus a share of the
    decision's value."""

    shift: tuple[float, float] = (0.0, 0.0)
    size: tuple[float, float] = (1.0, 0.0)

    def size_at(self, values: Floats) -> Floats:
        return self.size[0] + self.size[1] * values

    def amounts(self, values: Floats, draws: Floats) -> Floats:
        return self.shift[0] + self.shift[1] * values + self.size_at(values) * draws

    def draws(self, values: Floats, amounts: Floats) -> Floats:
        """NaN where the error has no size, as a percentage of 0."""
        sizes = self.size_at(values)
        return (amounts - self.shift[0] - self.shift[1] * values) / np.where(sizes, sizes, np.nan)


@dataclass(frozen=True)
class Axis:
    """A range, evenly spaced in `value ** power`; power 0 stands for the logarithm."""

    low: float
    high: float
    power: float = 1.0
    integer: bool = False  # it takes separate values: whole ones, steps from `low`, or levels
    step: float = 0.0
    levels: tuple[float, ...] = ()  # rising
    is_unordered: bool = False  # the levels are the codes of categories
    properties: tuple[tuple[str, tuple[float, ...]], ...] = ()  # each with its value by code

    @classmethod
    def of_categories(cls, count: int, properties: Mapping[str, Iterable[float]]) -> "Axis":
        """Each code has an equal part of the unit interval."""
        own = tuple((name, tuple(values)) for name, values in properties.items())
        return cls(-0.5, count - 0.5, 1.0, True, 0.0, tuple(map(float, range(count))), True, own)

    def rank(self, values: Floats) -> Floats:
        """Among the separate values: a whole number at each, and fractions between them."""
        if self.levels:
            return np.asarray(np.interp(values, self.levels, np.arange(len(self.levels))))
        return (values - self.low) / self.step if self.step else values

    def at_rank(self, ranks: Floats) -> Floats:
        """For whole ranks. Steps go on beyond the range, and levels stop at its ends."""
        if self.levels:
            return np.asarray(np.take(self.levels, np.nan_to_num(ranks).astype(int), mode="clip"))
        if not self.step:
            return ranks
        # Three steps of 0.1 must be the 0.3 that a user would type.
        places = max(-int(Decimal(str(each)).as_tuple().exponent) for each in (self.low, self.step))
        return np.asarray(np.round(self.low + ranks * self.step, places)) + 0.0

    def nearest(self, values: Floats) -> Floats:
        return self.at_rank(np.round(self.rank(values))) if self.integer else values

    @cached_property
    def ranks(self) -> tuple[float, float]:
        """Of its first and its last value."""
        first, last = np.round(self.rank(np.array([self.low, self.high], dtype=float)))
        return float(first), float(last)

    @property
    def count(self) -> float:
        return self.ranks[1] - self.ranks[0] + 1 if self.integer else math.inf

    def _warp(self, values: Floats) -> Floats:
        return np.log(values) if self.power == 0 else values**self.power

    @cached_property
    def _ends(self) -> Floats:
        return self._warp(np.array([self.low, self.high], dtype=float))

    def to_unit(self, values: Floats) -> Floats:
        start, end = self._ends
        return np.asarray((self._warp(values) - start) / (end - start))

    def extended(self, unit: Floats) -> Floats:
        """As `from_unit`, but going on beyond the range."""
        start, end = self._ends
        warped = start + unit * (end - start)
        if self.power == 1:
            return np.asarray(warped)
        values = np.exp(warped) if self.power == 0 else np.maximum(warped, 0) ** (1 / self.power)
        return np.asarray(values)

    def from_unit(self, unit: Floats) -> Floats:
        return _in_range(self.extended(unit), unit, self.low, self.high)

    def settle(self, unit: Floats) -> Floats:
        """The nearest values that the factor can take."""
        return self.nearest(self.from_unit(unit))

    def slope(self, unit: Floats) -> Floats:
        """The derivative of `from_unit`."""
        return self.slope_at(self.from_unit(unit))

    def slope_at(self, values: Floats) -> Floats:
        start, end = self._ends
        return np.asarray((end - start) * values ** (1 - self.power) / (self.power or 1))


@dataclass(frozen=True)
class Box:
    """Several axes. Points are rows, with one column per axis."""

    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return len(self.axes)

    def _map(self, method: Callable[[Axis, Floats], Floats], points: Floats) -> Floats:
        result = np.empty(points.shape)
        for column, axis in enumerate(self.axes):
            result[..., column] = method(axis, points[..., column])
        return result

    @cached_property
    def _straight_ends(self) -> tuple[Floats, Floats] | None:
        """Lows and highs, if no axis is warped. That spares a search its loops over the axes."""
        if any(axis.power != 1 for axis in self.axes):
            return None
        low, high = np.reshape([(a.low, a.high) for a in self.axes], (-1, 2)).astype(float).T
        return low, high

    def to_unit(self, values: Floats) -> Floats:
        return self._map(Axis.to_unit, values)

    def from_unit(self, unit: Floats) -> Floats:
        if self._straight_ends is None:
            return self._map(Axis.from_unit, unit)
        low, high = self._straight_ends
        return _in_range(low + unit * (high - low), unit, low, high)

    def extended(self, unit: Floats) -> Floats:
        return self._map(Axis.extended, unit)

    def settle(self, unit: Floats) -> Floats:
        return self._map(Axis.settle, unit)

    def nearest(self, values: Floats) -> Floats:
        return self._map(Axis.nearest, values)

    def with_zeros(self, values: Floats) -> Floats:
        """0 in place of its rounding, such as -2.2737367544323206e-13, which overflows fields."""
        widths = np.array([abs(axis.high - axis.low) * (axis.power == 1) for axis in self.axes])
        return np.where(np.abs(values) < 1e-15 * widths, 0.0, values)

    def stepped(self, values: Floats, steps: Floats) -> Floats:
        """So many separate values further on each axis. They may leave the box."""
        ranks = self._map(Axis.rank, values)
        moved = self._map(Axis.at_rank, np.where(self.integers, np.round(ranks), ranks) + steps)
        return np.where(steps == 0, values, moved)

    def other_categories(self, values: Floats) -> Floats:
        """Rows of steps, one to each category that a point does not have."""
        rows = [
            (code - values[at]) * np.eye(len(self))[at]
            for at, axis in enumerate(self.axes)
            for code in axis.levels * axis.is_unordered
            if code != values[at]
        ]
        return np.reshape(rows, (-1, len(self)))

    def properties(self, values: Floats) -> dict[str, Floats]:
        """Of the categories in these rows."""
        return {
            name: np.take(own, np.round(values[..., at]).astype(int), mode="clip")
            for at, axis in enumerate(self.axes)
            for name, own in axis.properties
        }

    def balanced(self, unit: Floats) -> Floats:
        """A design with each category equally often, whatever it does near the ends of a range."""
        if not self.unordered.any():
            return unit
        ranks = unit.argsort(axis=0, kind="stable").argsort(axis=0)
        return np.where(self.unordered, (ranks + 0.5) / len(unit), unit)

    def anywhere(self, unit: Floats) -> Floats:
        """As `settle`, but a point outside the box stays there."""
        beyond = self.nearest(self.extended(unit))
        return np.where((unit < -1e-9) | (unit > 1 + 1e-9), beyond, self.settle(unit))

    def slope(self, unit: Floats) -> Floats:
        if self._straight_ends is None:
            return self._map(Axis.slope, unit)
        low, high = self._straight_ends
        return np.zeros(unit.shape) + (high - low)

    def snap(self, unit: Floats) -> Floats:
        """Unit points with their integer coordinates moved to whole values."""
        if not self.integers.any():
            return unit.astype(float)
        return np.where(self.integers, self.to_unit(self.settle(unit)), unit)

    def aligned(self, ends: Floats) -> Floats:
        """Rows of lows and highs in the unit box, widened to whole values on the integer axes."""
        low, high = self._map(Axis.rank, self.from_unit(ends))
        first, last = np.reshape([axis.ranks for axis in self.axes], (-1, 2)).T
        low = np.minimum(np.floor(low + 1e-9), last - 1)
        high = np.maximum(np.ceil(high - 1e-9), low + 1)
        whole = np.where(self.integers, [np.maximum(low, first), high], [first, last])
        whole = np.where(self.integers, self._map(Axis.at_rank, whole), self.from_unit(ends))
        return np.where(
            self.unordered, [[0], [1]], np.where(self.integers, self.to_unit(whole), ends)
        )

    def part(self, ends: Floats) -> "Box":
        """The box between these rows of lows and highs."""
        pairs = zip(self.axes, *self.settle(ends).tolist(), strict=True)
        return Box(tuple(_between(axis, low, high) for axis, low, high in pairs))

    @property
    def unordered(self) -> Flags:
        return np.array([axis.is_unordered for axis in self.axes], dtype=bool)

    @property
    def integers(self) -> Flags:
        return np.array([axis.integer for axis in self.axes], dtype=bool)

    @property
    def steps(self) -> Floats:
        """About one step of each integer axis in the unit box, and 0 for the others."""
        return np.array([1 / (axis.count - 1) for axis in self.axes], dtype=float)

    @property
    def size(self) -> float:
        """How many different points the box holds."""
        return math.prod(axis.count for axis in self.axes)

    def every_point(self) -> Floats:
        """All points of a box of integers, in their own units."""
        return cross([a.at_rank(np.arange(a.ranks[0], a.ranks[1] + 1)) for a in self.axes])


def _between(axis: Axis, low: float, high: float) -> Axis:
    """No category lies between two others, so all of them stay."""
    levels = tuple(each for each in axis.levels if low <= each <= high)
    return axis if axis.is_unordered else replace(axis, low=low, high=high, levels=levels)


def cross(levels: list[Floats]) -> Floats:
    """Every combination of the levels, one per row; the last column changes fastest."""
    if not levels:
        return np.empty((1, 0))
    points = np.empty((math.prod(map(len, levels)), len(levels)))
    repeats = len(points)
    for column, values in enumerate(levels):
        repeats //= len(values)
        points[:, column] = np.resize(np.repeat(values, repeats), len(points))
    return points
