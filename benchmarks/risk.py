"""The worst mean beside cvxpy, and worst cases judged on the true functions."""

import time

import numpy as np

from benchmarks.harness import best_seconds, example, heading, in_parallel, optimum_of, row
from benchmarks.oracles import conic_problem, lowest_profit, true_worst
from robustcli.examples import minimax, newsvendor
from robustcli.problem.divergences import DIVERGENCES, radius_for, worst_distribution

_SEEDS = 5


def _inner_problem(divergence: str) -> None:
    """As the solver meets it: one set of frequencies, and the values at many decisions."""
    rng = np.random.default_rng(0)
    observed, values = rng.dirichlet(np.full(9, 3.0)), rng.standard_normal((500, 9))
    radius = radius_for(divergence, 100, 9, 0.05)
    solve = conic_problem(observed, divergence, radius)
    solve(values[0])
    started = time.perf_counter()
    theirs = [solve(each) for each in values]
    seconds = time.perf_counter() - started

    def ours(rows: np.ndarray) -> np.ndarray:
        return (worst_distribution(rows, observed, divergence, radius) * rows).sum(axis=1)

    batch, singly = (
        best_seconds(lambda: ours(values)),
        best_seconds(lambda: [ours(v[None]) for v in values]),
    )
    row(divergence, seconds / batch, seconds / singly, f"{np.abs(ours(values) - theirs).max():.0e}")


def _miss(name: str, seed: int) -> float:
    if name == "newsvendor":
        found = optimum_of(example(name, seed=seed))
        return newsvendor.MAXIMIN["profit"] - lowest_profit([found[f"Q{at}"] for at in (1, 2, 3)])
    found, truth = optimum_of(example(f"minimax_{name}", seed=seed)), minimax.TRUTHS[name]
    return (
        true_worst(name, [found[f"x{at + 1}"] for at in range(len(truth.decisions))]) - truth.value
    )


def main() -> None:
    heading(
        "Divergence", "Times faster than cvxpy, 500 at once", "One at a time", "Largest difference"
    )
    for divergence in DIVERGENCES:
        _inner_problem(divergence)
    heading("Worst case", "Runs", "Median miss of the true value", f"Largest of {_SEEDS} seeds")
    for name in (*minimax.TRUTHS, "newsvendor"):
        misses = np.abs(in_parallel(_miss, [(name, seed) for seed in range(1, _SEEDS + 1)]))
        config = example(f"minimax_{name}" if name in minimax.TRUTHS else name)
        runs = config["design"]["points"] * (27 if name == "newsvendor" else 1) + config.get(
            "refine", {}
        ).get("budget", 0)
        row(name, runs, f"{np.median(misses):.4f}", f"{misses.max():.4f}")
