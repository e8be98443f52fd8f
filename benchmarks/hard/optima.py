"""Usage: python -m benchmarks.hard.optima, which recomputes optima.json from the truths."""

import json

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from benchmarks.hard.catalogue import PROBLEMS
from benchmarks.hard.problem import OPTIMA, Problem

_STARTS = 6


def solve(problem: Problem) -> dict:
    """Local searches from the best of 512 Sobol points, which also give the median."""
    low, high = np.transpose([(d["low"], d["high"]) for d in problem.decisions.values()])

    def named(unit):
        values = low + unit.clip(0, 1) * (high - low)
        return dict(zip(problem.decisions, values.tolist(), strict=True))

    def room(unit):
        """Negative where a constraint is broken. Logarithms suit probabilities of any size."""
        at = named(unit)
        limits = [-np.log(max(ratio, 1e-300)) for ratio in problem.over_limits(at).values()]
        return np.array([1.0, *limits, *(rule(**at) for rule in problem.rules.values())])

    points = qmc.Sobol(len(low), seed=1).random(512)
    values = np.array([problem.value(named(point)) for point in points])
    allowed = (points[at] for at in np.argsort(problem.sign * values) if room(points[at]).min() > 0)
    ends = [
        optimize.minimize(
            lambda unit: problem.sign * problem.value(named(unit)) / values.std(),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-11, "eps": 1e-6},
        )
        for _, start in zip(range(_STARTS), allowed, strict=False)
    ]
    best = named(min((end for end in ends if room(end.x).min() > -1e-6), key=lambda e: e.fun).x)
    return {
        "decisions": {name: _rounded(value) for name, value in best.items()},
        "value": _rounded(problem.value(best)),
        "median": _rounded(np.median(values)),
    }


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")


if __name__ == "__main__":
    lines = [f'  "{name}": {json.dumps(solve(problem))}' for name, problem in PROBLEMS.items()]
    OPTIMA.write_text("{\n" + ",\n".join(lines) + "\n}\n")
