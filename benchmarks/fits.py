"""The default fit beside each peer's default, on the same points of standard functions."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import gmean, qmc

from benchmarks import functions
from benchmarks.harness import ROOT, ask_peer, best_seconds, heading, row
from robustcli.metamodels.selection import fit_kriging

CASES = (
    (functions.branin, 2, 80),
    (functions.otl_circuit, 6, 100),
    (functions.ishigami, 3, 150),
    (functions.friedman, 5, 200),
    (functions.hartmann6, 6, 300),
    (functions.piston, 7, 300),
    (functions.borehole, 8, 300),
    (functions.wing_weight, 10, 500),
)
_SIMILAR = 1.5  # a peer's error over ours


def _case(function, inputs: int, count: int) -> float:
    x, new = (
        qmc.LatinHypercube(inputs, rng=0).random(count),
        np.random.default_rng(1).random((2000, inputs)),
    )
    y, truth = function(x), function(new)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(data := Path(folder, "data.npz"), x=x, y=y, new=new, truth=truth)
        peers = ask_peer(ROOT / "benchmarks" / "peers" / "fits.py", data)
    seconds = best_seconds(lambda: fit_kriging(x, y).weights)
    error = float(np.sqrt(((fit_kriging(x, y).predict(new) - truth) ** 2).mean()) / truth.std())
    best = min(peers, key=lambda name: peers[name][1])
    similar = [name for name in peers if peers[name][1] <= _SIMILAR * error] or [best]
    rival = min(similar, key=lambda name: peers[name][0])
    speed = peers["SMT"][0] / seconds
    against_rival = f"{peers[rival][0] / seconds:.3g} ({rival})"
    against_best = f"{error / peers[best][1]:.2f} ({best})"
    row(
        function.__name__,
        inputs,
        count,
        1e3 * seconds,
        speed,
        against_rival,
        f"{error:.1e}",
        against_best,
    )
    return speed


def main() -> None:
    speeds = ("Times faster than SMT", "Than the fastest of similar accuracy")
    heading("Function", "Inputs", "Points", "Our ms", *speeds, "Our error", "Over the best peer's")
    row("geometric mean", "", "", "", float(gmean([_case(*case) for case in CASES])), "", "", "")
