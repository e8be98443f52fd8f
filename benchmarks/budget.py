"""The hard problems under `budget`: how often each is solved, and whether the verdict is true.

Usage: python -m benchmarks.budget [PROBLEM ...]
"""

import sys
import time
from dataclasses import dataclass

import benchmarks.__main__  # noqa: F401  It sets one thread, which must precede NumPy.
from benchmarks.hard.catalogue import GROUPS, PROBLEMS
from benchmarks.hard.problem import MOST_REGRET, Problem, Spec
from benchmarks.hard.runner import answer_of
from benchmarks.harness import command, heading, in_parallel, row, study_folder

SEEDS = 5
_ROUNDING = 1e-4  # of the objective's scale


@dataclass(frozen=True)
class Attempt:
    runs: int
    regret: float
    keeps_limits: bool
    solved: bool
    covered: bool
    settled: bool
    bounded: bool  # `_regret` is at least the true regret
    seconds: float  # of processor time


def config_of(problem: Problem, seed: int, share: float) -> Spec:
    config = problem.config | {"seed": seed, "budget": round(share * problem.budget)}
    config["optimize"] |= {"tolerance": MOST_REGRET * problem.scale}
    config["simulator"] |= {"version": "1"}  # or all that it imports would be hashed
    if problem.limits:
        config["pareto"] = {"thresholds": [next(iter(problem.limits.values()))]}
    return config


def attempt(name: str, seed: int, share: float) -> Attempt:
    problem, started = PROBLEMS[name], time.process_time()
    with study_folder(config_of(problem, seed, share)) as folder:
        stages = command(folder, "run", "--until", "bootstrap")["stages"]
    seconds, verdict = time.process_time() - started, stages["bootstrap"]["verdict"]
    found, intervals = answer_of(problem, stages)
    return Attempt(
        stages["refine"]["spent"],
        regret := problem.regret(found),
        problem.keeps_limits(found),
        problem.is_solved_by(found),
        problem.is_covered_by(found, intervals),
        verdict["_verdict"] == "settled",
        regret <= verdict["_regret"] / problem.scale + _ROUNDING,
        seconds,
    )


def _counts(attempts: list[Attempt]) -> list[int]:
    marks = [
        (a.solved, a.covered, a.settled, a.settled and not a.solved, a.bounded) for a in attempts
    ]
    return [sum(column) for column in zip(*marks, strict=True)]


def main(names: list[str] | None = None) -> None:
    counts = ("Solved", "Regions that hold", "Settled", "Of those, not solved", "Regret bounded")
    for title, group in GROUPS.items():
        chosen = [each for each in group if not names or each.name in names]
        if chosen:
            heading(f"{title}, {SEEDS} seeds", "Budget", "Median runs", *counts)
        totals: dict[float, list[Attempt]] = {1.0: [], 1 / 3: []}
        for problem in chosen:
            for share, total in totals.items():
                total += in_parallel(attempt, [(problem.name, s, share) for s in range(SEEDS)])
            runs = sorted(each.runs for each in totals[1][-SEEDS:])[SEEDS // 2]
            row(f"`{problem.name}`", problem.budget, runs, *_counts(totals[1][-SEEDS:]))
        for label, total in zip(
            ("All", "With a third of each budget, all"), totals.values(), strict=True
        ):
            if total:
                row(f"{label} {len(total)}", "", "", *_counts(total))


if __name__ == "__main__":
    main(sys.argv[1:])
