"""Whole studies beside the peers', large fits, long histories, and start-up."""

import compileall
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from benchmarks.functions import borehole
from benchmarks.harness import (
    ROBUSTCLI,
    ROOT,
    best_seconds,
    example,
    heading,
    peers_program,
    process,
    row,
    study_folder,
)
from robustcli.metamodels.selection import fit_kriging

_BASELINES = Path(os.environ.get("BASELINES", ROOT / "benchmarks" / "peers"))
_RUN = [*ROBUSTCLI, "run", "study.yaml", "--until", "bootstrap"]


def _fresh(folder: Path) -> float:
    def once() -> float:
        shutil.rmtree(folder / "runs", ignore_errors=True)
        return process(_RUN, folder)[0]

    return min(once() for _ in range(3))


def _studies() -> None:
    config = example("eoq_approach1", pareto={"thresholds": 20}, bootstrap={"resamples": 200})
    with study_folder(config) as folder:
        ours, theirs = (
            _fresh(folder),
            process([peers_program("python"), _BASELINES / "smt_eoq.py", 1, 200])[0],
        )
    row(
        "Approach 1: an SMT script's time over ours",
        "at least 40",
        theirs / ours,
        f"{theirs:.0f} s against {ours:.2f} s",
    )

    driver = {"command": "./dakota_eoq.sh", "protocol": "dakota"}
    with study_folder(
        example("eoq_approach2", simulator=driver, pareto={"thresholds": 20})
    ) as folder:
        for name in ("dakota_eoq.sh", "dakota_eoq.in"):
            shutil.copy(_BASELINES / name, folder)
        theirs = min(
            process([peers_program("dakota"), "-i", "dakota_eoq.in"], folder)[0] for _ in range(3)
        )
        ours = _fresh(folder)
        found = pd.read_parquet(folder / "runs" / "study" / "optimum.parquet")["Q"][0]
    detail = f"{ours:.2f} s against {theirs:.2f} s; our Q is {found:.1f}"
    row(
        "Approach 2 with a Dakota driver: our time over Dakota's",
        "at most 1",
        ours / theirs,
        detail,
    )


def _large_fits() -> None:
    rng = np.random.default_rng(0)
    x = rng.random((2500, 8))
    matrix = np.asfortranarray(x @ x.T + np.eye(len(x)))
    one = best_seconds(lambda: linalg.lapack.dpotrf(matrix, lower=True), 5)
    ours = best_seconds(lambda: fit_kriging(x, borehole(x)).leave_one_out, 2)
    row(
        "A fit of 2,500 points in 8 inputs, in Cholesky factorizations",
        "at most 60",
        ours / one,
        f"{ours:.2f} s",
    )

    x, names = rng.random((10_000, 8)), [f"x{at}" for at in range(8)]
    config = {
        "decisions": {name: {"low": 0, "high": 1} for name in names},
        "simulator": {"table": "runs.parquet"},
        "outputs": ["y"],
        "optimize": {"minimize": "mean(y)"},
    }
    with study_folder(config) as folder:
        pd.DataFrame(x, columns=names).assign(y=borehole(x)).to_parquet(folder / "runs.parquet")
        seconds, memory = process([*ROBUSTCLI, "run", "study.yaml", "--until", "fit"], folder)
    row("Peak GB of `fit` with 10,000 points", "under 4", memory, f"{seconds:.0f} s")


def _history_seconds(rows: int) -> float:
    config = example("eoq_approach1", environment={"a": {"data": "demand.csv"}})
    with study_folder(config) as folder:
        demand = np.random.default_rng(0).lognormal(np.log(8000), 0.09, rows)
        pd.DataFrame({"a": demand}).to_csv(folder / "demand.csv", index=False)
        return process([*ROBUSTCLI, "run", "study.yaml"], folder)[0]


def _long_histories() -> None:
    long, short = _history_seconds(1_000_000), _history_seconds(100_000)
    row(
        "`run` with a history of 1,000,000 rows, over one of 100,000",
        "at most 10",
        long / short,
        f"{long:.1f} s against {short:.1f} s",
    )


def _start_up() -> None:
    with study_folder(example("eoq_approach1")) as folder:
        process([*ROBUSTCLI, "run", "study.yaml"], folder)
        commands = (
            [sys.executable, "-c", "import pandas"],
            [*ROBUSTCLI, "--help"],
            [*ROBUSTCLI, "run", "study.yaml"],
        )
        pandas, help_, idle = np.min(
            [[process(c, folder)[0] for c in commands] for _ in range(15)], axis=0
        )
    row(
        "`--help` over `import pandas`",
        "under 0.5",
        help_ / pandas,
        f"{help_:.3f} s against {pandas:.3f} s",
    )
    row("A `run` with nothing to do, over the same", "at most 1.5", idle / pandas, f"{idle:.3f} s")


def main() -> None:
    compileall.compile_dir(ROOT / "robustcli", quiet=1)  # as pip does, and did for the peers
    heading("Speed", "Target", "Measured", "Detail")
    _studies()
    _large_fits()
    _long_histories()
    _start_up()
