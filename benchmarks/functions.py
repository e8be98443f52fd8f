"""Standard test functions of computer experiments, each on the unit box."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def _scaled(unit: Floats, *ranges: tuple[float, float]) -> Floats:
    low, high = np.array(ranges).T
    return (low + unit * (high - low)).T


def branin(unit: Floats) -> Floats:
    x, y = _scaled(unit, (-5, 10), (0, 15))
    valley = y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def ishigami(unit: Floats) -> Floats:
    x, y, z = _scaled(unit, *[(-np.pi, np.pi)] * 3)
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def friedman(unit: Floats) -> Floats:
    a, b, c, d, e = unit.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def otl_circuit(unit: Floats) -> Floats:
    ranges = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)
    b1, b2, f, c1, c2, gain = _scaled(unit, *ranges)
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * f + 0.74 * f * load / c1) / (load + f)


_HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann6(unit: Floats) -> Floats:
    distances = (_HARTMANN_WIDTHS * (unit[:, None] - _HARTMANN_CENTRES) ** 2).sum(axis=2)
    return -np.exp(-distances) @ [1, 1.2, 3, 3.2]


def piston(unit: Floats) -> Floats:
    ranges = (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)
    mass, area, volume, spring, pressure, ambient, filling = _scaled(unit, *ranges)
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    stroke = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / stroke**2))


def borehole(unit: Floats) -> Floats:
    ranges = [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820)]
    rw, r, tu, hu, tl, hl, length, kw = _scaled(unit, *ranges, (1120, 1680), (9855, 12045))
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def wing_weight(unit: Floats) -> Floats:
    ranges = [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18)]
    area, fuel, aspect, sweep, q, taper, thick, load, gross, paint = _scaled(
        unit, *ranges, (2.5, 6), (1700, 2500), (0.025, 0.08)
    )
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thick / cosine) ** -0.3
    return (
        0.036 * area**0.758 * fuel**0.0035 * q**0.006 * shape * (load * gross) ** 0.49
        + area * paint
    )


MINIMA = {"branin": 0.39788735772973816, "hartmann6": -3.3223680114155147}
