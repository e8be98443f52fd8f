"""Kill a study with -9 at random moments, resume it, and compare it with an unbroken one."""

import shutil
import subprocess
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import ROBUSTCLI, heading, row

JOBS = 2
_STUDY = """\
decisions: {Q: {low: 15000, high: 45000}}
environment: {a: {dist: normal, mean: 8000, std: 800}}
simulator: {command: "./sim.sh {{Q}} {{a}}"}
outputs: cost
design: {points: 10, scenarios: 8}
optimize: {minimize: mean(cost), subject_to: std(cost) <= 8250}
"""
_PROGRAM = """\
#!/bin/sh
echo call >> "$(dirname "$0")/calls.log"
sleep 0.02
awk -v Q="$1" -v a="$2" 'BEGIN {printf "%.17g\\n", a*12000/Q + 10*a + 0.15*Q}'
"""
_RUN = [*ROBUSTCLI, "run", "study.yaml", "-j", str(JOBS), "-v"]


@dataclass(frozen=True)
class Outcome:
    stage: str
    same_tables: bool
    repeated: int


def _start(run: list[str], folder: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        run, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )


def _tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {file.name: pd.read_parquet(file) for file in folder.glob("runs/study/*.parquet")}


def _calls(folder: Path) -> int:
    return len((folder / "calls.log").read_text().splitlines())


def survive_kills(folder: Path, count: int, seed: int, until: str = "report") -> list[Outcome]:
    """The stages take turns, and each kill falls at a random share of its stage's time."""
    source, unbroken = folder / "source", folder / "unbroken"
    run = [*_RUN, "--until", until]
    source.mkdir()
    (source / "study.yaml").write_text(_STUDY)
    (source / "sim.sh").write_text(_PROGRAM)
    log = _start(run, shutil.copytree(source, unbroken)).communicate()[1]
    took = [line.split() for line in log.splitlines() if ": took " in line]
    seconds = {words[0].rstrip(":"): float(words[2]) for words in took}
    expected, rng, outcomes = _tables(unbroken), np.random.default_rng(seed), []
    while len(outcomes) < count:
        stage = list(seconds)[(len(outcomes) + 1) % len(seconds)]
        trial = shutil.copytree(source, Path(tempfile.mkdtemp(dir=folder)) / "study")
        with _start(run, trial) as victim:
            next(line for line in victim.stderr or () if line.startswith(f"{stage}: running"))
            time.sleep(rng.uniform(0, seconds[stage]))
            victim.kill()
            if victim.stderr and f"{stage}: took" in victim.stderr.read():
                continue  # too late for this stage
        subprocess.run(run, cwd=trial, check=True, capture_output=True)
        found = _tables(trial)
        same = found.keys() == expected.keys() and all(found[n].equals(expected[n]) for n in found)
        outcomes.append(Outcome(stage, same, _calls(trial) - _calls(unbroken)))
    return outcomes


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        outcomes = survive_kills(Path(folder), 50, 0)
    stages = ", ".join(f"{s} {n}" for s, n in Counter(each.stage for each in outcomes).items())
    heading("Kills with -9", "Resumed to the same tables", f"Most runs repeated, with {JOBS} jobs")
    row(stages, sum(each.same_tables for each in outcomes), max(o.repeated for o in outcomes))
