"""Rare failures: limits on probabilities down to 1e-7, and on a far tail."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, lognormal, normal

KIND = "rare failures"

_COLUMN_LOADS = {"P": normal(500, 100), "M": normal(2000, 400), "Y": lognormal(5, 0.5)}
_LOADS_RANK_CORRELATION = 0.4826  # 0.5 between the normal loads themselves


def short_column(b, h, P, M, Y):
    bending, compression = 4 * M / (b * h**2 * Y), P / (b * h * Y)
    return {"g": 1 - bending - compression**2}


def _short_column_truth(b, h):
    """Given the loads, the column fails below a yield stress that solves a quadratic."""
    scores, weights = exact.normal_rule(48)
    shared, own = np.meshgrid(scores, scores, indexing="ij")
    rho = 2 * np.sin(np.pi * _LOADS_RANK_CORRELATION / 6)
    force, moment = 500 + 100 * shared, 2000 + 400 * (rho * shared + np.sqrt(1 - rho**2) * own)
    half_bending = 2 * moment / (b * h**2)
    needed = half_bending + np.hypot(half_bending, force / (b * h))
    centre, spread = exact.log_moments(5, 0.5)
    failing = ndtr((np.log(needed.clip(1e-300)) - centre) / spread)
    return {"prob(g <= 0)": weights @ failing @ weights}


SHORT_COLUMN = Problem(
    name="shortcol",
    kind=KIND,
    origin="The short column of Kuschel and Rackwitz (1997), at a reliability index of 2.5",
    budget=60,
    decisions={"b": between(5, 15), "h": between(15, 25)},
    environment=_COLUMN_LOADS,
    correlation=(("P", "M", _LOADS_RANK_CORRELATION),),
    simulator=short_column,
    outputs=("g",),
    truth=_short_column_truth,
    objective="b * h",
    cost=lambda b, h: b * h,
    limits={"prob(g <= 0)": 0.00621},
)

_SERVICE_LOAD = 1.4622e6
_STRUT = {"k": (0.6, 0.06), "E": (1e4, 500), "L": (3000, 30)}


def buckling(b, h, k, E, L):
    inertia = b * h**3 / 12
    return {"g": k * np.pi**2 * E * inertia / L**2 / _SERVICE_LOAD - 1}


def _buckling_truth(b, h):
    """Euler's load is a product of lognormal factors, and so is lognormal."""
    centres, spreads = np.transpose([exact.log_moments(*each) for each in _STRUT.values()])
    median = buckling(b, h, *np.exp(centres))["g"] + 1
    return {"prob(g <= 0)": ndtr(-np.log(median) / np.linalg.norm(spreads * [1, 1, 2]))}


def _buckling(name: str, probability: float, budget: int) -> Problem:
    return Problem(
        name=name,
        kind=KIND,
        origin="Euler buckling, in Dubourg et al. (2011) and Moustapha and Sudret (2019)",
        budget=budget,
        decisions={"b": between(150, 350), "h": between(150, 350)},
        environment={factor: lognormal(*moments) for factor, moments in _STRUT.items()},
        simulator=buckling,
        outputs=("g",),
        truth=_buckling_truth,
        objective="b * h",
        cost=lambda b, h: b * h,
        limits={"prob(g <= 0)": probability},
        rules={"b - h": lambda b, h: b - h},
    )


BUCKLING = (
    _buckling("buckle3", 0.00135, 60),
    _buckling("buckle6", 1e-6, 60),
    _buckling("buckle7", 1e-7, 80),
)


def four_branches(a, b, z1, z2):
    along, across = (z1 + z2) / np.sqrt(2), (z1 - z2) / np.sqrt(2)
    return {"g": np.minimum(a + 0.2 * across**2 - np.abs(along), b - np.abs(across))}


def _four_branches_truth(a, b):
    """The rotated factors are independent normals too."""
    across, weights = exact.normal_piece(-b, b)
    return {"prob(g <= 0)": 2 * ndtr(-b) + 2 * weights @ ndtr(-a - 0.2 * across**2)}


BRANCHES = Problem(
    name="branches",
    kind=KIND,
    origin="A series system with four separate failure regions, whose distances are the decisions",
    budget=100,
    decisions={"a": between(3, 6), "b": between(3, 6)},
    environment={"z1": normal(0, 1), "z2": normal(0, 1)},
    simulator=four_branches,
    outputs=("g",),
    truth=_four_branches_truth,
    objective="2 * a^2 + b^2",
    cost=lambda a, b: 2 * a**2 + b**2,
    limits={"prob(g <= 0)": 1e-5},
)


def sea_level(barrier, berm, wind, tide, waves):
    return {"level": tide + wind**2 / (400 * (1 + barrier)) + waves / (1 + berm)}


def _sea_level_truth(barrier, berm):
    """The square of a Rayleigh wind is exponential, and the rest is normal."""
    surge = 15**2 / (400 * (1 + barrier))
    mean, std = 1 + 1.5 / (1 + berm), np.hypot(0.2, 0.4 / (1 + berm))

    def excess(level):
        score, ratio = (level - mean) / std, std / surge
        lifted = np.exp(ratio**2 / 2 - ratio * score + log_ndtr(score - ratio))
        return exact.normal_excess(mean, std, level) + surge * (ndtr(-score) + lifted)

    return {"cvar(level, 0.99999)": exact.cvar(excess, 0.99999, 2, 12)}


DIKE = Problem(
    name="dike",
    kind=KIND,
    origin="The water level at a dike, in the worst of 100,000 storms",
    budget=80,
    decisions={"barrier": between(0, 3), "berm": between(0, 3)},
    environment={
        "wind": {"dist": "weibull", "shape": 2, "scale": 15},
        "tide": normal(1, 0.2),
        "waves": normal(1.5, 0.4),
    },
    simulator=sea_level,
    outputs=("level",),
    truth=_sea_level_truth,
    objective="2 + 2 * barrier + berm",
    cost=lambda barrier, berm: 2 + 2 * barrier + berm,
    limits={"cvar(level, 0.99999)": 4.5},
)
