"""The two test functions of Wan, Pekny and Reklaitis (2005), section 3, with normal noise."""

import math

import numpy as np

MINIMA = {"branin": 0.3979, "camel": -1.0316}


def branin(x: float, y: float, rng: np.random.Generator, noise: float = 30.0) -> float:
    valley = y - 5.1 * x**2 / (4 * math.pi**2) + 5 * x / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10 + noise * rng.normal()


def camel(x: float, y: float, rng: np.random.Generator, noise: float = 0.2) -> float:
    humps = (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2
    return humps + noise * rng.normal()
