"""Making runs in local worker processes.

Even one job gets its own process, so a simulator that crashes, exits or hangs loses one run and
no more. The standard pools cannot stop one task, nor tell which one killed a worker.
"""

import contextlib
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from multiprocessing.connection import wait
from types import ModuleType
from typing import Self

from robustcli.errors import InputError
from robustcli.execution.dispatch import Task
from robustcli.execution.worker import FORK_MARK, HELD_SIGNALS, kill_tree, serve
from robustcli.simulators.runs import Result, Simulator

_SECONDS_TO_EXIT = 2.0
# A child of the simulator may keep the pipe open after a crash, so processes are looked at too.
_SECONDS_BETWEEN_LOOKS = 0.5
_STARTING = threading.Lock()


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """A signal must neither reach a worker that is starting, nor cut short the ending of one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, HELD_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _apart_from_the_caller(mark: str) -> Iterator[None]:
    """Spawning would run the caller's script again in the worker, and fix its start method."""
    with _STARTING:
        script, method = sys.modules["__main__"], multiprocessing.get_start_method(allow_none=True)
        sys.modules["__main__"] = ModuleType("__main__")
        os.environ[FORK_MARK] = mark
        try:
            yield
        finally:
            del os.environ[FORK_MARK]
            sys.modules["__main__"] = script
            multiprocessing.set_start_method(method, force=True)


def _describe_exit(code: int) -> str:
    if code < 0:
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"
    return f"ended its process with code {code}"


class _Worker:
    def __init__(self, simulator: Simulator, threads: int | None) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the lock
        self.connection, theirs = context.Pipe()
        self._mark = os.urandom(12).hex()
        arguments = (pickle.dumps(simulator), theirs, self._mark, threads)
        self.process = context.Process(target=serve, args=arguments)
        with _apart_from_the_caller(self._mark):
            self.process.start()
        theirs.close()
        self.loaded = False
        self.task: Task | None = None
        self.deadline = math.inf

    def wait_until_loaded(self) -> None:
        try:
            cause = self.connection.recv()
        except (EOFError, ConnectionError):
            cause = f"the simulator {self._ending()} while it was loaded"
        if cause is not None:
            raise InputError(cause)
        self.loaded = True

    def start(self, task: Task, timeout: float | None, pause: float = 0.0) -> None:
        if not self.loaded:
            self.wait_until_loaded()
        self.task, self.deadline = task, time.monotonic() + pause + (timeout or math.inf)
        with contextlib.suppress(ConnectionError):  # `poll` reports the dead process
            if pause:
                self.connection.send(pause)
            self.connection.send(task.runs)

    def poll(self, has_news: bool, timeout: float | None) -> list[Result] | None:
        """The task's results once it has ended. `task` stays set if the process is lost."""
        if has_news:
            with contextlib.suppress(EOFError, ConnectionError):
                results: list[Result] = self.connection.recv()
                self.task = None
                return results
        elif self.connection.poll() or (
            self.process.is_alive() and time.monotonic() < self.deadline
        ):
            return None
        elif self.process.is_alive():
            return [Result("timeout", error=f"still running after the timeout of {timeout:g} s")]
        return [Result("failed", error=f"the simulator {self._ending()}")]

    def _ending(self) -> str:
        self.process.join(_SECONDS_TO_EXIT)
        return _describe_exit(self.process.exitcode or 0)

    def stop(self, gently: bool = False) -> None:
        self.connection.close()
        if gently and self.task is None and self.loaded:  # let an idle simulator close its files
            self.process.join(_SECONDS_TO_EXIT)
        with _signals_held():  # also a run that succeeded may have left a process behind
            kill_tree(self.process.pid or 0, self._mark)
            self.process.join()


class LocalPool:
    """`ready` workers load side by side, and others when needed. InputError says why one cannot."""

    def __init__(
        self,
        simulator: Simulator,
        jobs: int,
        timeout: float | None,
        threads: int | None = None,
        ready: int = 1,
    ) -> None:
        self._ready = min(ready, jobs)
        self._simulator, self._jobs = simulator, jobs
        self._timeout, self._threads = timeout, threads
        self._workers: list[_Worker] = []

    def __enter__(self) -> Self:
        if os.name == "posix":  # its helper would lift the hold on signals if started later
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()
        for _ in range(self._ready):
            self._add_worker()
        return self

    def _add_worker(self) -> _Worker:
        with _signals_held():
            self._workers.append(_Worker(self._simulator, self._threads))
        return self._workers[-1]

    def __exit__(self, kind: type | None, *_: object) -> None:
        with _signals_held():
            while self._workers:
                self._workers.pop().stop(gently=kind is None)

    def load(self) -> None:
        if not self._workers[0].loaded:
            self._workers[0].wait_until_loaded()

    def has_room(self) -> bool:
        return sum(worker.task is not None for worker in self._workers) < self._jobs

    def start(self, task: Task) -> None:
        idle = (worker for worker in self._workers if worker.task is None)
        # A retry holds its worker while it waits, as a new run would meet the same shortage.
        pause = self._simulator.pause(task.attempt) if task.attempt else 0.0
        (next(idle, None) or self._add_worker()).start(task, self._timeout, pause)

    def ended(self) -> list[tuple[Task, list[Result]]]:
        busy = [(worker, worker.task) for worker in self._workers if worker.task is not None]
        now = time.monotonic()
        patience = min(_SECONDS_BETWEEN_LOOKS, *(worker.deadline - now for worker, _ in busy))
        ready = wait([worker.connection for worker, _ in busy], max(patience, 0))
        found = []
        for worker, task in busy:
            if (results := worker.poll(worker.connection in ready, self._timeout)) is not None:
                found.append((task, results))
                if worker.task is not None:
                    worker.stop()
                    self._workers.remove(worker)
        return found
