"""What runs on a Dask worker. Each task gets a local worker process, as it would at home."""

import contextlib
import multiprocessing
import shutil
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path

from robustcli.errors import InputError
from robustcli.execution.bundle import Bundle
from robustcli.execution.dispatch import Task
from robustcli.execution.local import LocalPool
from robustcli.simulators.runs import Result

_IDLE_SECONDS = 120.0  # a client that was killed never says goodbye


@dataclass(frozen=True)
class Reply:
    worker: str
    results: list[Result] | None = None  # None: this worker needs the bundle first
    files: dict[str, bytes] = field(default_factory=dict)  # from the run's folder
    refusal: str = ""


class _Visit:
    """One command's stay on this worker."""

    def __init__(self, bundle: Bundle, scratch: str) -> None:
        self.place = Path(tempfile.mkdtemp(prefix="robustcli-", dir=scratch))
        self.simulator = bundle.unpack(self.place)
        self.idle: list[LocalPool] = []
        self.busy = 0
        self.over = False
        self.timer: threading.Timer | None = None


_visits: dict[str, _Visit] = {}
_lock = threading.Lock()


def perform(
    visitor: str, bundle: Bundle | None, task: Task, timeout: float | None, threads: int | None
) -> Reply:
    from distributed import get_worker

    worker = get_worker()
    multiprocessing.current_process().daemon = False  # or it could not start a process
    try:
        with _lock:
            if visitor not in _visits:
                if bundle is None:
                    return Reply(worker.address)
                _visits[visitor] = _Visit(bundle, worker.local_directory)
            visit = _visits[visitor]
            visit.busy += 1
            pool = visit.idle.pop() if visit.idle else None
            if visit.timer:
                visit.timer.cancel()
        try:
            results = _make(visit, pool or LocalPool(visit.simulator, 1, timeout, threads), task)
            return Reply(worker.address, results, visit.simulator.take_logs(task.runs[0]))
        finally:
            _release(visitor, visit)
    except InputError as error:
        return Reply(worker.address, refusal=str(error))


def _make(visit: _Visit, pool: LocalPool, task: Task) -> list[Result]:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()
    with contextlib.ExitStack() as stack:
        stack.push(pool)
        pool.start(task)
        while not (ended := pool.ended()):
            # Dask cannot interrupt a task, so this one looks whether anyone still waits for it.
            state = getattr(worker.state.tasks.get(key), "state", "")
            if visit.over or state == "cancelled" or worker.status.name in ("closing", "closed"):
                raise InputError("the run was cancelled")
        stack.pop_all()
    visit.idle.append(pool)
    return ended[0][1]


def _release(visitor: str, visit: _Visit) -> None:
    with _lock:
        visit.busy -= 1
        if not visit.busy:
            visit.timer = threading.Timer(0 if visit.over else _IDLE_SECONDS, leave, [visitor])
            visit.timer.daemon = True
            visit.timer.start()


def leave(visitor: str) -> None:
    """End the visitor's processes and remove its files, once its tasks have stopped."""
    with _lock:
        if (visit := _visits.get(visitor)) is None:
            return
        visit.over = True
        if visit.busy:
            return
        del _visits[visitor]
    for pool in visit.idle:
        pool.__exit__(None)
    shutil.rmtree(visit.place, ignore_errors=True)
