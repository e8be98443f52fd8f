"""How close the defaults come to true optima, and how often the 90% region holds the truth.

Usage: python -m benchmarks.accuracy [SEEDS [PROBLEM ...]]
"""

import contextlib
import io
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.problems import PROBLEMS
from robustcli.cli.main import main as robustcli


def _command(*words: object) -> None:
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as log,
    ):
        try:
            robustcli(list(map(str, words)))
        except SystemExit as end:
            if end.code not in (0, 3):
                raise RuntimeError(log.getvalue()) from end


def measure(name: str, approach: int, seed: int) -> tuple[float, float, float, bool]:
    """The errors of the decision, true mean and true std, and whether the region holds these."""
    problem = PROBLEMS[name]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        study = folder / "study.yaml"
        study.write_text(json.dumps(problem.config(approach, seed)))
        _command("design", study, "-r", folder)
        # Swapping in the results saves starting a simulator for each of hundreds of studies.
        runs = pd.read_parquet(folder / "design.parquet")
        runs["y"] = problem.function(
            **{k: runs[k] for k in problem.decisions | problem.environment}
        )
        runs.to_parquet(folder / "simulations.parquet")
        _command("run", study, "-r", folder)
        region = pd.read_parquet(folder / "bootstrap.parquet").query("_solution == 'optimum'")
    found = region[list(problem.decisions)].to_numpy()[0]
    mean, std = problem.moments(found)
    widths = np.ptp(list(problem.decisions.values()), axis=1)
    return (
        float((np.abs(found - problem.optimum) / widths).max()),
        abs(mean / problem.moments(problem.optimum)[0] - 1),
        max(std / problem.threshold - 1, 0),
        bool(((region["_lower"] <= [mean, std]) & (region["_upper"] >= [mean, std])).all()),
    )


def main(seeds: int, names: list[str]) -> None:
    print("| Problem | Runs | Approach | Decision | Mean | Std over limit | Covered |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in names:
            for approach in (1, 2):
                rows = np.array(
                    list(pool.map(measure, [name] * seeds, [approach] * seeds, range(seeds)))
                )
                errors = [
                    f"{100 * np.median(column):.2g} / {100 * column.max():.2g}"
                    for column in rows.T[:3]
                ]
                runs = PROBLEMS[name].points * PROBLEMS[name].scenarios
                cells = [name, runs, approach, *errors, f"{rows[:, 3].sum():.0f} of {seeds}"]
                print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40, sys.argv[2:] or list(PROBLEMS))
