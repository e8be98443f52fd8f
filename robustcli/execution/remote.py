"""What runs on a Dask worker. Each task gets a local worker process, as it would at home."""

import contextlib
import multiprocessing
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from robustcli.errors import InputError
from robustcli.execution.bundle import Bundle, Piece
from robustcli.execution.dispatch import Task
from robustcli.execution.local import LocalPool
from robustcli.simulators.runs import Result, Simulator

_IDLE_SECONDS = 600.0  # a client that was killed never says goodbye
# A queue ends a job by signalling all its processes, and the simulator may be the first to go.
_SECONDS_TO_TRUST_A_FAILURE = 1.0


@dataclass(frozen=True)
class Reply:
    worker: str
    results: list[Result] | None = None  # None: this worker needs the bundle first
    files: dict[str, bytes] = field(default_factory=dict)  # from the run's folder
    refusal: str = ""
    is_leaving: bool = False  # so the run was cut short, and has not failed


class _Visit:
    """One command's stay on this worker."""

    def __init__(self, scratch: str) -> None:
        self.place = Path(tempfile.mkdtemp(prefix="robustcli-", dir=scratch))
        self.parcels = 0
        self.simulator: Simulator | None = None
        self.idle: list[LocalPool] = []
        self.busy = 0
        self.over = False
        self.timer: threading.Timer | None = None


class _CutShortError(Exception):
    pass


_visits: dict[str, _Visit] = {}
_lock = threading.Lock()


def _worker() -> Any:
    from distributed import get_worker

    return get_worker()


@contextlib.contextmanager
def _visiting(visitor: str) -> Iterator[_Visit]:
    with _lock:
        if visitor not in _visits:
            _visits[visitor] = _Visit(_worker().local_directory)
        visit = _visits[visitor]
        visit.busy += 1
        if visit.timer:
            visit.timer.cancel()
    try:
        yield visit
    finally:
        with _lock:
            visit.busy -= 1
            if not visit.busy:
                visit.timer = threading.Timer(0 if visit.over else _IDLE_SECONDS, leave, [visitor])
                visit.timer.daemon = True
                visit.timer.start()


def receive(visitor: str, number: int, parcel: list[Piece] | Bundle) -> Reply:
    """One of `Bundle.parcels`. If an earlier one is missing, all are asked for again."""
    address = _worker().address
    try:
        with _visiting(visitor) as visit:
            if visit.simulator is None:
                if number > visit.parcels:
                    return Reply(address)
                if isinstance(parcel, Bundle):
                    visit.simulator = parcel.unpack(visit.place)
                else:
                    for piece in parcel:
                        piece.write(visit.place)
                visit.parcels = number + 1
    except InputError as error:
        return Reply(address, refusal=str(error))
    except OSError as error:
        cause = f"the simulator's files cannot be stored in {_worker().local_directory}"
        return Reply(address, refusal=f"{cause}: {error.strerror}; give it a local directory")
    return Reply(address, [])


def perform(
    visitor: str, bundle: Bundle | None, task: Task, timeout: float | None, threads: int | None
) -> Reply:
    address = _worker().address
    multiprocessing.current_process().daemon = False  # or it could not start a process
    if bundle and (reply := receive(visitor, 0, bundle)).refusal:
        return reply
    with _visiting(visitor) as visit:
        if (simulator := visit.simulator) is None:
            return Reply(address)
        with _lock:
            pool = visit.idle.pop() if visit.idle else LocalPool(simulator, 1, timeout, threads)
        try:
            results = _make(visit, pool, task)
            reply = Reply(address, results, simulator.take_logs(task.runs[0]))
        except InputError as error:
            reply = Reply(address, refusal=str(error))
        except _CutShortError:
            return Reply(address, is_leaving=True)
        if reply.results is None or any(result.status == "failed" for result in reply.results):
            time.sleep(_SECONDS_TO_TRUST_A_FAILURE)
            if _is_closing():
                return Reply(address, is_leaving=True)
        return reply


def _is_closing() -> bool:
    return _worker().status.name in ("closing", "closed")


def _make(visit: _Visit, pool: LocalPool, task: Task) -> list[Result]:
    worker = _worker()
    key = worker.get_current_task()
    with contextlib.ExitStack() as stack:
        stack.push(pool)
        pool.start(task)
        while not (ended := pool.ended()):
            # Dask cannot interrupt a task, so this one looks whether anyone still waits for it.
            state = getattr(worker.state.tasks.get(key), "state", "")
            if visit.over or state == "cancelled" or _is_closing():
                raise _CutShortError
        stack.pop_all()
    visit.idle.append(pool)
    return ended[0][1]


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
