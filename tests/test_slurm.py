"""A real Slurm on loopback, with real jobs."""

import contextlib
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import time

import psutil
import pytest
import yaml
from programs import needs
from project import eoq_cost
from test_python_simulator import SMALL

from benchmarks.slurm import ON_LOOPBACK, one_node_slurm
from robustcli.execution.connection import library, new_certificate

pytestmark = needs("gcc", "munged", "sbatch", "slurmctld", "slurmd")
PROGRAM = """\
#!/bin/sh
echo "$SLURM_JOB_ID $OMP_NUM_THREADS $$" >> "$SLURM_SUBMIT_DIR/started"
mkdir "$SLURM_SUBMIT_DIR/job-$SLURM_JOB_ID" || exit 9  # two runs at once
until [ -e "$SLURM_SUBMIT_DIR/go" ]; do sleep 0.1; done
rmdir "$SLURM_SUBMIT_DIR/job-$SLURM_JOB_ID"
echo "$1"
"""


@pytest.fixture(scope="module")
def daemons():
    with one_node_slurm() as running:
        yield running


@pytest.fixture
def slurm(daemons, monkeypatch):
    for name in os.environ.keys() - daemons.environment.keys():
        monkeypatch.delenv(name)
    for name in ("SLURM_CONF", "LD_PRELOAD"):
        monkeypatch.setenv(name, daemons.environment[name])
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    yield daemons
    daemons.clear()


def on_slurm(study, jobs=1, threads=None, **keys):
    execution = {"jobs": jobs, "threads": threads, "dask": ON_LOOPBACK | keys}
    study.configure(design=SMALL, execution=execution)


@contextlib.contextmanager
def running(study, **popen):
    """Gives the command, and a way to wait for a condition while it lives."""

    def until(condition):
        deadline = time.monotonic() + 180
        while not (found := condition()):
            assert process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        return found

    with study.start("run", "--until", "simulate", **popen) as process:
        try:
            yield process, until
        finally:
            process.kill()


def starts(study):
    file = study.folder / "started"
    return [line.split() for line in file.read_text().splitlines()] if file.exists() else []


def ports(process):
    return [each.laddr.port for each in process.net_connections() if each.status == "LISTEN"]


