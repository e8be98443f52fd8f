"""`budget` beside BoTorch's qLogNEI, on the hard problems that its risk measures can express."""

import math

import numpy as np
from scipy import special

from benchmarks.budget import attempt, config_of
from benchmarks.hard.catalogue import PROBLEMS
from benchmarks.harness import ask_peer, heading, row, study_folder
from robustcli.adapters.factors import environment_of
from robustcli.config.load import load_study
from robustcli.sampling.designs import sobol

NAMES = ("sinlin", "peaks2", "tandem", "bw", "penalty", "news3")
SEEDS = 3
_SCENARIOS = 128


def by_botorch(name: str, seed: int) -> tuple[float, float]:
    """Its regret and its seconds, with as large a first design as ours."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    with study_folder(config_of(problem, seed, 1.0)) as folder:
        study = load_study(folder / "study.yaml")
        environment = environment_of(study)
        rule, draws = (
            environment.at_scores(special.ndtri(sobol(count, len(environment), rng)))
            for count in (_SCENARIOS, problem.budget)
        )
        np.savez(folder / "scenarios.npz", rule=rule, draws=draws, first=study.points)
        words = "-m", "benchmarks.peers.robust_search", name, folder / "scenarios.npz", seed
        decisions, seconds = ask_peer(*words)
    found = dict(zip(problem.decisions, decisions, strict=True))
    return (problem.regret(found) if problem.keeps_limits(found) else math.inf), seconds


def main() -> None:
    heading(
        f"Problem, {SEEDS} seeds", "Our regret", "BoTorch's", "Our time over its", "Its seconds"
    )
    for name in NAMES:
        ours = [attempt(name, seed, 1.0) for seed in range(SEEDS)]
        theirs, seconds = np.median([by_botorch(name, seed) for seed in range(SEEDS)], axis=0)
        regret = np.median([each.regret if each.keeps_limits else math.inf for each in ours])
        shown = (
            f"{each:z.3%}" if each < math.inf else "breaks the limit" for each in (regret, theirs)
        )
        row(
            f"`{name}`",
            *shown,
            float(np.median([e.seconds for e in ours]) / seconds),
            float(seconds),
        )
