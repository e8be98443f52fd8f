"""Outputs that jump."""

import numpy as np
from scipy.special import ndtr

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, lognormal, normal, uniform

KIND = "a step"


def lake(a, b, q):
    """Phosphorus after a century of inflow `a`, with removal `b` and recycling of steepness `q`."""
    level = np.zeros(np.shape(b))
    for _year in range(100):
        recycled = level**q
        level = (1 - b) * level + a + recycled / (1 + recycled)
    return {"P": level}


def _lake_truth(a):
    """The lake tips if removal is below some rate, which bisection finds for each steepness."""
    steepness, weights = exact.uniform_rule(2, 4.5, 96)
    share = np.full(len(steepness), 0.5)  # of the range of removal rates
    for halving in range(2, 32):
        tips = lake(a, 0.3 + 0.15 * share, steepness)["P"] >= 1
        share += np.where(tips, 1, -1) / 2**halving
    return {"prob(P >= 1)": weights @ share}


LAKE = Problem(
    name="lake",
    kind=KIND,
    origin="The lake of Carpenter et al. (1999), which tips into a polluted state",
    budget=80,
    decisions={"a": between(0, 0.1)},
    environment={"b": uniform(0.3, 0.45), "q": uniform(2, 4.5)},
    simulator=lake,
    outputs=("P",),
    truth=_lake_truth,
    sense="maximize",
    objective="a",
    cost=lambda a: a,
    limits={"prob(P >= 1)": 0.05},
)


def _capacity_cost(x1, x2, shortfall):
    return 0.01 * x1**2 + 0.02 * x2**2 + 1000 * shortfall


def penalty(x1, x2, d1, d2):
    return {"cost": _capacity_cost(x1, x2, d1 + d2 > x1 + x2)}


def _penalty_truth(x1, x2):
    return {"mean(cost)": _capacity_cost(x1, x2, ndtr((50 + 30 - x1 - x2) / np.hypot(10, 8)))}


PENALTY = Problem(
    name="penalty",
    kind=KIND,
    origin="A fixed fine if two plants together cannot meet demand",
    budget=120,
    decisions={"x1": between(40, 110), "x2": between(20, 70)},
    environment={"d1": normal(50, 10), "d2": normal(30, 8)},
    simulator=penalty,
    outputs=("cost",),
    truth=_penalty_truth,
    objective="mean(cost)",
)


def _haulage_cost(own, size, trucks):
    return 0.012 * own**2 + (15 + 0.03 * size**2) * trucks


def trucks(own, size, orders, weight):
    hired = np.ceil(np.maximum(orders * weight - own, 0) / size)
    return {"cost": _haulage_cost(own, size, hired)}


def _trucks_truth(own, size):
    """The mean of a count is the sum of the chances that it passes 0, 1, 2 and so on."""
    orders, weight = exact.log_moments(50, 12), exact.log_moments(2, 0.3)
    thresholds = np.log(own + size * np.arange(100))
    passing = ndtr((orders[0] + weight[0] - thresholds) / np.hypot(orders[1], weight[1]))
    return {"mean(cost)": _haulage_cost(own, size, passing.sum())}


TRUCKS = Problem(
    name="trucks",
    kind=KIND,
    origin="Whole trucks are hired for the load that a firm's own cannot take: a curved staircase",
    budget=120,
    decisions={"own": between(20, 140), "size": between(10, 70)},
    environment={"orders": lognormal(50, 12), "weight": lognormal(2, 0.3)},
    simulator=trucks,
    outputs=("cost",),
    truth=_trucks_truth,
    objective="mean(cost)",
)
