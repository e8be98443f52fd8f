"""A real one-node Slurm on loopback, for the tests and the benchmark of clusters."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

# For `execution.dask`, so that the scheduler and the workers stay on loopback too.
ON_LOOPBACK = {
    "cluster": "slurm",
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1"],
}
_CONFIG = """\
ClusterName=scratch
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
ReturnToService=2
MessageTimeout=30
KillWait=5
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000 State=UNKNOWN
PartitionName=normal Nodes=ALL Default=YES MaxTime=02:00:00 State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""
# Slurm's daemons listen on the address of the host's name, and no setting names another. And
# it finds no address where loopback is the only network, as it asks with AI_ADDRCONFIG (0x20).
_AS_LOCALHOST = """
int gethostname(char *name, unsigned long size) {
    for (unsigned long at = 0; at < size && at < sizeof "localhost"; at++)
        name[at] = "localhost"[at];
    return 0;
}
struct hints { int flags, family, type, protocol; unsigned size; void *address, *name, *next; };
void *dlsym(void *library, const char *name);
int getaddrinfo(const char *host, const char *port, const struct hints *given, void *found) {
    int (*real)(const char *, const char *, void *, void *) = dlsym((void *)-1, "getaddrinfo");
    struct hints hints = {0};
    if (given) hints = *given;
    hints.flags &= ~0x20;
    return real(host, port, &hints, found);
}
"""


@dataclass(frozen=True)
class Slurm:
    config: Path

    @property
    def environment(self) -> dict[str, str]:
        others = ("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SINFO_")
        kept = {name: value for name, value in os.environ.items() if not name.startswith(others)}
        library = self.config.with_name("localhost.so")
        return kept | {"SLURM_CONF": str(self.config), "LD_PRELOAD": str(library)}

    def __call__(self, *words: str) -> str:
        done = subprocess.run(words, env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{words[0]}: {done.stderr}")
        return done.stdout

    def jobs(self, *states: str) -> list[str]:
        """By default, all that are still in the queue."""
        chosen = [f"--states={','.join(states)}"] if states else []
        return sorted(self("squeue", "--noheader", "--format=%i", *chosen).split(), key=int)

    def clear(self) -> None:
        if jobs := self.jobs():
            self("scancel", "--quiet", *jobs)
        _wait(lambda: not self.jobs())


def _wait(condition: Callable[[], bool], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"Slurm was not ready within {seconds} s")
        time.sleep(0.1)


def _free_ports() -> list[int]:
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in (first, second)]


@contextlib.contextmanager
def _daemon(folder: Path, name: str, *words: str) -> Iterator[psutil.Popen]:
    program = shutil.which(name) or f"/usr/sbin/{name}"
    environment = Slurm(folder / "slurm.conf").environment
    with (folder / "daemons.log").open("a") as log:
        process = psutil.Popen(
            [program, *words], cwd=folder, env=environment, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.Error):
            for each in [*process.children(recursive=True), process]:
                with contextlib.suppress(psutil.Error):
                    each.kill()  # its state is thrown away, and saving it takes seconds
        process.wait()


def _start(folder: Path, stack: contextlib.ExitStack) -> Slurm:
    slurm, ports = Slurm(folder / "slurm.conf"), _free_ports()
    slurm.config.write_text(_CONFIG.format(folder=folder, ports=ports, user=getpass.getuser()))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # slurmd fails to guess it
    (folder / "spool").mkdir()
    (folder / "munge.key").write_bytes(os.urandom(128))
    library = str(folder / "localhost.so")
    compiler = ["gcc", "-shared", "-fPIC", "-xc", "-", "-o", library, "-nostdlib", "-l:libdl.so.2"]
    subprocess.run(compiler, input=_AS_LOCALHOST, text=True, check=True)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    options = ["--foreground", "--force", f"--socket={folder}/munge.socket", *files]
    daemons = [stack.enter_context(_daemon(folder, "munged", *options))]

    def alive() -> bool:
        if any(each.poll() is not None for each in daemons):
            raise RuntimeError(f"Slurm did not start:\n{(folder / 'daemons.log').read_text()}")
        return True

    def listens(port: int) -> bool:
        with contextlib.suppress(psutil.Error):
            return any(each.laddr.port == port for each in daemons[-1].net_connections())
        return False

    _wait(lambda: alive() and (folder / "munge.socket").exists())
    for name, port in zip(("slurmctld", "slurmd"), ports, strict=True):
        daemons.append(stack.enter_context(_daemon(folder, name, "-D")))
        _wait(lambda port=port: alive() and listens(port))
    _wait(lambda: alive() and slurm("sinfo", "-h", "-p", "normal", "-o", "%t").strip() == "idle")
    return slurm


@contextlib.contextmanager
def one_node_slurm() -> Iterator[Slurm]:
    """Jobs run in the partition `normal`, and stay pending in `closed`."""
    for attempts_left in (2, 1, 0):  # another program may take a free port first
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-"))
            try:
                slurm = _start(Path(folder), stack)
            except RuntimeError:
                if attempts_left:
                    continue
                raise
            stack.callback(slurm.clear)
            yield slurm
            return
