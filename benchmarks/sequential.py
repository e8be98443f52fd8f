"""`refine` in noise, against one-shot designs on robust problems, and against the peers."""

import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks import functions
from benchmarks.harness import (
    ask_peer,
    command,
    example,
    heading,
    in_parallel,
    optimum_of,
    row,
    study_folder,
)
from benchmarks.problems import PROBLEMS

_SEEDS = range(1, 11)
_SEARCHES = {"branin": (2, 10, 20), "hartmann6": (6, 30, 40)}  # inputs, first runs, steps
_PEERS = {"egobox": 40, "SMT": 10}  # seeds


def _noisy_branin(seed: int, sections: dict) -> float:
    found = optimum_of(example("branin_noisy", seed=seed, **sections))
    unit = np.array([[(found["x"] + 5) / 15, found["y"] / 15]])
    return functions.branin(unit)[0] - functions.MINIMA["branin"]


def _in_noise() -> None:
    paper = {
        "fit": {"metamodel": "lssvm"},
        "refine": {"budget": 9, "criterion": "ei", "domain_reduction": True},
    }
    heading("Branin with noise of std 30, 29 runs, 40 seeds", "Median regret", "Within 10")
    for title, sections in (("`auto`", {}), ("The paper's method", paper)):
        regrets = np.array(in_parallel(_noisy_branin, [(seed, sections) for seed in range(1, 41)]))
        row(title, float(np.median(regrets)), f"{(regrets <= 10).mean():.0%}")


def _true_cvar(decisions: np.ndarray) -> float:
    outputs, weights = PROBLEMS["cantilever"].outputs(decisions)
    order = np.argsort(-outputs)
    return float(
        outputs[order] @ np.diff(np.cumsum(weights[order]).clip(max=0.05), prepend=0) / 0.05
    )


def _true_worst(decisions: np.ndarray) -> float:
    phase, gain = np.meshgrid(np.linspace(-0.4, 0.6, 2001), [0.5, 1.5])  # it is linear in the gain
    return float(PROBLEMS["waves"].function(*decisions, phase, gain).max())


_ROBUST = {
    "mean under a std limit": ("reactor", None, None),
    "CVaR": ("cantilever", "cvar(y, 0.95)", _true_cvar),
    "worst case": ("waves", "worst(y)", _true_worst),
}


@cache
def _true_minimum(kind: str) -> float:
    name, _, truth = _ROBUST[kind]
    bounds = list(PROBLEMS[name].decisions.values())
    return optimize.differential_evolution(
        truth, bounds, rng=0, tol=1e-12, popsize=8, polish=False
    ).fun


def robust_error(kind: str, seed: int, points: int, budget: int) -> float:
    """The true objective's relative distance from its optimum, plus any excess over the limit."""
    name, objective, truth = _ROBUST[kind]
    problem = PROBLEMS[name]
    config = problem.config(2, seed) | {"design": {"approach": 2, "points": points}}
    config |= {"refine": {"budget": budget}} if budget else {}
    config |= {"optimize": {"minimize": objective}} if objective else {}
    if truth is _true_worst:
        config["environment"] = config["environment"] | {
            "gain": {"dist": "uniform", "low": 0.5, "high": 1.5}
        }
    found = optimum_of(config)
    place = np.array([found[each] for each in problem.decisions])
    if truth is not None:
        return truth(place) / _true_minimum(kind) - 1
    mean, std = problem.moments(place)
    return abs(mean / problem.moments(problem.optimum)[0] - 1) + max(std / problem.threshold - 1, 0)


def _against_one_shot() -> None:
    heading(
        "Robust problem", "Error of 180 runs at once", "Of 60 at once", "Of 30 and 30 by `auto`"
    )
    for kind in _ROBUST:
        errors = (
            in_parallel(robust_error, [(kind, seed, *size) for seed in _SEEDS])
            for size in ((180, 0), (60, 0), (30, 30))
        )
        row(kind, *(f"{np.median(each):.1e}" for each in errors))


def search(name: str, seed: int, peers: tuple[str, ...] = ("SMT", "egobox")) -> list[list[float]]:
    """For ours and each peer, from the same first runs: the answer's value and a step's seconds."""
    inputs, first, steps = _SEARCHES[name]
    names = [f"x{at}" for at in range(inputs)]
    config = {
        "seed": seed,
        "decisions": {each: {"low": 0, "high": 1} for each in names},
        "simulator": {"python": "sim.py:f"},
        "outputs": ["y"],
        "design": {"points": first, "method": "lhs"},
        "refine": {"budget": steps},
        "optimize": {"minimize": "mean(y)"},
    }
    with study_folder(config) as folder:
        source = Path(functions.__file__).read_text()
        (folder / "sim.py").write_text(
            f"{source}\ndef f(**x):\n    return {name}(np.array([list(x.values())]))[0]\n"
        )
        command(folder, "run", "--until", "simulate")
        started = time.perf_counter()
        command(folder, "refine")
        seconds = (time.perf_counter() - started) / steps
        found = command(folder, "run", "--until", "optimize")["stages"]["optimize"]["optimum"]
        first_runs = pd.read_parquet(folder / "runs" / "simulations.parquet")
        np.save(folder / "first.npy", first_runs[names].to_numpy())
        theirs = [
            ask_peer("-m", "benchmarks.peers.searches", peer, name, folder / "first.npy", steps)
            for peer in peers
        ]
    value = getattr(functions, name)(np.array([[found[each] for each in names]]))[0]
    return [[value, seconds], *theirs]


def _against_peers() -> None:
    heading(
        "Function",
        "Runs",
        "Peer",
        "Seeds",
        "Our regret",
        "The peer's",
        "Seeds where ours is no worse",
        "Our step over the peer's",
    )
    for name, (_, first, steps) in _SEARCHES.items():
        for peer, seeds in _PEERS.items():
            found = np.array(
                in_parallel(search, [(name, seed, (peer,)) for seed in range(1, seeds + 1)])
            )
            regrets, seconds = found[..., 0] - functions.MINIMA[name], np.median(found[..., 1], 0)
            medians = (f"{each:.1e}" for each in np.median(regrets, axis=0))
            no_worse = int((regrets[:, 0] <= regrets[:, 1]).sum())
            row(
                name, f"{first} + {steps}", peer, seeds, *medians, no_worse, seconds[0] / seconds[1]
            )


def main() -> None:
    _in_noise()
    _against_one_shot()
    _against_peers()
