import signal
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from project import COUNTING_EOQ, Project

SMALL = {"points": 4, "scenarios": 3}
# Call 6 waits for the file `go`, so a test can act while a run is under way.
WAITING = "import os, subprocess, time\n" + COUNTING_EOQ.replace(
    "    return",
    """\
    if len(open("calls.log").readlines()) == 6:
        child = subprocess.Popen(["sleep", "60"], start_new_session=True)
        with open("pids.tmp", "w") as file:
            file.write(f"{os.getpid()} {child.pid}")
        os.rename("pids.tmp", "pids")
        while not os.path.exists("go"):
            time.sleep(0.02)
        child.kill()
    return""",
)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_until_all_ended(project):
    def ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(ended(int(pid)) for pid in (project.folder / "pids").read_text().split()))


def start_waiting(project):
    project.write("sim.py", WAITING)
    project.configure(design=SMALL)
    project("design")
    process = project.start("simulate")
    wait_for((project.folder / "pids").exists)
    return process


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_stopped_study_leaves_no_process_and_resumes(project, tmp_path, number, code):
    process = start_waiting(project)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    wait_until_all_ended(project)
    assert not (project.runs / "simulations.parquet").exists()
    with next((project.runs / "journal").iterdir()).open("a") as journal:
        journal.write('{"inputs": {"Q": 1')
    assert project("check", "--json").json["to_make"] == 7
    project("simulate")
    assert project.calls == 13  # only the run that was under way is made twice
    assert project("check", "--json").json["to_make"] == 0

    unbroken = Project(tmp_path / "unbroken")
    unbroken.configure(design=SMALL)
    unbroken("run", "--until", "simulate")
    pd.testing.assert_frame_equal(project.table("simulations"), unbroken.table("simulations"))


def test_a_second_writer_is_kept_out(project):
    process = start_waiting(project)
    try:
        assert "in use by another robustcli command" in project("run", code=1).err
        project("status", code=5)
    finally:
        project.write("go", "")
        process.communicate()
    assert process.returncode == 0


def test_a_timeout_ends_the_run_and_its_children(project):
    project.write("sim.py", WAITING)
    project.configure(design=SMALL)
    assert "timeout of 2 s" in project("run", "--set", "simulator.timeout=2", code=1).err
    wait_until_all_ended(project)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero (sim.py:6)"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("os._exit(7)", "ended its process with code 7"),
        ("os.kill(os.getpid(), 11)", "signal 11"),
        ("return {'cost': float('nan')}", '"cost" is nan, not a finite number'),
        ("return None", '"cost" is None'),
        ("return {'Cost': 1}", 'returned no "cost", only: Cost'),
    ],
)
def test_a_failed_run_is_named_and_the_finished_ones_are_kept(project, statement, cause):
    failing = f"    if Q > 30000 and not os.path.exists('mended'):\n        {statement}\n    return"
    project.write("sim.py", "import os, sys\n" + COUNTING_EOQ.replace("    return", failing))
    project.configure(design=SMALL)
    message = project("run", code=1).err
    assert "run 6 (Q = 35000, a = " in message
    assert cause in message
    project.write("mended", "")
    assert project.rerun("--until", "simulate") == (["simulate"], 6)


@pytest.mark.parametrize(
    ("reference", "code", "cause"),
    [
        ("missing.py:simulate", "", "there is no file"),
        ("no_such.module:simulate", "", 'there is no module "no_such.module"'),
        ("sim.py:simulat", COUNTING_EOQ, 'did you mean "simulate"?'),
        ("sim.py:simulate", "def simulate(:", "SyntaxError"),
        ("sim.py:simulate", "import nothing_of_the_kind", "No module named"),
        ("sim.py:simulate", "def simulate(Q, demand): pass", "cannot be called with Q, a, K, c, h"),
    ],
)
def test_check_finds_a_simulator_that_cannot_be_called(project, reference, code, cause):
    project.write("sim.py", code)
    message = project("check", "--set", f"simulator.python={reference}", code=2).err
    assert "simulator.python: " in message
    assert cause in message


@pytest.mark.parametrize("reference", ["models.line:run", "models/line.py:run", "lib/queue.py:run"])
def test_packages_and_sibling_files_with_two_jobs(project, reference):
    body = "def run(Q, a, **_):\n    return RATE * Q + a\n"
    project.write("models/__init__.py", "")
    project.write("models/line.py", "from .rates import RATE\n" + body)
    project.write("lib/queue.py", "from rates import RATE\n" + body)
    for folder in ("models", "lib"):
        project.write(f"{folder}/rates.py", "RATE = 3")
    project.configure(design=SMALL, simulator={"python": reference})
    project("run", "--until", "simulate", "-j", "2")
    runs = project.table("simulations")
    assert runs["cost"].tolist() == (3 * runs["Q"] + runs["a"]).tolist()
    for folder in ("models", "lib"):
        project.write(f"{folder}/rates.py", "RATE = 4")
    assert "rates.py changed" in project("fit", code=5).err


def test_seeds_are_common_to_a_scenario_and_integers_arrive_as_integers(project):
    project.write(
        "sim.py",
        "def simulate(n, a, seed, rng):\n"
        "    return {'cost': len(range(n)), 'given': seed, 'drawn': rng.random()}",
    )
    project.configure(
        decisions={"n": {"low": 1, "high": 4, "type": "integer"}},
        simulator={"python": "sim.py:simulate"},
        outputs=["cost", "given", "drawn"],
        design=SMALL,
    )
    project("run", "--until", "simulate")
    runs = project.table("simulations")
    assert (runs["given"] == runs["_seed"]).all()
    assert runs["drawn"].tolist() == [np.random.default_rng(s).random() for s in runs["_seed"]]
    assert runs.groupby("_scenario")["_seed"].nunique().tolist() == [1, 1, 1]
    assert runs["_seed"].nunique() == 3


@pytest.mark.parametrize(("arguments", "calls"), [("", 0), (", seed", 4)])
def test_a_new_seed_repeats_the_same_inputs_only_for_a_simulator_that_takes_one(
    project, arguments, calls
):
    project.write("sim.py", COUNTING_EOQ.replace("c, h)", f"c, h{arguments})"))
    project.configure(design=SMALL, environment={"a": {"dist": "normal", "mean": 8000, "std": 0}})
    project("run", "--until", "simulate")
    assert project.rerun("--until", "simulate", "--set", "seed=2")[1] == calls
