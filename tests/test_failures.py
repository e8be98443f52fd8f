"""Failed runs of Python simulators, vectorized ones, kills and a full disk."""

import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from programs import needs
from project import COUNTING_EOQ, eoq_cost

from benchmarks.kills import survive_kills


def configure(project, code, **options):
    project.write("sim.py", "import os, time\nimport numpy as np\n" + code)
    project.configure(simulator=project.config["simulator"] | options)


def failing(condition, statement="raise ValueError('diverged')"):
    return COUNTING_EOQ.replace(
        "    return", f"    if {condition}:\n        {statement}\n    return"
    )


def test_gaps_do_not_bias_the_statistics_and_are_reported(project):
    configure(project, failing("a > 9000 and Q > 30000"), on_failure="skip")
    warnings = project("run").err
    assert "runs failed, within Q 31666.7 to 45000, a 9" in warnings
    assert "missing results predicted" in warnings
    assert "the optimum lies where runs failed" in warnings
    assert "points lie where runs failed" in warnings
    assert project.optimum["Q"] == pytest.approx(38400, rel=0.01)
    runs = project.table("simulations")
    assert runs["cost"].isna().tolist() == (runs["_status"] == "failed").tolist()


def test_crashes_and_timeouts_are_skipped_with_two_jobs(project):
    code = failing("Q == 25000", "os.kill(os.getpid(), 11)").replace(
        "    return", "    time.sleep(60 * (Q == 35000))\n    return"
    )
    configure(project, code, on_failure="skip", timeout=1, retries=1)
    project.configure(design={"points": 4, "scenarios": 2})
    project("run", "--until", "simulate", "-j", "2")
    statuses = project.table("simulations")["_status"].tolist()
    assert statuses[::2] == statuses[1::2] == ["ok", "failed", "timeout", "ok"]
    assert project.calls == 12


def test_skipping_every_run_is_a_failure(project):
    configure(project, failing("True"), on_failure="skip")
    assert "all 250 runs failed" in project("run", code=1).err


def test_a_vectorized_simulator_gives_the_same_table_in_one_call(project):
    project("run", "--until", "simulate")
    one_by_one = project.table("simulations")
    configure(project, COUNTING_EOQ, vectorized=True)
    assert project.rerun("--until", "simulate") == (["simulate"], 1)
    pd.testing.assert_frame_equal(project.table("simulations"), one_by_one)
    (project.runs / "simulations.parquet").unlink()
    assert project.rerun("--until", "simulate") == (["simulate"], 0)


@pytest.mark.parametrize("statement", ["raise ValueError", "a = np.where(Q == 45000, np.nan, a)"])
def test_a_vectorized_failure_costs_only_the_runs_to_blame(project, statement):
    configure(project, failing("(Q == 45000).any()", statement), vectorized=True, on_failure="skip")
    project("run", "--until", "simulate")
    runs = project.table("simulations")
    assert (runs["_status"] == "failed").tolist() == (runs["Q"] == 45000).tolist()
    assert runs["cost"].dropna().tolist() == pytest.approx(eoq_cost(**runs)[:225].tolist())


def test_vectorized_seeds_and_generators_belong_to_each_run(project):
    code = "def simulate(Q, seed, rng, **_):\n    return seed + rng.random(len(Q))"
    configure(project, code, vectorized=True)
    project("run", "--until", "simulate")
    runs = project.table("simulations")
    assert runs["cost"].tolist() == [s + np.random.default_rng(s).random() for s in runs["_seed"]]


def test_a_full_disk_is_reported_and_the_study_resumes(project):
    project("design")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    command = [sys.executable, "-B", "-m", "robustcli", "simulate", "study.yaml"]
    done = subprocess.run(command, cwd=project.folder, preexec_fn=limit, capture_output=True)
    assert done.returncode == 1
    assert done.stderr.decode().endswith(".jsonl: cannot be written: File too large\n")
    project("simulate")
    runs = project.table("simulations")
    assert runs["cost"].tolist() == pytest.approx(eoq_cost(**runs).tolist())
    assert project.calls == 251


@needs("awk")
def test_kills_at_random_moments(tmp_path):
    outcomes = survive_kills(tmp_path, count=1, seed=1, until="fit")
    assert [(each.same_tables, each.repeated <= 2) for each in outcomes] == [(True, True)]
