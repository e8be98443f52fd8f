"""Several objectives: the runs to 98% of the exact hypervolume, beside NSGA-II and qLogNEHVI.

Usage: python -m benchmarks.frontiers [PROBLEM ...]
"""

import json
import math
import sys

import moocore
import numpy as np
import pandas as pd
from scipy import special, stats

import benchmarks.__main__  # noqa: F401  It sets one thread, which must precede NumPy.
from benchmarks.harness import ask_peer, command, heading, row, study_folder
from benchmarks.trade_offs import PROBLEMS, TAIL, TradeOff

SEEDS, ENOUGH = 3, 0.98
LADDER = (8, 10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100)  # the budgets that are tried
_POINTS = {2: 200, 3: 1000}  # fewer points cannot hold that much of a continuous frontier's volume
_SAMPLES, _POPULATION, _GENERATIONS = (8, 32), 40, 150


def _ours(problem: TradeOff, until: str, **sections) -> tuple[float, dict]:
    with study_folder(problem.config(**sections)) as folder:
        stages = command(folder, "run", "--until", until)["stages"]
    points = pd.DataFrame(stages["pareto"]["frontier"])[problem.decisions].to_numpy()
    return problem.hypervolume(points), stages


def by_default(name: str, seed: int) -> tuple[int, bool, float, float]:
    """With room to stop by itself: its runs and verdict, and its volume with 50 and many points."""
    problem = PROBLEMS[name]
    with study_folder(problem.config(seed=seed, budget=2 * LADDER[-1])) as folder:
        stages = command(folder, "run", "--until", "bootstrap")["stages"]
        many = f"pareto.points={_POINTS[len(problem.objectives)]}"
        frontiers = stages["pareto"], command(folder, "pareto", "--set", many)
    volumes = (
        problem.hypervolume(pd.DataFrame(each["frontier"])[problem.decisions].to_numpy())
        for each in frontiers
    )
    is_settled = stages["bootstrap"]["verdict"]["_verdict"] == "settled"
    return stages["refine"]["spent"], is_settled, *volumes


def our_runs(name: str, seed: int) -> float:
    problem = PROBLEMS[name]
    pareto = {"points": _POINTS[len(problem.objectives)]}
    for budget in LADDER:
        if _ours(problem, "pareto", seed=seed, budget=budget, pareto=pareto)[0] >= ENOUGH:
            return budget
    return math.inf


def _sampled(problem: TradeOff, points: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    results = problem.simulate(*points.T[..., None], *scenarios.T)
    worst = round((1 - TAIL) * len(scenarios))
    reductions = {
        "mean": lambda y: y.mean(axis=1),
        "std": lambda y: y.std(axis=1),
        "cvar": lambda y: np.sort(y, axis=1)[:, -worst:].mean(axis=1),
    }
    return np.column_stack([reductions[kind](results[y]) for kind, y in problem.objectives])


def nsga_runs(name: str, seed: int, samples: int) -> float:
    """Every decision meets the same Latin hypercube of scenarios, and all that were tried count."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem

    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    unit = stats.qmc.LatinHypercube(problem.factors, scramble=False, rng=rng).random(samples)
    width, count = len(problem.grid), len(problem.objectives)
    algorithm = NSGA2(pop_size=_POPULATION)
    algorithm.setup(Problem(n_var=width, n_obj=count, xl=0.0, xu=1.0), seed=seed)
    points, levels = np.empty((0, width)), np.empty((0, count))
    for _ in range(_GENERATIONS):
        offspring = algorithm.ask()
        offspring.set("F", _sampled(problem, offspring.get("X"), special.ndtri(unit)))
        algorithm.tell(infills=offspring)
        points = np.vstack([points, offspring.get("X")])
        levels = np.vstack([levels, offspring.get("F")])
        if problem.hypervolume(points[moocore.is_nondominated(levels)]) >= ENOUGH:
            return len(points) * samples
    return math.inf


def botorch_volumes(name: str, seed: int, most: float) -> dict[int, float]:
    """By its runs, up to the `most`."""
    ladder = [each for each in LADDER if each <= most]
    found = ask_peer("-m", "benchmarks.peers.frontiers", name, json.dumps(ladder), seed)
    return {int(runs): PROBLEMS[name].hypervolume(np.array(own)) for runs, own in found.items()}


def main(names: list[str] | None = None) -> None:
    names, seeds = names or list(PROBLEMS), range(SEEDS)
    titles = "Objectives", "Runs", "Settled", "Volume of 50 points", "Of 200, or 1,000 for three"
    heading(f"With a budget of {2 * LADDER[-1]}, {SEEDS} seeds", *titles)
    for name in names:
        runs, settled, few, many = np.array([by_default(name, seed) for seed in seeds]).T
        volumes = (f"{each.min():.1%}" for each in (few, many))
        count = len(PROBLEMS[name].objectives)
        row(f"`{name}`", count, int(np.median(runs)), int(settled.sum()), *volumes)
    heading("Runs to 98%", "Ours", "NSGA-II", "Its runs over ours", "qLogNEHVI's volume with ours")
    for name in names:
        ours = float(np.median([our_runs(name, seed) for seed in seeds]))
        nsga = min(np.median([nsga_runs(name, s, count) for s in seeds]) for count in _SAMPLES)
        volumes = [botorch_volumes(name, seed, ours) for seed in seeds]
        medians = {runs: np.median([own[runs] for own in volumes]) for runs in volumes[0]}
        first = next((runs for runs, volume in medians.items() if volume >= ENOUGH), None)
        peer = f"{medians[max(medians)]:.1%}" + f", and enough from {first}" * bool(first)
        row(f"`{name}`", ours, f"{nsga:,.0f}", float(nsga / ours), peer)


if __name__ == "__main__":
    main(sys.argv[1:])
