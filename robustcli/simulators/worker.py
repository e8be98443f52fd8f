"""The inside of a worker process."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection

import psutil

from robustcli.errors import InputError
from robustcli.simulators.runs import Simulator


def serve(simulator: Simulator, connection: Connection) -> None:
    """Send None when ready, or else the cause. Then answer each run with its result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    os.dup2(2, 1)  # standard output is for results, whatever the simulator prints
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            simulator.load()
        except InputError as error:
            connection.send(str(error))
            return
        connection.send(None)
        while True:
            result = simulator(connection.recv())
            sys.stdout.flush()
            connection.send(result)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    kill_tree(os.getpid())


def kill_tree(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.Error):
                process.kill()