def is_greeted(port, context):
    """A Dask server speaks first, to those whom it accepts."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as plain:
        try:
            if context is None:
                plain.sendall(bytes(64))
                return b"python" in plain.recv(4096)
            with context.wrap_socket(plain) as secured:
                return bool(secured.recv(4096))
        except (ssl.SSLError, ConnectionError):
            return False


def client_context(folder=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if folder:
        context.load_cert_chain(folder / "certificate.pem", folder / "key.pem")
    return context


def test_a_cancelled_job_is_replaced_and_strangers_are_refused(shell, slurm, tmp_path):
    shell.write("sim.sh", PROGRAM)
    shell.configure(simulator={"command": "./sim.sh {{Q}} {{a}}"})
    on_slurm(shell, threads=2, cores=3)
    with running(shell) as (process, until):
        [(job, _, program)] = until(lambda: starts(shell))

        [scheduler] = ports(psutil.Process(process.pid))
        in_job = [
            each
            for each in psutil.Process(int(program)).parents()
            if each.name().startswith("python") and "SLURM_JOB_ID" in each.environ()
        ]
        nanny_and_worker = [port for each in in_job for port in ports(each)]
        assert len(nanny_and_worker) == 2  # and so no web server
        [private] = shell.folder.glob(".robustcli-jobs-*")
        assert private.stat().st_mode & 0o077 == 0
        new_certificate(tmp_path)
        visitors = [client_context(private), client_context(tmp_path), client_context(), None]
        for port in [scheduler, *nanny_and_worker]:
            assert [is_greeted(port, each) for each in visitors] == [True, False, False, False]
        with pytest.raises(OSError, match=r"Timed out|closed"):
            library("distributed").Client(f"tcp://127.0.0.1:{scheduler}", timeout=0.5)

        # As a queue may do it: the program first, and then the rest of the job.
        worker = psutil.Process(int(program)).parent().parent()
        os.kill(int(program), signal.SIGTERM)
        worker.terminate()
        slurm("scancel", job)
        until(lambda: starts(shell)[-1][0] != job)
        shell.write("go", "")
        message = process.communicate(timeout=180)[1]
    assert process.returncode == 0, message
    assert f"job {job} ended (CANCELLED); another takes its place" in message
    runs = shell.table("simulations")
    assert runs["cost"].tolist() == runs["Q"].tolist()
    assert [threads for _, threads, _ in starts(shell)] == ["2"] * (len(runs) + 1)
    assert (slurm.jobs(), private.exists()) == ([], False)


def test_jobs_that_die_at_once_end_the_study_with_their_log(shell, slurm):
    prologue = "no-such-module load python || exit 1"
    on_slurm(shell, jobs=2, job_script_prologue=prologue, log_directory=str(shell.folder / "logs"))
    message = shell("run", code=1).err
    assert "the jobs end before they can make a run" in message
    assert re.search(r"\(FAILED.*\n.*logs/.* ends:\n.*no-such-module: command not found", message)
    assert slurm.jobs() == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"queue": "nowhere"}, "could not be submitted: sbatch: error: invalid partition"),
        ({"walltime": "03:00:00"}, "is stuck (PENDING, PartitionTimeLimit)"),
        ({"queue": "closed", "wait": 1}, "no Dask worker was ready within 1 s (slurm jobs: 1 "),
    ],
)
def test_jobs_that_do_not_start(project, slurm, keys, words):
    on_slurm(project, **keys)
    assert words in project("run", code=1).err
    assert slurm.jobs() == []


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGHUP, 129), (signal.SIGKILL, -9)]
)
def test_a_signal_gives_its_code_and_empties_the_queue(shell, slurm, number, code):
    on_slurm(shell, jobs=3, queue="closed")
    terminal, theirs = os.openpty()
    with running(
        shell,
        start_new_session=True,
        preexec_fn=lambda: (signal.signal(signal.SIGHUP, signal.SIG_DFL), os.dup2(theirs, 2)),
    ) as (process, until):
        until(slurm.jobs)  # so that the signal may fall among the submissions
        if number == signal.SIGHUP:
            os.close(terminal)
        os.killpg(process.pid, number)
        assert process.wait(180) == code
    if number == signal.SIGINT:
        assert b"interrupted; finished runs are kept" in os.read(terminal, 100_000)
    for end in [theirs] if number == signal.SIGHUP else [theirs, terminal]:
        os.close(end)
    deadline = time.monotonic() + 60 * (number == signal.SIGKILL)
    while list(shell.folder.glob(".robustcli-jobs-*")):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert slurm.jobs() == []


def test_the_sites_settings_count_and_the_studys_come_first(shell, slurm, monkeypatch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    site = {"cores": 8, "memory": "12GB", "processes": 4, "queue": "normal"}
    site["scheduler-options"] = {"port": port}
    file = shell.write("site/jobqueue.yaml", yaml.safe_dump({"jobqueue": {"slurm": site}}))
    monkeypatch.setenv("DASK_CONFIG", str(file.parent))
    on_slurm(shell, jobs=50, threads=4, queue="closed")
    with running(shell) as (process, until):
        until(lambda: len(slurm.jobs()) >= 6)  # 12 runs, two to a job
        script = slurm("scontrol", "write", "batch_script", slurm.jobs()[0], "-")
        first = int(slurm.jobs()[0])
        process.terminate()
        assert process.wait(180) == 143
    for words in ["-p closed", "--cpus-per-task=8", "--mem=12G", "--nthreads 4", "--nworkers 2"]:
        assert words in script
    assert f"tls://127.0.0.1:{port}" in script
    assert [int(job) >= first for job in slurm.jobs("all")].count(True) == 6
    assert slurm.jobs() == []


def test_from_a_thread_of_a_python_program_without_tls(project, slurm):
    """In a process of its own, as the trouble lies in importing dask-jobqueue."""
    on_slurm(project, security=False, cores=2)
    code = """\
from concurrent.futures import ThreadPoolExecutor
from robustcli.api import open_study
study = open_study("study.yaml")
ThreadPoolExecutor().submit(study.run, "simulate").result()
print(*study.warnings)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=project.folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "without TLS, anyone who reaches tcp://127.0.0.1" in done.stdout
    runs = project.table("simulations")
    assert runs["cost"].tolist() == pytest.approx(eoq_cost(**runs).tolist())
    assert slurm.jobs() == []
