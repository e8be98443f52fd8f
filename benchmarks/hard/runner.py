"""One design of twice the budget for each problem and seed, judged on the truth."""

import math
import time
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.hard.catalogue import GROUPS, PROBLEMS
from benchmarks.hard.problem import Problem, Spec
from benchmarks.harness import command, heading, row, study_folder

SEEDS = 10


@dataclass(frozen=True)
class Attempt:
    seconds: float  # of processor time
    solved: bool = False
    covered: bool = False
    regret: float = math.nan
    over_limit: float = math.nan  # the largest of the true statistics over their limits
    failure: str = ""
    settled: bool = False


def config_of(problem: Problem, seed: int) -> Spec:
    config = problem.config | {"seed": seed}
    config["design"] = {"approach": 2, "points": 2 * problem.budget}
    if problem.limits:
        config["pareto"] = {"thresholds": [next(iter(problem.limits.values()))]}
    return config


def stages_of(problem: Problem, config: Spec) -> Spec:
    """The summaries up to `bootstrap`. Swapping in the results saves starting a simulator."""
    with study_folder(config) as folder:
        command(folder, "design")
        runs = pd.read_parquet(folder / "runs" / "design.parquet")
        runs.assign(**problem.results(runs)).to_parquet(folder / "runs" / "simulations.parquet")
        return command(folder, "run", "--until", "bootstrap")["stages"]


def answer_of(problem: Problem, stages: Spec) -> tuple[Spec, dict[str, tuple[float, float]]]:
    """The decisions, and each statistic's interval there."""
    found = {decision: stages["optimize"]["optimum"][decision] for decision in problem.decisions}
    own = (each for each in stages["bootstrap"]["intervals"] if each["_solution"] == "optimum")
    return found, {each["_statistic"]: (each["_lower"], each["_upper"]) for each in own}


def attempt(name: str, seed: int) -> Attempt:
    problem, started = PROBLEMS[name], time.process_time()
    try:
        stages = stages_of(problem, config_of(problem, seed))
    except Exception as error:  # one study's failure must not cost the table
        lines = str(error).strip().splitlines() or [repr(error)]
        return Attempt(time.process_time() - started, failure=lines[-1])
    seconds = time.process_time() - started
    found, intervals = answer_of(problem, stages)
    return Attempt(
        seconds,
        problem.is_solved_by(found),
        problem.is_covered_by(found, intervals),
        problem.regret(found),
        max(problem.over_limits(found).values(), default=math.nan),
        settled=stages["bootstrap"]["verdict"]["_verdict"] == "settled",
    )


def _attempts(name: str, seeds: int, jobs: int | None) -> list[Attempt]:
    if jobs == 1:
        return [attempt(name, seed) for seed in range(seeds)]
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(attempt, [name] * seeds, range(seeds)))


def _median(values: list[float]) -> float | str:
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else ""


def _table(title: str, problems: list[Problem], seeds: int, jobs: int | None) -> None:
    counts = (f"Solved, of {seeds}", f"Regions that hold, of {seeds}")
    heading(title, "Kind", "Runs", *counts, "Median regret", "Truth over limit", "Seconds")
    everything, failures = [], Counter()
    for problem in problems:
        attempts = _attempts(problem.name, seeds, jobs)
        everything += attempts
        failures.update(f"`{problem.name}`: {each.failure}" for each in attempts if each.failure)
        regret = _median([each.regret for each in attempts])
        row(
            f"`{problem.name}`",
            problem.kind,
            2 * problem.budget,
            sum(each.solved for each in attempts),
            sum(each.covered for each in attempts),
            regret if regret == "" else f"{regret:z.2%}",
            _median([each.over_limit for each in attempts]),
            _median([each.seconds for each in attempts]),
        )
    solved, covered = sum(a.solved for a in everything), sum(a.covered for a in everything)
    row("Total", "", "", *(f"{n} of {len(everything)}" for n in (solved, covered)), "", "", "")
    settled = [each.solved for each in everything if each.settled]
    print(f"\n{len(settled)} are settled, and {settled.count(False)} of those are not solved.")
    if failures:
        print("\nStudies that failed, and count as unsolved:\n")
    for message, count in failures.items():
        print(f"- {message} ({count} of {seeds})")


def report(names: Collection[str] = PROBLEMS, seeds: int = SEEDS, jobs: int | None = None) -> None:
    for title, group in GROUPS.items():
        if chosen := [problem for problem in group if problem.name in names]:
            _table(title, chosen, seeds, jobs)
