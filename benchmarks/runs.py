"""The cost of making runs: overhead, two jobs, and a very large vectorized design."""

import shutil
import subprocess
from pathlib import Path
from typing import Any

from benchmarks.harness import ROBUSTCLI, best_seconds, heading, process, row, study_folder

_PROGRAM = """#!/bin/sh\nawk -v x="$1" 'BEGIN {print x * x}'\n"""
_BUSY = "def f(x):\n    return x + sum(i * i % 7 for i in range(3_000_000))\n"
_ARRAYS = "def f(**factors):\n    return sum(column**2 for column in factors.values())\n"


def _config(simulator: dict[str, Any], points: int) -> dict[str, Any]:
    return {
        "decisions": {"x": {"low": 0, "high": 1}},
        "simulator": simulator,
        "outputs": ["y"],
        "design": {"points": points},
        "optimize": {"minimize": "mean(y)"},
    }


def _simulate(folder: Path, *options: object) -> float:
    """The whole process, on a fresh run directory."""
    shutil.rmtree(folder / "runs", ignore_errors=True)
    process([*ROBUSTCLI, "design", "study.yaml"], folder)
    return process([*ROBUSTCLI, "simulate", "study.yaml", *options], folder)[0]


def _overhead(runs: int = 4000) -> None:
    with study_folder(_config({"command": "./sim.sh {{x}}"}, runs)) as folder:
        (script := folder / "sim.sh").write_text(_PROGRAM)
        script.chmod(0o755)

        def loop() -> None:
            for run in range(runs):
                float(subprocess.run([script, str(run / runs)], capture_output=True).stdout)

        bare, ours = best_seconds(loop, 2), min(_simulate(folder) for _ in range(2))
    detail = f"{1e3 * ours / runs:.2f} ms against {1e3 * bare / runs:.2f} ms"
    row("Time per external run, over a `subprocess.run` loop", "at most 1.5", ours / bare, detail)


def _throughput(runs: int = 160) -> None:
    with study_folder(_config({"python": "sim.py:f"}, runs)) as folder:
        (folder / "sim.py").write_text(_BUSY)
        one, two = (_simulate(folder, "-j", jobs) for jobs in (1, 2))
    row(
        "Throughput of 2 jobs over 1", "at least 1.8", one / two, f"{two:.1f} s against {one:.1f} s"
    )


def _large(points: int) -> tuple[float, float]:
    config = _config({"python": "sim.py:f", "vectorized": True}, points)
    config["decisions"] = {f"x{at}": {"low": -5, "high": 5} for at in range(5)}
    config["environment"] = {f"e{at}": {"dist": "uniform", "low": -3, "high": 3} for at in range(5)}
    config["design"]["scenarios"] = 243
    with study_folder(config) as folder:
        (folder / "sim.py").write_text(_ARRAYS)
        return process([*ROBUSTCLI, "run", "study.yaml", "--until", "simulate"], folder)


def main() -> None:
    heading("Making runs", "Target", "Measured", "Detail")
    _overhead()
    _throughput()
    (tenth, _), (whole, memory) = _large(312), _large(3125)
    row("Peak GB for 759,375 vectorized runs", "under 2", memory, "`design` and `simulate`")
    detail = f"{whole:.1f} s against {tenth:.1f} s"
    row("Their time over that of a tenth", "at most 10", whole / tenth, detail)
