"""A real scheduler and two real workers on loopback, started outside the study's folder."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from programs import needs
from project import eoq_cost
from test_command_simulator import COST
from test_python_simulator import SMALL, wait_for, wait_until_all_ended

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    folder = tmp_path / "cluster"
    folder.mkdir()
    with contextlib.ExitStack() as stack:

        def start(*words):
            words = [DASK, *words, *LOOPBACK, "--scheduler-file", "scheduler.json"]
            process = stack.enter_context(
                subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL)
            )

            @stack.callback
            def stop():
                with contextlib.suppress(psutil.Error):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()

            return process

        scheduler = start("scheduler", "--port", "0")
        options = ["worker", "--nthreads", "1", "--local-directory", folder]
        workers = [start(*options), start(*options, "--no-nanny")]
        file = folder / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield ["--set", f"execution.dask.address={address}"], scheduler, workers


@needs("awk")
def test_a_killed_worker_changes_nothing_and_templates_travel(project, cluster):
    on_dask, _, workers = cluster
    project.write("rates.py", "RATE = 10")
    project.write(
        "sim.py",
        f"""\
import os, time, psutil
from rates import RATE
def simulate(Q, a, K, h, rng, **_):
    if os.getcwd() != {str(project.folder)!r}:
        if psutil.Process().ppid() == {workers[1].pid} and Q > 15000:
            open({str(project.folder / "pids")!r}, "w").write(str(os.getpid()))
            time.sleep(60)
        while Q > 30000 and not os.path.exists({str(project.folder / "pids")!r}):
            time.sleep(0.05)
    return a * K / Q + a * RATE + h * Q / 2 + rng.random()
""",
    )
    project("run", "--until", "simulate", "-r", "local")
    process = project.start("run", "--until", "simulate", *on_dask)
    wait_for((project.folder / "pids").exists)
    workers[1].kill()
    assert process.communicate()[1] == ""
    assert process.returncode == 0
    wait_until_all_ended(project)
    local = pd.read_parquet(project.folder / "local" / "simulations.parquet")
    pd.testing.assert_frame_equal(project.table("simulations"), local, check_exact=True)

    body = 'set -- $(cat deck)\npwd >&2\n[ "$1" = 45000 ] && exit 4\n'
    project.write("bin/sim.sh", f"#!/bin/sh\n{body}{COST}").chmod(0o755)
    project.write("deck.tmpl", "{{Q}} {{a}}")
    simulator = {"command": "bin/sim.sh", "templates": {"deck": "deck.tmpl"}, "on_failure": "skip"}
    project.configure(design=SMALL, simulator=simulator)
    assert "exited with code 4" in project("run", "--until", "simulate", *on_dask).err
    runs = project.table("simulations")[:9]
    assert runs["cost"].tolist() == pytest.approx(eoq_cost(**runs).tolist())
    logs = [path.read_text() for path in (project.runs / "work").glob("*/stderr.log")]
    assert len(logs) == 12
    assert all("/cluster/" in log for log in logs)


def test_a_stop_reaches_the_workers_and_a_lost_scheduler_is_reported(project, cluster):
    on_dask, scheduler, _ = cluster
    pids = project.folder / "pids"
    project.write("sim.sh", f'#!/bin/sh\necho $$ >> "{pids}"\nexec sleep 200').chmod(0o755)
    project.configure(simulator={"command": "./sim.sh"})
    for stop, code in [("terminate", 143), ("kill", -9), (None, 1)]:
        pids.unlink(missing_ok=True)
        process = project.start("run", *on_dask)
        wait_for(pids.exists)
        getattr(process, stop)() if stop else scheduler.kill()
        message = process.communicate()[1]
        assert (process.returncode, "Traceback" in message) == (code, False), message
        wait_until_all_ended(project)
    assert "the Dask scheduler was lost" in message


def test_an_unreachable_scheduler(project):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        message = project("run", "--set", f"execution.dask.address={address}", code=1).err
    assert message == f"{address}: no Dask scheduler answered within 5 s\n"


QUEUE = {"scheduler_options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}}


def test_slurm_through_stand_ins_for_its_commands(shell, monkeypatch):
    start = 'sh "$1" > /dev/null 2>&1 &\necho "Submitted batch job $!"'
    shell.write("bin/sbatch", f'#!/bin/sh\ncp "$1" job.sh\nset -- job.sh\n{start}').chmod(0o755)
    shell.write("bin/scancel", '#!/bin/sh\necho "$1" >> cancelled').chmod(0o755)
    monkeypatch.setenv("PATH", f"{shell.folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    options = {"queue": "short", "worker_extra_args": LOOPBACK, "death_timeout": 10, **QUEUE}
    shell.configure(design=SMALL, execution={"dask": {"cluster": "slurm", **options}})
    shell("run", "--until", "simulate")
    runs = shell.table("simulations")
    assert runs["cost"].tolist() == pytest.approx(eoq_cost(**runs).tolist())
    assert "#SBATCH -p short" in (shell.folder / "job.sh").read_text()
    assert (shell.folder / "cancelled").exists()


@pytest.mark.parametrize("kind", ["pbs", "sge", "lsf"])
def test_a_queue_that_is_not_there(shell, kind, monkeypatch):
    monkeypatch.setenv("PATH", str(shell.folder))
    options = QUEUE | ({"use_stdin": False} if kind == "lsf" else {})
    shell.configure(execution={"dask": {"cluster": kind, **options}})
    assert f"{kind}: the jobs could not be submitted" in shell("run", code=1).err


def test_check_finds_a_misspelt_queue_setting(shell):
    shell.configure(execution={"dask": {"cluster": "slurm", "qeue": "short", **QUEUE}})
    assert "qeue" in shell("check", code=2).err
