"""Making runs in local worker processes.

Even one job gets its own process, so a simulator that crashes, exits or hangs loses one run and
no more. The standard pools cannot stop one task, nor tell which one killed a worker.
"""

import contextlib
import math
import multiprocessing
import signal
import time
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait

from robustcli.errors import InputError
from robustcli.simulators.runs import Result, Run, Simulator
from robustcli.simulators.worker import kill_tree, serve

_SECONDS_TO_EXIT = 2.0


class _Worker:
    def __init__(self, simulator: Simulator) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the lock
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(simulator, theirs))
        self.process.start()
        theirs.close()
        self.run: Run | None = None
        self.deadline = math.inf

    def wait_until_loaded(self) -> None:
        try:
            cause = self.connection.recv()
        except (EOFError, ConnectionError):
            cause = f"the simulator {self._ending()} while it was loaded"
        if cause is not None:
            raise InputError(cause)

    def start(self, run: Run, timeout: float | None) -> None:
        self.run, self.deadline = run, time.monotonic() + (timeout or math.inf)
        with contextlib.suppress(ConnectionError):  # `poll` reports the dead process
            self.connection.send(run)

    def poll(self, timeout: float | None) -> Result | None:
        if self.connection.poll():
            with contextlib.suppress(EOFError, ConnectionError):
                result: Result = self.connection.recv()
                return result
        elif self.process.is_alive() and time.monotonic() < self.deadline:
            return None
        elif self.process.is_alive():
            self.stop()
            return Result("timeout", error=f"still running after the timeout of {timeout:g} s")
        return Result("failed", error=f"the simulator {self._ending()}")

    def _ending(self) -> str:
        self.process.join(_SECONDS_TO_EXIT)
        code = self.process.exitcode or 0
        if code < 0:
            return f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return f"ended its process with code {code}"

    def stop(self) -> None:
        self.connection.close()
        if self.run is None:  # let an idle simulator close its files
            self.process.join(_SECONDS_TO_EXIT)
        if self.process.is_alive() and self.process.pid:
            kill_tree(self.process.pid)
        self.process.join()


def make_runs(
    simulator: Simulator,
    runs: Sequence[Run],
    finished: Callable[[Run, Result], None],
    jobs: int = 1,
    timeout: float | None = None,
) -> None:
    """Report each run as it ends. After a failure, those under way finish and no more start.

    With no runs, the simulator is only loaded. InputError says why it cannot be.
    """
    waiting = deque(runs)
    with contextlib.ExitStack() as stack:
        workers = []
        for _ in range(max(1, min(jobs, len(runs)))):
            workers.append(_Worker(simulator))
            stack.callback(workers[-1].stop)
        for worker in workers:
            worker.wait_until_loaded()
        while True:
            for worker in workers:
                if worker.run is None and waiting:
                    worker.start(waiting.popleft(), timeout)
            busy = [(worker, worker.run) for worker in workers if worker.run is not None]
            if not busy:
                return
            # A child of the simulator may keep the pipe open after a crash, so look now and then.
            patience = min(1.0, *(worker.deadline - time.monotonic() for worker, _ in busy))
            wait([worker.connection for worker, _ in busy], max(patience, 0))
            for worker, run in busy:
                if (result := worker.poll(timeout)) is not None:
                    worker.run = None
                    finished(run, result)
                    if result.status != "ok":
                        waiting.clear()
