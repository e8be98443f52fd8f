"""Random simulators: the two experiments of Biles et al., and an M/M/1 queue."""

import itertools

import numpy as np
import pandas as pd

from benchmarks.harness import command, example, heading, in_parallel, optimum_of, row, study_folder
from robustcli.examples import inventory, mm1, production

_SEEDS = range(1, 21)
_FRESH = 10**9  # the truths' seeds start here


def _means(simulate, place: tuple[int, int], count: int) -> dict[str, float]:
    return (
        pd.DataFrame(simulate(*place, seed=_FRESH + seed) for seed in range(count)).mean().to_dict()
    )


def _exhaustive(
    simulate, places: list, found: list, counts: tuple[int, int], cost: str, feasible
) -> tuple:
    """Every place roughly; then the close rivals and the solutions precisely, on common seeds."""

    def table(chosen: list, count: int) -> pd.DataFrame:
        rows = in_parallel(_means, [(simulate, place, count) for place in chosen])
        return pd.DataFrame(rows, index=pd.MultiIndex.from_tuples(chosen))

    rough = table(places, counts[0])
    level = rough[feasible(rough)][cost].min()
    close = rough[(rough[cost] / level - 1).abs() < 0.04]
    rivals = close[feasible(close, lenient=True)].nsmallest(40, cost)
    precise = table(sorted({*rivals.index, *found}), counts[1])
    best = precise[feasible(precise)][cost]
    return precise.loc[found], best.min(), best.idxmin()


def _solutions(name: str, keys: tuple[str, str], **sections) -> list[tuple[int, int]]:
    found = in_parallel(optimum_of, [(example(name, seed=seed, **sections),) for seed in _SEEDS])
    return [(each[keys[0]], each[keys[1]]) for each in found]


def _report(title: str, judged: tuple, cost: str, feasible) -> None:
    found, best, place = judged
    excess, meets = found[cost] / best - 1, feasible(found)
    counts = (meets.sum(), (excess.abs() <= 0.01).sum(), (meets & (excess <= 0.01)).sum())
    row(title, f"{best:.4g} at {tuple(map(int, place))}", *counts, f"{excess.median():.2%}")


def _experiments() -> None:
    def within_limits(table: pd.DataFrame, lenient: bool = False) -> pd.Series:
        return (table["Hold"] <= 25 + lenient) & (table["Short"] <= 10 + lenient)

    def serves(table: pd.DataFrame, lenient: bool = False) -> pd.Series:
        return table["service"] >= 0.95 - 0.0015 * lenient

    counts = ("Truly feasible, of 20", "Within 1%", "Both")
    heading("Study", "Exhaustive optimum", *counts, "Median excess cost")
    places, found = (
        list(itertools.product(range(20, 40), range(40, 79))),
        _solutions("inventory", ("s", "S")),
    )
    judged = _exhaustive(inventory.simulate, places, found, (200, 4000), "Total", within_limits)
    _report("Experiment 1", judged, "Total", within_limits)

    plain = example("production")["optimize"] | {"safety": None}
    found = _solutions("production", ("s", "Q"), optimize=plain) + _solutions(
        "production", ("s", "Q")
    )
    places = list(itertools.product(range(45, 86), range(40, 61)))
    both, *best = _exhaustive(production.simulate, places, found, (6, 200), "cost", serves)
    _report("Experiment 2", (both[:20], *best), "cost", serves)
    _report("Experiment 2, safety 0.95", (both[20:], *best), "cost", serves)


def _queue_errors(seed: int, noise: str) -> tuple[float, float]:
    loads = np.linspace(0.3, 0.9, 61)
    with study_folder(example("queue", seed=seed, fit={"noise": noise})) as folder:
        command(folder, "run", "--until", "fit")
        pd.DataFrame({"load": loads}).to_csv(folder / "loads.csv")
        found = pd.DataFrame(command(folder, "predict", folder / "loads.csv")["predictions"])
    errors = found["mean(wait)"] - mm1.true_wait(loads)
    return float((errors**2).mean()), float(
        (errors.abs() <= 1.645 * found["se(mean(wait))"]).mean()
    )


def _queue() -> None:
    heading("M/M/1 queue, 40 seeds", "Root mean square error", "90% intervals that hold")
    for title, noise in (("Stochastic Kriging", "auto"), ("Interpolation", "none")):
        squares, covered = np.mean(
            in_parallel(_queue_errors, [(s, noise) for s in range(40)]), axis=0
        )
        row(title, float(np.sqrt(squares)), f"{covered:.1%}")


def main() -> None:
    _experiments()
    _queue()
