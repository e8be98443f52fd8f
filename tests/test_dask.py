"""A real scheduler and two real workers on loopback, started outside the study's folder."""

import contextlib
import itertools
import json
import pickle
import random
import socket
import subprocess
import sys
import zlib
from pathlib import Path

import pandas as pd
import psutil
import pytest
from programs import needs
from project import eoq_cost
from test_command_simulator import COST
from test_python_simulator import SMALL, wait_for, wait_until_all_ended

from robustcli.errors import RobustError
from robustcli.execution.bundle import Bundle
from robustcli.execution.connection import new_certificate

DASK = Path(sys.executable).with_name("dask")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKER = ["worker", "--nthreads", "1", "--local-directory", "."]


@pytest.fixture
def dask(tmp_path):
    """Starts a `dask` command, and ends it after the test."""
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

        yield start


@pytest.fixture
def cluster(dask, tmp_path):
    scheduler = dask("scheduler", "--port", "0")
    workers = [dask(*WORKER), dask(*WORKER, "--no-nanny")]
    file = tmp_path / "cluster" / "scheduler.json"
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    return ["--set", f"execution.dask.address={address}"], scheduler, workers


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
    process = project.start("run", "--until", "simulate", "--quiet", *on_dask)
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


def test_the_only_worker_dies_in_its_first_run_and_a_large_file_travels(project, dask):
    mesh = random.Random(0).randbytes(20_000_000)
    (project.folder / "mesh.dat").write_bytes(mesh)
    pids = project.folder / "pids"
    project.write(
        "sim.py",
        f"""\
import os, time, zlib
def simulate(Q, a):
    if not os.path.exists({str(pids)!r}):
        open({str(pids)!r}, "w").write(str(os.getpid()))
        time.sleep(60)
    return {{"cost": zlib.crc32(open("mesh.dat", "rb").read())}}
""",
    )
    project.configure(
        design=SMALL,
        simulator={"python": "sim.py:simulate", "files": ["mesh.dat"]},
        execution={"dask": {"scheduler_file": "../cluster/scheduler.json"}},
    )
    dask("scheduler", "--port", "0")
    first = dask(*WORKER, "--no-nanny")
    wait_for((project.folder.parent / "cluster" / "scheduler.json").exists)
    process = project.start("run", "--until", "simulate")
    wait_for(pids.exists)
    first.kill()
    dask(*WORKER, "--no-nanny")
    message = process.communicate(timeout=120)[1]
    assert process.returncode == 0, message
    assert set(project.table("simulations")["cost"]) == {zlib.crc32(mesh)}


def test_a_running_scheduler_with_tls(project, dask, tmp_path):
    ours, other = project.folder / "keys", project.folder / "other"
    for folder in (ours, other):
        folder.mkdir()
        new_certificate(folder)
    cert, key = ours / "certificate.pem", ours / "key.pem"
    dask("scheduler", "--port", "0", "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key)
    file = tmp_path / "cluster" / "scheduler.json"
    wait_for(file.exists)

    def error(folder, code):
        cert = f"{folder}/certificate.pem"
        files = {"tls_ca_file": cert, "tls_cert": cert, "tls_key": f"{folder}/key.pem"}
        settings = {"scheduler_file": str(file), "wait": 0.1, "security": folder and files}
        project.configure(execution={"dask": settings})
        return project("run", code=code).err

    assert "no Dask worker was ready within 0.1 s" in error("keys", 1)
    assert "are these the scheduler's certificates?" in error("other", 1)
    assert "needs the certificate files, under `security`" in error(None, 2)


def test_files_are_sent_in_small_messages_and_must_not_change(tmp_path):
    rng, files = random.Random(0), {}
    for name, size in {"a": 7_000_000, "b/c": 9_000_000, "d": 7_000_000, "e": 0}.items():
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(files.setdefault(name, rng.randbytes(size)))
        path.chmod(0o555 if name == "b/c" else 0o644)
    bundle = Bundle.of(None, tmp_path, [tmp_path / name for name in files])
    *parcels, last = bundle.parcels()
    assert max(len(pickle.dumps(each)) for each in [*parcels, last]) < 8_100_000
    for piece in itertools.chain(*parcels):
        piece.write(tmp_path / "far")
    assert last.files == {name: (files[name], 0o644) for name in "ae"}
    copies = tmp_path / "far" / "study"
    assert all((copies / name).read_bytes() == files[name] for name in ("b/c", "d"))
    assert (copies / "b/c").stat().st_mode & 0o777 == 0o555
    (tmp_path / "d").write_bytes(b"edited")
    with pytest.raises(RobustError, match="d: changed while the study ran"):
        list(bundle.parcels())
