"""`refine` under a limit on an output that is steep, saturates or is plain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from benchmarks.harness import heading, in_parallel, optimum_of, row

_SEEDS = range(101, 111)


def _beam(x: np.ndarray) -> tuple[float, float]:
    """A cantilever of five segments: its weight, and its deflection."""
    sizes = 1 + 9 * x
    return 0.0624 * sizes.sum(), (np.array([61, 37, 19, 7, 1]) / sizes**3).sum()


def _queues(x: np.ndarray) -> tuple[float, float]:
    """The cost of four M/M/1 servers in a row, and the time through them over 5."""
    rates = 1.02 + 2 * x
    return rates @ [1, 2, 3, 1.5], (1 / (rates - 1)).sum() / 5


def _stocks(x: np.ndarray) -> tuple[float, float]:
    """The cost of six stocks, and the share of demand that they miss over 3%."""
    filled = special.expit(
        6 * (np.array([x[:3] @ [1, 1, 0.5], x[3:] @ [1, 0.8, 0.3]]) - [0.6, 0.4])
    )
    return 1 + x @ [1, 2, 1, 3, 2, 1], (1 - filled.prod()) / 0.03


def _plane(x: np.ndarray) -> tuple[float, float]:
    return 1 + ((x - 0.7) ** 2).sum(), (x.sum() + 0.3 * x[0] ** 2) / 2


@dataclass(frozen=True)
class Case:
    function: Callable[[np.ndarray], tuple[float, float]]  # a cost, and a load that must stay <= 1
    inputs: int
    noise: float  # the load's std, relative where it is above 1; the cost has a tenth of it
    points: int
    refine: dict


def _narrowing(budget: int, batch: int) -> dict:
    return {"budget": budget, "batch": batch, "domain_reduction": True}


CASES = {
    "beam": Case(_beam, 5, 0, 20, {"budget": 40}),
    "beam in noise": Case(_beam, 5, 0.03, 30, _narrowing(120, 10)),
    "queues": Case(_queues, 4, 0.05, 24, _narrowing(96, 8)),
    "queues, in the whole box": Case(_queues, 4, 0.05, 24, {"budget": 48, "batch": 4}),
    "stocks": Case(_stocks, 6, 0.15, 40, _narrowing(160, 10)),
    "plane": Case(_plane, 5, 0.05, 30, _narrowing(120, 10)),
}


def exactly(case: str, **decisions: float) -> dict[str, float]:
    place = np.array([decisions[f"x{at}"] for at in range(CASES[case].inputs)])
    return dict(zip(("cost", "load"), CASES[case].function(place), strict=True))


def in_noise(case: str, rng: np.random.Generator, **decisions: float) -> dict[str, float]:
    (cost, load), errors = exactly(case, **decisions).values(), rng.normal(0, CASES[case].noise, 2)
    return {"cost": cost * (1 + errors[0] / 10), "load": load + errors[1] * max(load, 1)}


def config_of(name: str, seed: int) -> dict:
    case = CASES[name]
    function = "in_noise" if case.noise else "exactly"
    return {
        "seed": seed,
        "decisions": {f"x{at}": {"low": 0, "high": 1} for at in range(case.inputs)},
        "simulator": {"python": f"benchmarks.limits:{function}", "parameters": {"case": name}},
        "outputs": ["cost", "load"],
        "design": {"points": case.points, "common_random_numbers": False},
        "refine": case.refine,
        "optimize": {"minimize": "mean(cost)", "subject_to": ["mean(load) <= 1"]},
    }


def lowest_cost(name: str) -> float:
    case = CASES[name]
    return optimize.minimize(
        lambda x: case.function(x)[0],
        np.full(case.inputs, 0.7),
        bounds=[(0, 1)] * case.inputs,
        constraints={"type": "ineq", "fun": lambda x: 1 - case.function(x)[1]},
        options={"ftol": 1e-10},
    ).fun


def _judged(name: str, seed: int, at_once: bool) -> list[float]:
    config = config_of(name, seed)
    if at_once:
        config["design"]["points"] += config.pop("refine")["budget"]
    found = optimum_of(config)
    cost, load = exactly(name, **{each: found[each] for each in config["decisions"]}).values()
    return [cost / lowest_cost(name) - 1, load - 1]


def main() -> None:
    heading(
        "Problem, 10 seeds",
        "Runs",
        "Excess cost",
        "Over the limit",
        "The same, at worst",
        "At once: excess cost",
        "Over the limit",
    )
    for name, case in CASES.items():
        ours, at_once = (
            np.array(in_parallel(_judged, [(name, seed, each) for seed in _SEEDS]))
            for each in (False, True)
        )
        shares = [*np.median(ours, axis=0), ours[:, 1].max(), *np.median(at_once, axis=0)]
        row(name, f"{case.points} + {case.refine['budget']}", *(f"{each:+.1%}" for each in shares))
