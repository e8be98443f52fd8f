"""Outputs with kinks, among them one that rests at zero."""

import numpy as np
from scipy.special import gammaincc

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, gamma, lognormal, uniform

_DEMANDS = {"d1": (100, 30), "d2": (60, 25), "d3": (150, 40)}
_HOLDING, _SHORTAGE = np.array([1, 2, 1]), np.array([4, 3, 9])


def newsvendor(q1, q2, q3, d1, d2, d3):
    left = np.array([q1 - d1, q2 - d2, q3 - d3])
    return {"cost": _HOLDING @ left.clip(0) + _SHORTAGE @ (-left).clip(0)}


def _newsvendor_truth(q1, q2, q3):
    orders, (means, stds) = np.array([q1, q2, q3]), np.transpose(list(_DEMANDS.values()))
    unmet = exact.lognormal_excess(*exact.log_moments(means, stds), orders)
    return {"mean(cost)": _HOLDING @ (orders - means) + (_HOLDING + _SHORTAGE) @ unmet}


NEWSVENDOR = Problem(
    name="news3",
    kind="a kink",
    origin="Hadley and Whitin's newsvendor, with three items",
    budget=150,
    decisions={"q1": between(50, 200), "q2": between(20, 150), "q3": between(80, 300)},
    environment={name: lognormal(*moments) for name, moments in _DEMANDS.items()},
    simulator=newsvendor,
    outputs=("cost",),
    truth=_newsvendor_truth,
    objective="mean(cost)",
)


def overflow(tank, green, rain, runoff):
    return {"spill": np.maximum(rain * runoff * (1 - green) - tank, 0)}


def _overflow_truth(tank, green):
    """Given the runoff, the inflow has a gamma distribution of shape 3."""
    runoff, weights = exact.uniform_rule(0.5, 0.9, 24)
    scale = 10 * runoff * (1 - green)
    spills = 3 * scale * gammaincc(4, tank / scale) - tank * gammaincc(3, tank / scale)
    return {"mean(spill)": weights @ spills}


OVERFLOW = Problem(
    name="overflow",
    kind="often zero",
    origin="A storm tank, which at the optimum spills in about one storm of thirty",
    budget=100,
    decisions={"tank": between(10, 70), "green": between(0, 0.6)},
    environment={"rain": gamma(3, 10), "runoff": uniform(0.5, 0.9)},
    simulator=overflow,
    outputs=("spill",),
    truth=_overflow_truth,
    objective="tank + 90 * green^2",
    cost=lambda tank, green: tank + 90 * green**2,
    limits={"mean(spill)": 0.25},
)
