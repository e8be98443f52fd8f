"""How close the defaults come to true optima, and how often the 90% region holds the truth.

Usage: python -m benchmarks.accuracy [SEEDS [PROBLEM ...]]
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.coverage import solved
from benchmarks.harness import heading, in_parallel, row
from benchmarks.problems import PROBLEMS


def measure(name: str, approach: int, seed: int) -> tuple[float, float, float, bool]:
    """The errors of the decision, true mean and true std, and whether the region holds these."""
    problem = PROBLEMS[name]
    intervals = solved(name, problem.config(approach, seed))["intervals"]
    region = pd.DataFrame(intervals).query("_solution == 'optimum'")
    found = region[list(problem.decisions)].to_numpy()[0]
    mean, std = problem.moments(found)
    widths = np.ptp(list(problem.decisions.values()), axis=1)
    return (
        float((np.abs(found - problem.optimum) / widths).max()),
        abs(mean / problem.moments(problem.optimum)[0] - 1),
        max(std / problem.threshold - 1, 0),
        bool(((region["_lower"] <= [mean, std]) & (region["_upper"] >= [mean, std])).all()),
    )


def main(seeds: int, names: list[str]) -> None:
    heading("Problem", "Runs", "Approach", "Decision", "Mean", "Std over limit", "Covered")
    for name in names:
        for approach in (1, 2):
            rows = np.array(in_parallel(measure, [(name, approach, seed) for seed in range(seeds)]))
            errors = (f"{100 * np.median(c):.2g} / {100 * c.max():.2g}" for c in rows.T[:3])
            runs = PROBLEMS[name].points * PROBLEMS[name].scenarios
            row(name, runs, approach, *errors, f"{rows[:, 3].sum():.0f} of {seeds}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:] or list(PROBLEMS))
