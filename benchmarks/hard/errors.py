"""Implementation errors: the simulator sees a decision plus its error."""

import numpy as np
from scipy.special import ndtr

from benchmarks.hard import exact, rare
from benchmarks.hard.problem import Problem, between, normal

KIND = "implementation errors"
_TOLERANCE = 0.3


def youn_choi(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def _youn_choi_truth(x1, x2):
    """Given x1, g1 and g3 fail beyond one value of x2. g2 fails in an ellipse."""
    scores, weights = exact.normal_piece(-9, 9, 256)
    squares = (x1 + _TOLERANCE * scores) ** 2
    below = ndtr((20 / squares.clip(1e-12) - x2) / _TOLERANCE)
    above = ndtr((x2 - (75 - squares) / 8) / _TOLERANCE)

    # The ellipse's axes are the sum and the difference, whose errors are independent.
    std = _TOLERANCE * np.sqrt(2)
    angles, shares = exact.uniform_rule(-np.pi / 2, np.pi / 2, 256)
    difference, reach = 12 + np.sqrt(120) * np.sin(angles), np.sqrt(30) * np.cos(angles)
    lengths = np.pi * shares * np.sqrt(120) * np.cos(angles)
    offset = abs(x1 + x2 - 5)
    inside = ndtr((reach - offset) / std) - ndtr((-reach - offset) / std)
    return {
        "prob(g1 <= 0)": weights @ below,
        "prob(g2 <= 0)": lengths * exact.density((difference - x1 + x2) / std) / std @ inside,
        "prob(g3 <= 0)": weights @ above,
    }


def _youn_choi(name: str, kind: str, probability: float, budget: int) -> Problem:
    outputs = ("g1", "g2", "g3")
    return Problem(
        name=name,
        kind=kind,
        origin="Youn and Choi (2004)",
        budget=budget,
        decisions=dict.fromkeys(("x1", "x2"), between(0, 10, normal(0, _TOLERANCE))),
        simulator=youn_choi,
        outputs=outputs,
        truth=_youn_choi_truth,
        objective="x1 + x2",
        cost=lambda x1, x2: x1 + x2,
        limits={f"prob({output} <= 0)": probability for output in outputs},
    )


YOUN_CHOI = (_youn_choi("yc", KIND, 0.00135, 30), _youn_choi("yc6", rare.KIND, 1e-6, 40))


def _blurred_peaks(x1, x2, blur):
    """A normal error widens a Gaussian peak, and leaves its volume alone."""
    total = 0.0
    for first, second, width, height in (
        (0.2, 0.2, 0.2, 0.5),
        (0.8, 0.2, 0.1, 0.7),
        (0.5, 0.7, 0.1, 0.7),
    ):
        variance, distance = width**2 + blur**2, np.hypot(x1 - first, x2 - second)
        total = total + height * width**2 / variance * np.exp(-0.5 * distance**2 / variance)
    return total


def peaks(x1, x2):
    return {"y": _blurred_peaks(x1, x2, 0.0)}


PEAKS = Problem(
    name="peaks2",
    kind=KIND,
    origin="One broad peak and two higher, narrow ones, after Froehlich et al. (2020)",
    budget=60,
    decisions=dict.fromkeys(("x1", "x2"), between(0, 1, normal(0, 0.1))),
    simulator=peaks,
    outputs=("y",),
    truth=lambda x1, x2: {"mean(y)": _blurred_peaks(x1, x2, 0.1)},
    sense="maximize",
    objective="mean(y)",
)


def chirp(x):
    return {"y": np.sin(5 * np.pi * x**2) + x / 2}


def _chirp_truth(x):
    scores, weights = exact.normal_rule(48)
    return {"mean(y)": weights @ chirp(x + 0.05 * scores)["y"]}


CHIRP = Problem(
    name="sinlin",
    kind=KIND,
    origin="Froehlich et al. (2020)",
    budget=25,
    decisions={"x": between(0, 1, normal(0, 0.05))},
    simulator=chirp,
    outputs=("y",),
    truth=_chirp_truth,
    sense="maximize",
    objective="mean(y)",
)
