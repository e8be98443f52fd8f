"""The inside of a worker process, and how to end one with all that it started."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from robustcli.errors import InputError
from robustcli.simulators.runs import Run, Simulator, answer

# Every descendant inherits this variable, so it is found even after it left the process tree.
_MARK = "ROBUSTCLI_WORKER"
# A fork shows others only the variables with which the worker was started, so it needs its own.
FORK_MARK = "ROBUSTCLI_WORKER_AT_START"
HELD_SIGNALS = {
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
}
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def serve(
    simulator: Simulator | bytes, connection: Connection, mark: str = "", threads: int | None = None
) -> None:
    """Send None when ready, or else the cause. Then answer each run or task with its results.
    A number is the seconds to wait.

    A pickled simulator is unpacked only after the threads are capped, as it may load NumPy.
    """
    if hasattr(os, "setsid"):
        # Only the parent hears Ctrl-C: a program that did might print half a result and exit 0.
        os.setsid()
    signal.signal(signal.SIGINT, lambda number, frame: None)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, HELD_SIGNALS)
    os.dup2(2, 1)  # standard output is for results, whatever the simulator prints
    os.environ[_MARK] = mark
    os.environ.pop(FORK_MARK, None)
    _cap_threads(threads)
    parent, pid = multiprocessing.parent_process(), os.getpid()
    assert parent is not None
    watcher = threading.Thread(target=_end_with, args=(parent, mark), daemon=True)
    watcher.start()
    _become_main_process()
    loaded: Simulator = pickle.loads(simulator) if isinstance(simulator, bytes) else simulator
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            loaded.load()
        except InputError as error:
            connection.send(str(error))
            return
        connection.send(None)
        while True:
            if isinstance(task := connection.recv(), float):
                time.sleep(task)
                continue
            results = loaded(task) if isinstance(task, Run) else answer(loaded, task)
            sys.stdout.flush()
            if os.getpid() != pid:  # a fork of the simulator has returned too
                return
            connection.send(results)
    if not parent.is_alive():
        watcher.join()  # leaving now would cut its work short


def _become_main_process() -> None:
    """The simulator's own multiprocessing finds what it would in plain Python.

    That is a start method that is still to choose, and no parent. The latter has no public setter.
    """
    multiprocessing.set_start_method(None, force=True)
    state = vars(multiprocessing.process)
    state["_parent_process"] = None
    vars(multiprocessing.current_process()).update(_name="MainProcess", _identity=())


def _cap_threads(threads: int | None) -> None:
    """The default does not follow the number of jobs: threaded sums round differently."""
    asked = os.environ.get("OMP_NUM_THREADS", "1")
    for name in _THREAD_VARIABLES:
        os.environ[name] = str(threads or os.environ.get(name, asked))
    if "numpy" in sys.modules and os.environ["OPENBLAS_NUM_THREADS"].isdecimal():
        from threadpoolctl import threadpool_limits

        threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"]))


def _end_with(parent: BaseProcess, mark: str) -> None:
    parent.join()
    kill_tree(os.getpid(), mark)


def kill_tree(pid: int, mark: str = "") -> None:
    """End a process, its descendants, and every orphan that has its session or its mark."""
    import psutil

    def is_of_worker(process: psutil.Process) -> bool:
        if hasattr(os, "getsid") and os.getsid(process.pid) == pid:
            return True
        variables = process.environ()
        if variables.get(FORK_MARK) == mark:  # so has whatever another thread started meanwhile
            return "--multiprocessing-fork" in process.cmdline()
        return bool(variables.get(_MARK) == mark)

    def family() -> set[psutil.Process]:
        found = set()
        with contextlib.suppress(psutil.Error):
            found.update(psutil.Process(pid).children(recursive=True))
        for process in psutil.process_iter() if mark else ():
            with contextlib.suppress(psutil.Error, OSError):
                if process.pid != pid and is_of_worker(process):
                    found.add(process)
        return found

    # Stopped first and killed afterwards, so that none starts another in between.
    with contextlib.suppress(psutil.Error):
        if pid != os.getpid():
            psutil.Process(pid).suspend()
    stopped: set[psutil.Process] = set()
    while running := family() - stopped:
        stopped |= running
        for process in running:
            with contextlib.suppress(psutil.Error):
                process.suspend()
    with contextlib.suppress(psutil.Error):
        for process in stopped:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.Process(pid).kill()
