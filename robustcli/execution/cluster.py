"""Making runs on many machines, through Dask.

Each errand goes to a worker by name, and comes back here if that worker is lost. Left to itself,
Dask would move it to one that lacks the simulator, or wait for the lost one without end.
"""

import asyncio
import contextlib
import functools
import logging
import math
import operator
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from robustcli.errors import InputError, RobustError
from robustcli.execution import remote
from robustcli.execution.bundle import Bundle, Piece
from robustcli.execution.connection import (
    ClusterError,
    address_in,
    client_security,
    connect,
    library,
)
from robustcli.execution.dispatch import Task
from robustcli.execution.fleet import Fleet
from robustcli.execution.jobqueue import JobSettings, queue_cluster
from robustcli.simulators.runs import Result

__all__ = ["ClusterError", "DaskPool", "check_settings", "queue_cluster"]

_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_TO_ANSWER = 60
_SECONDS_TO_PART = 5
_SECONDS_TO_A_NOTE = 10, 60, 900  # with no worker, with workers, and at most
_SECONDS_FOR_A_WORKER = 3600, 24 * 3600  # of a running scheduler, and from a queue
_MOST_DELIVERIES = 8  # at a time, since each holds a parcel in memory
# A run that is lost as a worker's first had all of a job's time. Any other may have come late.
_MOST_LOSSES, _SHARE_OF_A_LATE_LOSS = 4, 0.25


