"""The supply chain of Wan et al.: `refine` against SPSA and one-shot sampling, at equal runs."""

import itertools
import os
import subprocess
import sys
from functools import cache

import numpy as np

from benchmarks.harness import ROOT, best_seconds, example, heading, in_parallel, optimum_of, row
from robustcli.examples.supply_chain import simulate

_SEEDS = (1, 2, 3)
_HIGHEST = 150
_FRESH = 10**9
CASES = {
    "10 levels, priority": "supply_chain_10_priority",
    "20 levels": "supply_chain_20",
    "40 levels": "supply_chain_40",
    "10 levels, FIFO": "supply_chain_10",
}
# SPSA's first step and its perturbation, as shares of the range.
_GAINS = list(itertools.product((0.03, 0.1), (0.02, 0.05, 0.1)))
_SHORTER = 8  # the gains are tuned on shorter runs, with another seed


@cache
def _config(case: str) -> dict:
    return example(CASES[case])


def _cost(case: str, unit: np.ndarray, seed: int, shorter: int = 1) -> float:
    config = _config(case)
    parameters = dict(config["simulator"]["parameters"])
    parameters |= {"periods": parameters["periods"] // shorter, "warm_up": 10_000 // shorter}
    return simulate(
        seed, **parameters, **dict(zip(config["decisions"], _HIGHEST * unit, strict=True))
    )["cost"]


def true_cost(case: str, unit: np.ndarray) -> float:
    return float(np.mean([_cost(case, unit, _FRESH + seed) for seed in range(20)]))


def _budget(case: str) -> int:
    return _config(case)["design"]["points"] + _config(case)["refine"]["budget"]


def spsa(case: str, seed: int, gains: tuple[float, float], shorter: int = 1) -> float:
    """Spall's gain sequences from the middle of the box, with bounded steps, and the mean of the
    last fifth of the iterates as the answer."""
    rng, steps, (first_step, size) = np.random.default_rng(seed), _budget(case) // 2, gains
    path, slopes = [np.full(len(_config(case)["decisions"]), 0.5)], []
    for step in range(steps):
        offset = size / (step + 1) ** 0.101 * rng.choice([-1, 1], len(path[0]))
        up, down = ((path[-1] + sign * offset).clip(0, 1) for sign in (1, -1))
        rise = _cost(case, up, int(rng.integers(_FRESH)), shorter) - _cost(
            case, down, int(rng.integers(_FRESH)), shorter
        )
        slopes.append(abs(rise / (2 * offset[0])))
        gain = (
            first_step
            / np.mean(slopes[:10])
            * ((1 + 0.1 * steps) / (step + 1 + 0.1 * steps)) ** 0.602
        )
        path.append(
            (path[-1] - np.clip(gain * rise / (2 * offset), -3 * first_step, 3 * first_step)).clip(
                0, 1
            )
        )
    return true_cost(case, np.mean(path[-steps // 5 :], axis=0))


def ours(case: str, seed: int, method: str) -> float:
    config = _config(case) | {"seed": seed}
    if method == "paper":
        config |= {"fit": {"metamodel": "lssvm"}, "refine": config["refine"] | {"criterion": "ei"}}
    elif method == "one-shot":
        config = {key: value for key, value in config.items() if key != "refine"}
        config["design"] = config["design"] | {"points": _budget(case)}
    found = optimum_of(config)
    return true_cost(case, np.array([found[name] for name in config["decisions"]]) / _HIGHEST)


def _one(case: str, seed: int, method: str, gains: tuple[float, float]) -> float:
    return spsa(case, seed, gains) if method == "SPSA" else ours(case, seed, method)


def one_run_seconds() -> float:
    return best_seconds(lambda: _cost("10 levels, FIFO", np.full(10, 0.3), 0), 2)


def _compilation() -> None:
    code = "from benchmarks.supply_chain import one_run_seconds; print(one_run_seconds())"
    plain = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    heading("A run of 200,000 periods", "ms", "Times faster than in plain Python")
    row("compiled", 1e3 * (seconds := one_run_seconds()), float(plain) / seconds)


def main() -> None:
    _compilation()
    methods = ("auto", "paper", "SPSA", "one-shot")
    heading(
        "Supply chain",
        "Runs",
        "`auto`",
        "The paper's method",
        "SPSA",
        "One-shot",
        "`auto` over SPSA",
        "The paper's over SPSA",
    )
    for case in CASES:
        gains = _GAINS[np.argmin(in_parallel(spsa, [(case, 0, each, _SHORTER) for each in _GAINS]))]
        costs = in_parallel(
            _one, [(case, seed, method, gains) for method in methods for seed in _SEEDS]
        )
        medians = np.median(np.reshape(costs, (len(methods), -1)), axis=1)
        row(case, _budget(case), *(f"{cost:.0f}" for cost in medians), *(medians[:2] / medians[2]))
