"""Yields: the probability that several outputs all meet their specifications."""

import numpy as np
from scipy.special import ndtr

from benchmarks.hard import exact
from benchmarks.hard.problem import Problem, between, lognormal

KIND = "a yield"
_YIELD = "prob(gain >= 9 and cutoff >= 1.3 and current <= 1.1)"


def amplifier(r1, r2, t1, t2, c):
    """An inverting low-pass stage at 1 V. In kilohms, nanofarads, kilohertz and milliamperes."""
    source, feedback = r1 * t1, r2 * t2
    cutoff = 1000 / (2 * np.pi * feedback * c)
    return {"gain": feedback / source, "cutoff": cutoff, "current": 1 / source}


def _amplifier_truth(r1, r2):
    """The current bounds the first resistor, the gain then the second, the cutoff then `c`."""
    centre, spread = exact.log_moments(1, 0.05)
    first, weights = exact.normal_piece((-np.log(1.1 * r1) - centre) / spread, 9)
    second, shares = exact.normal_piece(first + np.log(9 * r1 / r2) / spread, 9)
    most = np.log(1000 / (2 * np.pi * 1.3 * r2)) - centre - spread * second
    typical, scatter = exact.log_moments(10, 0.8)
    return {_YIELD: weights @ (shares * ndtr((most - typical) / scatter)).sum(axis=1)}


AMPLIFIER = Problem(
    name="amplifier",
    kind=KIND,
    origin="Design centring of a filter, whose three specifications share its parts' tolerances",
    budget=60,
    decisions={"r1": between(0.8, 1.3), "r2": between(8, 14)},
    environment={"t1": lognormal(1, 0.05), "t2": lognormal(1, 0.05), "c": lognormal(10, 0.8)},
    simulator=amplifier,
    outputs=("gain", "cutoff", "current"),
    truth=_amplifier_truth,
    sense="maximize",
    objective=_YIELD,
)
