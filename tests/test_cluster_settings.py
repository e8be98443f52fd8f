"""What can be said of a cluster with no job running."""

import errno
import subprocess

import pytest
from programs import needs
from test_python_simulator import wait_for

from robustcli.execution.queues import SYSTEMS, Phase

QUEUE = {"cluster": "slurm", "scheduler_options": {"host": "127.0.0.1"}}
NO_KEYS = {"tls_ca_file": "sim.py", "tls_cert": "sim.py"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"security": "yes please"}, "expected true, false, or the certificate files"),
        ({"security": {"tls_cafile": "ca.pem"}}, 'did you mean "tls_ca_file"?'),
        ({"security": {"tls_ca_file": "ca.pem"}}, "tls_ca_file: there is no file"),
        ({"security": {"tls_ca_file": "sim.py"}}, "security needs tls_client_cert"),
        ({"security": NO_KEYS}, "sim.py: expected certificates in PEM"),
        ({"security": True, "protocol": "tcp://"}, "contradict each other"),
        ({"cores": 1}, "1 `cores` cannot hold a run of 2 execution.threads"),
        ({"cores": "many"}, "`cores` must be a whole number"),
        ({"memory": "plenty"}, "dask-jobqueue refuses these settings"),
        ({"memory": 8}, "`memory` is 8, and Dask alone needs 200MB"),
        ({"qeue": "short"}, "qeue"),
        ({"scheduler_options": 5}, "must be keys with values"),
        ({"shared_temp_directory": "nowhere"}, "set `shared_temp_directory`"),
        ({"scheduler_file": "scheduler.json"}, "exactly one of"),
    ],
)
def test_a_bad_setting(project, keys, words):
    project.configure(execution={"threads": 2, "dask": QUEUE | keys})
    message = project("run", code=2).err
    assert words in message
    assert message.startswith("study.yaml:")
    assert not list(project.folder.glob(".robustcli-*"))


def test_check_finds_a_misspelt_queue_setting(project):
    project.configure(execution={"dask": QUEUE | {"qeue": "short"}})
    assert "qeue" in project("check", code=2).err


@pytest.mark.parametrize("kind", ["pbs", "sge", "lsf"])
def test_a_queue_that_is_not_there(project, kind, monkeypatch):
    monkeypatch.setenv("PATH", str(project.folder))
    project.configure(execution={"dask": QUEUE | {"cluster": kind}})
    assert f"{kind}: the jobs could not be submitted" in project("run", code=1).err


LISTINGS = {
    "pbs": """\
Job id            Name             User              Time Use S Queue
----------------  ---------------- ----------------  -------- - -----
11.head           dask-worker      ann               00:00:12 R workq
12.head           dask-worker      ann                      0 Q workq
13.head           dask-worker      ann               00:01:00 C workq
""",
    "sge": """\
job-ID  prior   name       user   state submit/start at     queue        slots ja-task-ID
------------------------------------------------------------------------------------------
     11 0.55500 dask-worke ann    r     03/02/2026 10:00:01 all.q@node1      1
     12 0.00000 dask-worke ann    qw    03/02/2026 10:00:00                  1
     13 0.00000 dask-worke ann    Eqw   03/02/2026 10:00:00                  1
""",
    "lsf": """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME    SUBMIT_TIME
11      ann     RUN   normal     head        node1       dask-worker Mar  2 10:00
12      ann     PEND  normal     head           -        dask-worker Mar  2 10:00
13      ann     EXIT  normal     head        node1       dask-worker Mar  2 10:00
""",
}


@pytest.mark.parametrize("kind", LISTINGS)
def test_the_listings_of_other_queues(kind):
    phases = {job: state.phase for job, state in SYSTEMS[kind].read(LISTINGS[kind]).items()}
    over = Phase.STUCK if kind == "sge" else Phase.ENDED
    assert phases == {"11": Phase.RUNNING, "12": Phase.WAITING, "13": over}


NO_FLOCK = """
int *__errno_location(void);
int flock(int file, int operation) { *__errno_location() = ERROR; return -1; }
int gethostname(char *name, unsigned long size) { name[0] = NODE; name[1] = 0; return 0; }
"""


@needs("gcc")
@pytest.mark.parametrize(
    ("error", "name"), [(errno.ENOSYS, ".lock"), (errno.ENOLCK, ".lock-owner")]
)
def test_a_lock_left_by_another_node_where_there_is_no_flock(
    shell, monkeypatch, error, name, tmp_path
):
    def move_to(node):
        library = tmp_path / f"{node}.so"
        options = ["-shared", "-fPIC", "-nostdlib", f"-DERROR={error}", f"-DNODE='{node}'"]
        subprocess.run(["gcc", *options, "-xc", "-", "-o", library], input=NO_FLOCK, text=True)
        monkeypatch.setenv("LD_PRELOAD", str(library))

    shell.write("sim.sh", '#!/bin/sh\n: > "$(dirname "$0")/started"\nexec sleep 60')
    shell.configure(simulator={"command": "./sim.sh"})
    move_to("a")
    with shell.start("run") as process:
        wait_for((shell.folder / "started").exists)
        process.kill()
    move_to("b")
    message = shell("design", "--force", code=1).err
    assert message.startswith("runs/study: in use by another robustcli command")
    assert f"process {process.pid} on a." in message
    assert message.endswith(f"remove runs/study/{name}\n")
    (shell.runs / name).unlink()
    assert shell("design", "--force").err == ""
