"""How often the 90% regions hold the truth, over many seeds."""

import numpy as np
import pandas as pd

from benchmarks.harness import command, heading, in_parallel, row, study_folder
from benchmarks.problems import PROBLEMS


def solved(name: str, config: dict) -> dict:
    """The summary of `bootstrap`. Swapping in the results saves starting a simulator."""
    problem = PROBLEMS[name]
    with study_folder(config) as folder:
        command(folder, "design")
        runs = pd.read_parquet(folder / "runs" / "design.parquet")
        runs["y"] = problem.function(
            **{k: runs[k] for k in problem.decisions | problem.environment}
        )
        runs.to_parquet(folder / "runs" / "simulations.parquet")
        return command(folder, "run", "--until", "bootstrap")["stages"]["bootstrap"]


def measure(name: str, approach: int, seed: int, **changes) -> tuple[bool, float, float, float]:
    """Whether the region holds, the share of the decisions' intervals that do, and its widths."""
    problem = PROBLEMS[name]
    found = solved(name, problem.config(approach, seed) | changes)
    region = pd.DataFrame(found["intervals"]).query("_solution == 'optimum'")
    truth = np.array(problem.moments(region[list(problem.decisions)].to_numpy()[0]))
    ranges = pd.DataFrame(found["decisions"])
    inside = (ranges["_lower"] <= problem.optimum) & (ranges["_upper"] >= problem.optimum)
    holds = ((region["_lower"] <= truth) & (region["_upper"] >= truth)).all()
    return bool(holds), float(inside.mean()), *(region["_upper"] - region["_lower"])


def _papers(seed: int) -> tuple:
    design = {"approach": 1, "points": 10, "scenarios": 25, "sampling": "lhs"}
    fit, bootstrap = {"kernel": "gaussian", "noise": "none"}, {"method": "percentile"}
    return measure("eoq", 1, seed, design=design, fit=fit, bootstrap=bootstrap)


def main(seeds: int = 200) -> None:
    paper = np.median(in_parallel(_papers, [(seed,) for seed in range(20)]), axis=0)[2:]
    heading(
        "Problem",
        "Approach",
        f"Regions that hold, of {seeds}",
        "Decision intervals that hold",
        "Width over the paper's",
    )
    for name in ("eoq", "reactor", "skewed"):
        for approach in (1, 2):
            found = np.array(
                in_parallel(measure, [(name, approach, seed) for seed in range(seeds)])
            )
            ratio = (
                f"{(np.median(found[:, 2:], axis=0) / paper).max():.0e}" if name == "eoq" else ""
            )
            row(name, approach, f"{found[:, 0].mean():.1%}", f"{found[:, 1].mean():.1%}", ratio)
