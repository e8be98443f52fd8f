"""A study on a real Slurm, whose jobs expire and are cancelled, against the same study at home."""

import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import ROBUSTCLI, heading, row
from benchmarks.slurm import ON_LOOPBACK, one_node_slurm

CANCELLATIONS = 10
_STUDY = {
    "decisions": {"Q": {"low": 15000, "high": 45000}},
    "environment": {"a": {"dist": "normal", "mean": 8000, "std": 800}},
    "simulator": {"python": "sim.py:simulate"},
    "outputs": ["cost"],
    "design": {"points": 20, "scenarios": 10},
    "optimize": {"minimize": "mean(cost)"},
}
_EXECUTION = {"jobs": 3, "dask": ON_LOOPBACK | {"walltime": "00:01:00"}}
# Slow only in a job, and so slow that jobs still expire after the last cancellation.
_SIMULATOR = """\
import os, time
def simulate(Q, a, rng):
    if "SLURM_JOB_ID" in os.environ:
        with open(os.path.join(os.environ["SLURM_SUBMIT_DIR"], "calls.log"), "a") as log:
            log.write("call\\n")
        time.sleep(3.5)
    return a * 12000 / Q + 10 * a + 0.15 * Q + rng.normal()
"""


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name, one_node_slurm() as slurm:
        folder = Path(name)
        (folder / "sim.py").write_text(_SIMULATOR)
        (folder / "local.yaml").write_text(yaml.safe_dump(_STUDY))
        (folder / "slurm.yaml").write_text(yaml.safe_dump(_STUDY | {"execution": _EXECUTION}))
        run = [*ROBUSTCLI, "run", "--until", "simulate", "--quiet"]
        options = {"cwd": folder, "env": slurm.environment, "stdout": subprocess.DEVNULL}
        subprocess.run([*run, "local.yaml"], check=True, **options)
        started, cancelled = time.monotonic(), set()
        with subprocess.Popen([*run, "slurm.yaml"], **options) as study:
            while len(cancelled) < CANCELLATIONS and study.poll() is None:
                time.sleep(rng.uniform(2, 20))
                if jobs := slurm.jobs("RUNNING", "PENDING"):
                    cancelled.add(job := str(rng.choice(jobs)))
                    slurm("scancel", job)
        seconds, left = time.monotonic() - started, len(slurm.jobs())
        endings = Counter(slurm("squeue", "--noheader", "--states=all", "--format=%T").split())
        tables = [folder / "runs" / where / "simulations.parquet" for where in ("local", "slurm")]
        local = pd.read_parquet(tables[0])
        same = study.returncode == 0 and pd.read_parquet(tables[1]).equals(local)
        calls = len((folder / "calls.log").read_text().splitlines())
    heading(
        "Runs on Slurm",
        "Jobs cancelled",
        "Jobs expired",
        "Runs repeated",
        "Jobs left",
        "Same table as at home",
        "Seconds",
    )
    repeated, verdict = calls - len(local), "yes" if same else "no"
    row(len(local), len(cancelled), endings["TIMEOUT"], repeated, left, verdict, round(seconds))
