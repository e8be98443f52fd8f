"""The Python interface, as a script or a notebook uses it."""

import json
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from project import EOQ, ROOT, eoq_cost
from test_docs import blocks

from robustcli.api import open_study
from robustcli.errors import InfeasibleError, InputError, RobustError, StaleError

SMALL = {"design.points": 6, "design.scenarios": 5}
# With no guard around it: a worker that ran it again would find the run directory locked.
SCRIPT = """\
import json, logging, multiprocessing, os, signal, sys, warnings

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    logs = logging.root.level, logging.root.handlers[:], logging.root.manager.disable
    method = multiprocessing.get_start_method(allow_none=True)
    return handlers, blocked, logs, method, os.getcwd(), sys.argv[:], sys.path[:], sys.stdout

before = state()
{manual}
assert state() == before
json.dump(study.table("optimum").to_dict("records")[0], open("found.json", "w"))
"""


@pytest.fixture
def study(project):
    return open_study(project.folder / "study.yaml", project.runs, SMALL)


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_script_runs_the_readmes_study_as_the_manual_shows(tmp_path):
    (tmp_path / "eoq.py").write_text(blocks("python")[0])
    (tmp_path / "study.yaml").write_text(blocks("yaml")[0])
    manual = "\n".join(blocks("python", (ROOT / "docs" / "python.md").read_text()))
    (tmp_path / "script.py").write_text(SCRIPT.format(manual=manual))
    done = subprocess.run([sys.executable, "script.py", "mine"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert json.loads(Path("found.json").read_text())["Q"] == pytest.approx(38400, rel=1e-3)
    assert (tmp_path / "runs" / "study" / "report.html").exists()


def test_it_gives_what_the_command_line_gives(project, study):
    results = study.run(until="optimize")
    assert list(results) == ["design", "simulate", "fit", "optimize"]
    options = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    printed = project("optimize", "--json", *options).json
    assert printed == results["optimize"] | {"stage": "optimize", "status": "fresh"}
    assert study.status() == project("status", "--json", *options, code=5).json["stages"]
    pd.testing.assert_frame_equal(study.table("optimum"), project.table("optimum"))
    assert study.check()["to_make"] == 0


def test_predictions_keep_the_frame(study):
    study.run(until="fit")
    given = pd.DataFrame({"label": ["Total", "b"], "Q": [20000, 40000]}, index=["x", "y"])
    found = study.predict(given)
    pd.testing.assert_frame_equal(found[["label", "Q"]], given)
    assert list(given) == ["label", "Q"]
    misses = np.abs(found["mean(cost)"] - eoq_cost(given["Q"], 8000))
    assert (misses < 4 * found["se(mean(cost))"]).all()
    assert (found["se(mean(cost))"] < 100).all()
    given.to_csv("given.csv")
    for same in ("given.csv", {"Q": np.array([2e4, 4e4])}):
        assert study.predict(same)["std(cost)"].tolist() == found["std(cost)"].tolist()
    assert len(study.predict({"Q": 2e4})) == 1
    assert list(study.predict(given[:0])) == list(found)
    study.predict({"Q": 9e4})
    assert "extrapolates" in study.warnings[0]
    with pytest.raises(InputError, match='row y, column "Q": needs a number'):
        study.predict(given.assign(Q=[1, np.nan]))
    with pytest.raises(InputError, match='no column "Q"'):
        study.predict(given[["label"]])


def test_a_mapping_is_the_same_study_as_its_file(project, study, monkeypatch):
    study.run(until="simulate")
    monkeypatch.chdir(project.folder)
    config = EOQ | {
        "outputs": ("cost",),
        "decisions": {"Q": {"low": np.int64(15000), "high": 45e3}},
    }
    same = open_study(config, overrides=SMALL | {"design.points": np.int32(6)})
    monkeypatch.chdir(project.folder.parent)
    config["seed"] = 99
    assert same.status()["simulate"]["status"] == "fresh"
    assert same.run_dir == project.runs
    assert EOQ["design"]["points"] == 10


@pytest.mark.parametrize(
    ("config", "overrides", "message"),
    [
        ("absent.yaml", None, "absent.yaml"),
        (None, None, "config: expected a file or a mapping"),
        (EOQ, ["seed=1"], "overrides: expected a mapping"),
        ({}, None, "^config: decisions"),
        (EOQ, {"design.pionts": 3}, r'config \(overrides\): design.pionts: .*"points"'),
        (EOQ, {"seed.part": 3}, 'seed has no part "part"'),
        (EOQ, {"simulator.python": eoq_cost}, "simulator.python: .*so name it"),
        (EOQ | {"seed": {1}}, None, "^config: seed: a config cannot hold a set"),
    ],
)
def test_bad_input_is_an_exception_with_its_exit_code(config, overrides, message):
    with pytest.raises(InputError, match=message) as caught:
        open_study(config, overrides=overrides)
    assert caught.value.exit_code == 2


def test_each_call_sees_the_files_as_they_are(project, study):
    with pytest.raises(StaleError, match=r'Run: study.run\(until="optimize"\)') as caught:
        study.table("optimum")
    assert caught.value.exit_code == 5
    with pytest.raises(InputError, match='did you mean "optimize"'):
        study.run(until="optimise")
    study.run(until="optimize")
    project.configure(optimize={"minimize": "mean(cost)", "subject_to": ["std(cost) <= 10"]})
    with pytest.raises(StaleError, match=r'Run: study.run_stage\("optimize"\)'):
        study.table("optimum")
    with pytest.raises(InfeasibleError) as caught:
        study.run(until="pareto")
    assert (caught.value.exit_code, study.results["pareto"]["status"]) == (3, "ran")
    assert study.table("optimum")["_feasible"].tolist() == [False]

    project.write("sim.py", "def simulate(**inputs):\n    raise ValueError('no licence')")
    with pytest.raises(RobustError, match="no licence") as caught:
        study.run()
    assert caught.value.exit_code == 1


def test_it_prints_when_asked(project, capsys):
    study = open_study(project.folder / "study.yaml", verbose=True)
    study.run_stage("design")
    assert "design: running" in capsys.readouterr().err


def test_the_callers_settings_and_threads_do_no_harm(project):
    def solve(name):
        study = open_study(project.folder / "study.yaml", name, SMALL, jobs=1.0)
        with np.errstate(all="raise"):
            return study.run(until="pareto")["pareto"]["frontier"]

    alone, filters = solve("alone"), warnings.filters[:]
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(solve, "ab")) == [alone] * 2
    assert warnings.filters == filters
