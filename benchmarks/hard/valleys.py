"""Few good decisions: a narrow valley in a wide range of outputs."""

import numpy as np

from benchmarks.hard.problem import Problem, between

_SECOND = {"values": [0.25, 0.5, 0.75], "probabilities": [0.25, 0.5, 0.25]}
_THIRD = {"values": [0.2, 0.4, 0.6, 0.8], "probabilities": [0.15, 0.35, 0.35, 0.15]}


def _branin(first, second):
    """On the unit square."""
    u, v = 15 * first - 5, 15 * second
    valley = v - 5.1 * (u / (2 * np.pi)) ** 2 + 5 * u / np.pi - 6
    return valley**2 + (10 - 1.25 / np.pi) * np.cos(u) + 10


def branin_product(x1, x4, x2, x3):
    return {"y": _branin(x1, x2) * _branin(x3, x4)}


def _branin_product_truth(x1, x4):
    """Rockafellar and Uryasev's minimum lies at one of the twelve outcomes."""
    x2, x3 = np.meshgrid(_SECOND["values"], _THIRD["values"], indexing="ij")
    outcomes = branin_product(x1, x4, x2, x3)["y"].ravel()
    chances = np.outer(_SECOND["probabilities"], _THIRD["probabilities"]).ravel()
    excesses = chances @ np.subtract.outer(outcomes, outcomes).clip(0)
    return {"cvar(y, 0.7)": (outcomes + excesses / 0.3).min()}


BRANIN_PRODUCT = Problem(
    name="bw",
    kind="few good decisions",
    origin="Williams, Santner and Notz (2000), with the CVaR of Cakmak et al. (2020)",
    budget=100,
    decisions=dict.fromkeys(("x1", "x4"), between(0, 1)),
    environment={"x2": _SECOND, "x3": _THIRD},
    simulator=branin_product,
    outputs=("y",),
    truth=_branin_product_truth,
    objective="cvar(y, 0.7)",
)