def check_settings(settings: Mapping[str, Any], threads: int | None) -> None:
    """Raise ClusterError for what is wrong, as far as that shows without a job or a connection."""
    library("distributed")
    if "cluster" in settings:
        with _dask_silenced():
            queue_cluster(settings["cluster"], settings, threads).close()
    else:
        client_security(settings)


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """It logs tracebacks of what is reported here."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


@dataclass
class _Work:
    task: Task
    losses: float = 0


@dataclass
class _Worker:
    address: str
    slots: int
    errands: dict[Any, _Work | None] = field(default_factory=dict)  # None delivers files
    parcels: Iterator[tuple[int, list[Piece] | Bundle]] | None = None
    is_delivered: bool = False  # all is sent, if not yet received
    has_ended_runs: bool = False
    is_leaving: bool = False

    @property
    def is_receiving(self) -> bool:
        return None in self.errands.values()

    @property
    def is_ready(self) -> bool:
        return self.is_delivered and not self.is_receiving


class DaskPool:
    def __init__(
        self,
        bundle: Bundle,
        settings: Mapping[str, Any],
        jobs: int,
        timeout: float | None,
        threads: int | None,
        note: Callable[[str], None],
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self._bundle, self._settings, self._jobs = bundle, dict(settings), jobs
        self._limits, self._threads = (timeout, threads), threads or 1
        self._note, self._warn = note, warn or note
        self._visitor = uuid.uuid4().hex
        self._fleet: Fleet | None = None
        self._workers: dict[str, _Worker] = {}
        self._waiting: deque[_Work] = deque()
        self._ended: list[tuple[Task, list[Result]]] = []
        self._replies: queue.SimpleQueue[tuple[_Worker, Any, Any]] = queue.SimpleQueue()
        self._under_way, self._expected = 0, math.inf
        self._knock: Any = None
        self._looked = self._noted = 0.0
        self._progressed = self._attended = time.monotonic()
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        settings = self._settings
        library("distributed")
        with contextlib.ExitStack() as stack:
            stack.enter_context(_dask_silenced())
            if "cluster" in settings:
                jobs = JobSettings(settings["cluster"], settings, self._limits[1])
                self._fleet = fleet = stack.enter_context(Fleet(jobs, self._jobs, self._note))
                self._address, self._threads = fleet.address, jobs.threads
                if fleet.security is None:
                    self._warn(
                        f"without TLS, anyone who reaches {fleet.address} can run code as you"
                    )
                self._client = connect(self._address, fleet.security, _SECONDS_TO_ANSWER)
            else:
                security, file = client_security(settings), settings.get("scheduler_file")
                self._address = address_in(Path(file)) if file else settings["address"]
                self._client = connect(self._address, security)
            stack.callback(self._close)
            self._stack = stack.pop_all()
        return self

    def _close(self) -> None:
        client = self._client
        if client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may be what failed
                client.cancel(
                    [future for each in self._workers.values() for future in each.errands]
                )
                client.sync(self._part, callback_timeout=_SECONDS_TO_PART)
        with contextlib.suppress(Exception):
            client.close(timeout=2)

    async def _part(self) -> None:
        await self._client.run(remote.leave, self._visitor, on_error="ignore")

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def load(self) -> None:
        """Each worker loads the simulator with its first run."""

    def expect(self, tasks: int) -> None:
        """So that no more jobs are submitted than have work."""
        self._expected = tasks
        self._progressed = self._attended = time.monotonic()

    def has_room(self) -> bool:
        """No more than the workers can take, so that a stop leaves nothing queued."""
        slots = sum(worker.slots for worker in self._workers.values() if worker.is_ready)
        return self._under_way < max(slots, 1)

    def start(self, task: Task, needy_worker: str | None = None) -> None:
        if worker := self._workers.get(needy_worker or ""):
            worker.parcels, worker.is_delivered = None, False
        self._waiting.append(_Work(task))
        self._under_way += 1

    def ended(self) -> list[tuple[Task, list[Result]]]:
        if time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
            self._look()
        self._hand_out()
        with contextlib.suppress(queue.Empty):
            self._take(*self._replies.get(timeout=_SECONDS_BETWEEN_LOOKS))
        ended, self._ended = self._ended, []
        self._under_way -= len(ended)
        self._expected -= len(ended)
        return ended

    def _lost(self) -> RobustError:
        return RobustError(f"{self._address}: the Dask scheduler was lost; finished runs are kept")

    def _look(self) -> None:
        if self._client.status != "running":
            raise self._lost()
        try:
            threads = self._client.sync(
                self._client.scheduler.ncores, callback_timeout=_SECONDS_TO_ANSWER
            )
        except (OSError, AttributeError) as error:
            raise self._lost() from error
        for address in self._workers.keys() - threads.keys():
            self._drop(self._workers.pop(address))
        for address in threads.keys() - self._workers.keys():
            self._workers[address] = _Worker(address, max(threads[address] // self._threads, 1))
            if self._fleet:
                self._fleet.worker_joined(address)
        if self._fleet:
            self._fleet.tend(max(self._expected, self._under_way))
        elif self._workers:
            self._knock = None
        elif self._knock is None:  # a cluster that adapts starts a worker only for a task
            self._knock = self._client.submit(int, key=f"robustcli-{uuid.uuid4().hex}")
        self._looked = time.monotonic()
        self._mind_the_wait(self._looked)

    def _mind_the_wait(self, now: float) -> None:
        jobs = f" ({self._fleet.describe()})" if self._fleet else ""
        most = self._settings.get("wait", _SECONDS_FOR_A_WORKER[self._fleet is not None])
        if any(worker.is_ready for worker in self._workers.values()):
            self._attended = now
        elif now - self._attended > most:
            raise RobustError(
                f"{self._address}: no Dask worker was ready within {most:g} s{jobs}; finished"
                " runs are kept, and execution.dask.wait sets this limit"
            )
        waited, quiet = now - self._progressed, now - max(self._noted, self._progressed)
        shortest, longest = _SECONDS_TO_A_NOTE[bool(self._workers)], _SECONDS_TO_A_NOTE[2]
        if quiet > min(max(shortest, waited / 2), longest):
            self._noted, since = now, timedelta(seconds=round(waited))
            if not self._workers:
                self._note(f"waiting for a Dask worker to join {self._address}{jobs}, for {since}")
            else:
                count = len(self._workers)
                self._note(f"waiting for {count} Dask worker(s) to end a run{jobs}, for {since}")

    def _drop(self, worker: _Worker) -> None:
        self._client.cancel(list(worker.errands))
        if self._fleet:
            self._fleet.worker_left(worker.address, worker.is_ready)
        while worker.errands:
            self._take_back(worker, worker.errands.popitem()[1])

    def _take_back(self, worker: _Worker, work: _Work | None) -> None:
        if work is None:
            return
        work.losses += _SHARE_OF_A_LATE_LOSS if worker.has_ended_runs else 1
        if work.losses < _MOST_LOSSES:
            self._waiting.appendleft(work)
        else:
            cause = "each Dask worker that took this run died; it may need more memory or walltime"
            self._ended.append((work.task, [Result("failed", error=cause)]))

    def _hand_out(self) -> None:
        # The newest worker first: it has the most walltime left.
        workers = [each for each in reversed(self._workers.values()) if not each.is_leaving]
        deliveries = sum(worker.is_receiving for worker in workers)
        for worker in workers:
            is_full = self._bundle.large and deliveries >= _MOST_DELIVERIES
            if not (worker.is_delivered or worker.is_receiving or is_full):
                self._deliver(worker)
                deliveries += 1
        ready = [worker for worker in workers if worker.is_ready]
        while self._waiting and (free := [w for w in ready if len(w.errands) < w.slots]):
            worker, work = min(free, key=lambda each: len(each.errands)), self._waiting.popleft()
            self._send(worker, work, remote.perform, None, work.task, *self._limits)
            if self._fleet:
                self._fleet.run_started(worker.address)

    def _deliver(self, worker: _Worker) -> None:
        worker.parcels = worker.parcels or enumerate(self._bundle.parcels())
        number, parcel = next(worker.parcels)
        self._send(worker, None, remote.receive, number, parcel)
        worker.is_delivered = isinstance(parcel, Bundle)

    def _send(
        self, worker: _Worker, work: _Work | None, function: Callable[..., Any], *arguments: Any
    ) -> None:
        client = self._client
        # As one opaque argument: Dask would search lists and dataclasses for futures.
        errand = functools.partial(function, self._visitor, *arguments)
        try:
            future = client.submit(
                operator.call, errand, key=f"robustcli-{uuid.uuid4().hex}", workers=[worker.address]
            )
        except Exception as error:
            if client.status == "running":
                raise
            raise self._lost() from error
        worker.errands[future] = work

        async def fetch() -> None:
            """Not in the study's thread: the worker may die with the reply in its hands."""
            try:
                reply = await client.gather(future, asynchronous=True)
            except (Exception, asyncio.CancelledError) as error:
                reply = error
            self._replies.put((worker, future, reply))

        client.loop.add_callback(fetch)

    def _take(self, worker: _Worker, future: Any, reply: remote.Reply | BaseException) -> None:
        if future not in worker.errands:
            return  # it was given up with its worker
        work, is_cancelled = worker.errands.pop(future), future.cancelled()
        future.release()
        if isinstance(reply, library("distributed").KilledWorker) or (
            isinstance(reply, remote.Reply) and reply.is_leaving
        ):
            worker.is_leaving = True
            self._take_back(worker, work)
        elif isinstance(reply, BaseException):
            if is_cancelled or isinstance(reply, OSError) or self._client.status != "running":
                raise self._lost() from reply
            advice = "the scheduler and the workers need the same robustcli and Python as here"
            raise RobustError(f"{self._address}: a task failed ({reply!r}); {advice}") from reply
        elif reply.refusal:
            raise InputError(f"on the Dask worker {reply.worker}: {reply.refusal}")
        elif reply.results is None:  # it has forgotten us
            worker.parcels, worker.is_delivered = None, False
            self._waiting.extendleft([work] if work else [])
        elif work is None:
            self._attended = time.monotonic()
            if self._fleet and worker.is_ready:
                self._fleet.worker_ready(worker.address)
        else:
            self._bundle.simulator.keep_logs(work.task.runs[0], reply.files)
            self._ended.append((work.task, reply.results))
            worker.has_ended_runs, self._progressed = True, time.monotonic()
            if self._fleet:
                self._fleet.run_ended(worker.address)
