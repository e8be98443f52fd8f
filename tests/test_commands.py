"""The commands as real processes."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from project import STAGES, Project, call

COLUMNS = {
    "design": ["_run", "_point", "_scenario", "_replication", "_seed", "_weight", "Q", "a"],
    "simulations": ["_run", "_seed", "_weight", "Q", "a", "cost", "_status", "_error"],
    "model": [],
    "moments": ["Q", "mean(cost)", "std(cost)"],
    "validation": ["_model", "_observed", "_predicted", "_std"],
    "optimum": ["Q", "mean(cost)", "std(cost)", "_objective", "_feasible"],
    "classic": ["Q", "mean(cost)", "std(cost)", "_objective", "_feasible"],
    "pareto": ["_threshold", "Q", "mean(cost)", "std(cost)", "_objective", "_feasible"],
    "bootstrap": [
        "_solution",
        "_threshold",
        "Q",
        "_statistic",
        "_estimate",
        "_lower",
        "_upper",
        "_violation",
    ],
    "constraints": ["_function", "_slack", "_probability", "_multiplier", "gradient(Q)"],
    "price": ["_solution", "Q", "_robust_objective", "_nominal_objective"],
    "bootstrap_decisions": ["_decision", "_estimate", "_lower", "_upper"],
    "verdict": ["_verdict", "_regret", "_reason", "_advice"],
    "sensitivity": ["_output", "_scope", "_factor", "_first", "_total"],
    "bootstrap_draws": ["_solution", "_threshold", "_statistic", "_resample", "_value"],
}


def test_six_commands_give_the_tables_of_one_run_whatever_the_jobs(shell, tmp_path):
    for stage in [*STAGES, "report"]:
        assert shell(stage).out.strip()
    other = Project(tmp_path / "other")
    elsewhere = ["-r", other.runs, "--jobs", 2, "-v"]
    done = call("run", other.folder / "study.yaml", *elsewhere, cwd=tmp_path)
    assert done.code == 0
    assert shell.calls == other.calls == 250
    assert {file.stem for file in shell.runs.glob("*.parquet")} == set(COLUMNS)
    for name, columns in COLUMNS.items():
        pd.testing.assert_frame_equal(shell.table(name), other.table(name), check_exact=True)
        assert set(columns) <= set(shell.table(name))
    for text in (
        "Q2",
        "largest error",
        "robust",
        "classic",
        "Frontier",
        "confidence region",
    ):
        assert text in done.out


def test_an_infeasible_threshold_exits_3_every_time_and_the_run_goes_on(shell):
    shell.configure(optimize={"minimize": "mean(cost)", "subject_to": ["std(cost) <= 8000"]})
    assert "the lowest attainable std(cost) is 8213.33" in shell("run", code=3).out
    assert shell.optimum[["Q", "_feasible"]].tolist() == [45000, False]
    assert shell.table("pareto")["_feasible"].all()
    assert shell.rerun(code=3) == ([], 0)
    assert "lowest attainable" in shell("optimize", code=3).out
    shell.processes = False
    shell("report")
    shell("status")


def test_a_missing_input_exits_5_with_the_command_to_run(shell):
    done = shell("fit", "--json", code=5)
    assert "Run: robustcli run study.yaml --until simulate" in done.err
    assert done.json["exit_code"] == 5
    assert shell("status", code=5).out.count("missing") == 7


def test_json_stays_clean_when_the_simulator_prints(shell):
    shell.write(
        "sim.py",
        "import os\nprint('loading')\ndef simulate(Q, a, **_):\n"
        "    print('x' * 5000)\n    os.write(1, b'raw')\n    return Q + a\n",
    )
    done = shell("run", "--json", "--until", "simulate")
    assert list(done.json["stages"]) == ["design", "simulate"]
    assert len(done.err) > 1_000_000


def test_check_counts_the_runs_and_writes_nothing(shell):
    assert "250 runs (10 points x 25 scenarios), 250 still to make" in shell("check").out
    assert shell.calls == 0
    trial = shell("check", "--trial", "--json").json["trial"]
    Q, a = trial["inputs"]["Q"], trial["inputs"]["a"]
    assert trial["outputs"] == {"cost": a * 12000 / Q + a * 10 + 0.3 * Q / 2}
    assert shell.calls == 1
    assert sorted(path.name for path in shell.folder.iterdir()) == [
        "calls.log",
        "sim.py",
        "study.yaml",
    ]


def test_bad_usage_exits_2(tmp_path):
    missing = call("run", "nowhere.yaml", cwd=tmp_path, processes=True)
    assert (missing.code, missing.err) == (
        2,
        "nowhere.yaml: cannot be read: No such file or directory\n",
    )
    assert call("run", "study.yaml", "--until", "never", cwd=tmp_path, processes=True).code == 2


def test_an_unusable_run_directory_exits_1(shell):
    assert (
        "sim.py: cannot be used as a run directory" in shell("design", "-r", "sim.py", code=1).err
    )


def test_the_installed_script_lists_the_commands():
    script = Path(sys.executable).with_name("robustcli")
    text = subprocess.run([script, "--help"], capture_output=True, text=True, check=True).stdout
    assert all(f"\n  {name} " in text for name in [*STAGES, "run", "status", "check", "predict"])


def test_a_run_with_nothing_to_do_loads_no_heavy_library(project):
    project("run", "--until", "report")
    command = [sys.executable, "-X", "importtime", "-m", "robustcli", "run", "study.yaml"]
    done = subprocess.run(command, cwd=project.folder, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pyarrow" in loaded
    assert not loaded & {"pandas", "scipy", "matplotlib"}


def test_reading_parquet_starts_no_thread_that_could_abort_the_exit(project):
    project("design")
    script = """
import pathlib, psutil
from robustcli.store.grids import grids
from robustcli.store.run_directory import RunDirectory
import pandas
directory, before = RunDirectory(pathlib.Path("runs/study")), psutil.Process().num_threads()
print(len(directory.read("design")), len(list(next(grids(directory.path("design"))).rows())))
print(psutil.Process().num_threads() - before)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=project.folder, text=True)
    assert printed.split() == ["250", "251", "0"]
