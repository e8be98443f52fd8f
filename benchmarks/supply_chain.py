"""The supply chain of Wan et al.: `refine` against SPSA and one-shot sampling, at equal runs."""

import os
import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks import spsa
from benchmarks.harness import ROOT, best_seconds, example, heading, in_parallel, optimum_of, row
from robustcli.examples.supply_chain import STOCKS, simulate

_HIGHEST = 150
_FRESH = 10**9  # the first seed that judges a solution
_CASE_2 = {"processing": [1, 2]}
CASES = {
    "10, FIFO, case 1": ("supply_chain_10", {}),
    "10, FIFO, case 2": ("supply_chain_10", _CASE_2),
    "10, priority, case 1": ("supply_chain_10_priority", {}),
    "10, priority, case 2": ("supply_chain_10_priority", _CASE_2),
    "20": ("supply_chain_20", {}),
    "40": ("supply_chain_40", {}),
}
_SHORTER = 4  # the large cases have little noise, so SPSA is tuned on shorter runs there


def _config(case: str) -> dict:
    name, changes = CASES[case]
    config = example(name)
    config["simulator"]["parameters"] |= changes
    return config


def _is_large(config: dict) -> bool:
    return len(config["decisions"]) > 10


def _budget(config: dict) -> int:
    return config["design"]["points"] + config["refine"]["budget"]


def _run(config: dict, unit: np.ndarray, seed: int, shorter: int = 1) -> dict[str, float]:
    parameters = config["simulator"]["parameters"]
    lengths = {"periods": parameters["periods"] // shorter, "warm_up": 10_000 // shorter}
    levels = dict(zip(config["decisions"], _HIGHEST * unit, strict=True))
    return simulate(seed, **(parameters | lengths), **levels)


def _judged(config: dict, unit: np.ndarray) -> tuple[float, float]:
    """The cost and the service level, in fresh runs."""
    runs = [_run(config, unit, _FRESH + at) for at in range(10 if _is_large(config) else 100)]
    return np.mean([run["cost"] for run in runs]), np.mean([run["service"] for run in runs])


def by_spsa(config: dict, seed: int, gains: tuple[float, float], shorter: int = 1) -> float:
    def cost(unit: np.ndarray, seed: int) -> float:
        return _run(config, unit, seed, shorter)["cost"]

    found = spsa.minimize(cost, len(config["decisions"]), _budget(config), gains, seed)
    return _judged(config, found)[0]


def by_us(config: dict, seed: int, method: str) -> tuple[float, float, float]:
    """The answer's true cost and service level, and the cost that was predicted."""
    config = config | {"seed": seed}
    if method == "paper":
        config |= {"fit": {"metamodel": "lssvm"}, "refine": config["refine"] | {"criterion": "ei"}}
    elif method == "safe":
        config["optimize"] = config["optimize"] | {"safety": 0.9}
    elif method == "one-shot":
        config["design"] = config["design"] | {"points": _budget(config)}
        del config["refine"]
    found = optimum_of(config)
    unit = np.array([found[name] for name in config["decisions"]]) / _HIGHEST
    return *_judged(config, unit), found["mean(cost)"]


def with_equal_pairs(seed: int, processing: list[float], periods: int, **given: Any) -> dict:
    """A large case in which every pair of products has the levels of the first pair."""
    levels = {
        f"{stock}_{product + 1}": given[f"{stock}_{product % 2 + 1}"]
        for stock in STOCKS
        for product in range(len(processing))
    }
    return simulate(seed, processing, periods=periods, **levels)


def reachable(case: str) -> float:
    """What a search finds that knows the products to be alike, and so has 10 decisions only."""
    large, small = _config(case), example("supply_chain_10")
    source = {"python": "benchmarks.supply_chain:with_equal_pairs"}
    found = optimum_of(small | {"simulator": large["simulator"] | source})
    unit = np.array([found[name] for name in small["decisions"]]) / _HIGHEST
    return _judged(large, np.resize(unit, len(large["decisions"])))[0]


def _call(work: partial) -> Any:
    return work()


def _compare(case: str) -> None:
    config = _config(case)
    seeds, shorter = (range(1, 4), _SHORTER) if _is_large(config) else (range(1, 6), 1)
    tuning = in_parallel(by_spsa, [(config, 0, gains, shorter) for gains in spsa.GAINS])
    gains = spsa.GAINS[np.argmin(tuning)]
    work = [partial(by_us, config, s, m) for m in ("auto", "paper", "one-shot") for s in seeds]
    work += [partial(by_spsa, config, seed, gains) for seed in seeds]
    results = in_parallel(_call, [(each,) for each in work])
    ours = np.reshape(results[: -len(seeds)], (3, len(seeds), 3))
    costs = [*np.median(ours[..., 0], axis=1), np.median(results[-len(seeds) :])]
    misjudged = np.median(ours[0, :, 2] / ours[0, :, 0] - 1)
    ratios = (f"{cost / costs[-1]:.2f}" for cost in costs[:2])
    row(case, _budget(config), *(f"{cost:.0f}" for cost in costs), *ratios, f"{misjudged:+.1%}")


def _with_service_level() -> None:
    config = example("supply_chain_10_service")
    heading("With a service level of 0.99", "Cost", "Service", "Lowest service")
    titles = {"auto": "`auto`", "safe": "`auto`, safety 0.9", "paper": "The paper's method"}
    for method, title in titles.items():
        costs, services, _ = np.transpose(
            in_parallel(by_us, [(config, seed, method) for seed in range(1, 7)])
        )
        row(title, f"{np.median(costs):.0f}", f"{np.median(services):.4f}", f"{min(services):.4f}")


def one_run_seconds() -> float:
    config = example("supply_chain_10")
    return best_seconds(lambda: _run(config, np.full(10, 0.3), 0), 2)


def _compilation() -> None:
    code = "from benchmarks.supply_chain import one_run_seconds; print(one_run_seconds())"
    plain = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    heading("A run of 200,000 periods", "ms", "Times faster than in plain Python")
    row("compiled", 1e3 * (seconds := one_run_seconds()), float(plain) / seconds)


def main() -> None:
    _compilation()
    heading("Levels", "Cost with equal pairs of products")
    large = ("20", "40")
    for case, cost in zip(large, in_parallel(reachable, [(c,) for c in large]), strict=True):
        row(case, f"{cost:.0f}")
    heading(
        "Levels",
        "Runs",
        "`auto`",
        "The paper's method",
        "One-shot",
        "SPSA",
        "`auto` over SPSA",
        "The paper's over SPSA",
        "Error of `auto`'s own estimate",
    )
    for case in CASES:
        _compare(case)
    _with_service_level()
