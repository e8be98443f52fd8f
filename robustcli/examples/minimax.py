"""The minimax functions of Rustem and Howe, as in Moghaddam and Mahlooji (2016), section 4.3.

f1 is without the outer squares that the paper prints by mistake.
"""

from typing import NamedTuple


class Truth(NamedTuple):
    decisions: tuple[float, ...]  # each lies from -5 to 5
    value: float
    factors: int
    reach: float  # each factor lies from -reach to reach


TRUTHS = {
    "f1": Truth((-0.4833, -0.3167), -1.6833, 2, 5),
    "f2": Truth((1.695, 0.0), 1.4039, 2, 5),
    "f3": Truth((-1.1807, 0.9128), -2.4688, 2, 3),
    "f4": Truth((0.4178, 0.4178), -0.1348, 3, 3),
    "f5": Truth((0.111, 0.154, 0.2), 1.3453, 3, 1),
    "f6": Truth((-0.2315, 0.2228, -0.6751, -0.083), 4.543, 3, 2),
    "f7": Truth((1.425, 1.661, 1.258, -0.974, -0.735), -6.3509, 5, 3),
}


def f1(x1: float, x2: float, e1: float, e2: float) -> float:
    return 5 * (x1**2 + x2**2) - e1**2 - e2**2 + x1 * (5 - e1 + e2) + x2 * (3 + e1 - e2)


def f2(x1: float, x2: float, e1: float, e2: float) -> float:
    return 4 * (x1 - 2) ** 2 - 2 * e1**2 + x1**2 * e1 - e2**2 + 2 * x2**2 * e2


def f3(x1: float, x2: float, e1: float, e2: float) -> float:
    return x1**4 * e2 + 2 * x1**3 * e1 - x2**2 * e2 * (e2 - 3) - 2 * x2 * (e1 - 3) ** 2


def f4(x1: float, x2: float, e1: float, e2: float, e3: float) -> float:
    bowl = (x1 - 1) ** 2 + (x2 - 1) ** 2 - (e1 - 1) ** 2 - (e2 - 1) ** 2 - (e3 - 1) ** 2
    return bowl + e3 * (x2 - 1) + e1 * (x1 - 1) + e2 * x1 * x2


def f5(x1: float, x2: float, x3: float, e1: float, e2: float, e3: float) -> float:
    bowl = 2 * x1**2 + 3 * x2**2 + x3**2 - e1**2 - e2**2 - e3**2
    return bowl - (x1 - 1) * e1 - (x2 - 2) * e2 - (x3 - 1) * e3


def f6(x1: float, x2: float, x3: float, x4: float, e1: float, e2: float, e3: float) -> float:
    return (
        e1 * (x1**2 - x2 + x3 - x4 + 2 - e1)
        + e2 * (-x1 + 2 * x2**2 - x3**2 + 2 * x4 + 1 - e2)
        + e3 * (2 * x1 - x2 + 2 * x3 - x4**2 + 5 - e3)
        + 5 * x1**2
        + 4 * x2**2
        + 3 * x3**2
        + 2 * x4**2
    )


def f7(
    x1: float,
    x2: float,
    x3: float,
    x4: float,
    x5: float,
    e1: float,
    e2: float,
    e3: float,
    e4: float,
    e5: float,
) -> float:
    own = 2 * x1 * x5 + 3 * x4 * x2 + x5 * x3 + 5 * x4**2 + 5 * x5**2
    linear = x5 * (e4 - e5 + 3) - x4 * (e4 - e5 - 5)
    bent = e1 * (x1**2 - 1) + e2 * (x2**2 - 1) + e3 * (x3**2 - 1)
    return own + linear + bent - (e1**2 + e2**2 + e3**2 + e4**2 + e5**2)
