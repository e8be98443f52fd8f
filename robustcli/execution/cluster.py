"""Making runs on many machines, through Dask."""

import contextlib
import logging
import queue
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, Self

from robustcli.errors import InputError, RobustError
from robustcli.execution import remote
from robustcli.execution.bundle import Bundle
from robustcli.execution.dispatch import Task
from robustcli.simulators.runs import Result

_SECONDS_TO_CONNECT = 5
_SECONDS_BETWEEN_LOOKS = 0.5
_SECONDS_BETWEEN_NOTES = 30
_INSTALL = "needs the extra `cluster`: in robustcli's folder, run pip install '.[cluster]'"


class ClusterError(InputError):
    """The settings of the cluster are at fault, and not the simulator."""


def queue_cluster(kind: str, options: Mapping[str, Any]) -> Any:
    """A dask-jobqueue cluster that has submitted nothing yet."""
    try:
        import dask_jobqueue
    except ImportError as error:
        raise ClusterError(_INSTALL) from error
    settings = {"cores": 1, "memory": "2GB", **options, "n_workers": 0}
    settings.pop("jobs", None)
    settings["scheduler_options"] = {"dashboard_address": None} | options.get(
        "scheduler_options", {}
    )
    try:
        return getattr(dask_jobqueue, f"{kind.upper()}Cluster")(**settings)
    except (TypeError, ValueError, KeyError) as error:
        raise ClusterError(f"dask-jobqueue refuses these settings: {error}") from error


def _close_cluster(cluster: Any) -> None:
    try:
        cluster.close()
    except AssertionError:  # it objects to jobs that were never submitted
        cluster.status = type(cluster.status).closed  # or it would wait for them at exit


class DaskPool:
    def __init__(
        self,
        bundle: Bundle,
        settings: Mapping[str, Any],
        jobs: int,
        timeout: float | None,
        threads: int | None,
        note: Callable[[str], None],
    ) -> None:
        self._bundle, self._settings, self._jobs = bundle, dict(settings), jobs
        self._limits, self._note = (timeout, threads), note
        self._visitor = uuid.uuid4().hex
        self._tasks: dict[Any, Task] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._slots, self._looked, self._noted = 0, 0.0, time.monotonic() - 25
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        try:
            from distributed import Client
        except ImportError as error:
            raise ClusterError(_INSTALL) from error
        self._address = target = self._settings.pop("address", None)
        with contextlib.ExitStack() as stack:
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable(logging.CRITICAL)  # Dask logs tracebacks of what is reported here
            if target is None:
                kind = self._settings.pop("cluster")
                target = queue_cluster(kind, self._settings)
                stack.callback(_close_cluster, target)
                self._address = target.scheduler_address
                self._submit_jobs(kind, target)
            try:
                client = Client(target, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
            except ValueError as error:
                raise ClusterError(f'"{target}" is no address of a scheduler: {error}') from error
            except Exception as error:  # whatever answers on that port may say anything
                cause = f"no Dask scheduler answered within {_SECONDS_TO_CONNECT} s"
                raise RobustError(f"{self._address}: {cause}") from error
            self._client = client
            stack.callback(self._close)
            self._stack = stack.pop_all()
        return self

    def _submit_jobs(self, kind: str, cluster: Any) -> None:
        async def submitted() -> None:
            await cluster
            for job in list(cluster.workers.values()):
                await job  # the cluster only logs a submission that fails

        try:
            workers = self._settings.get("n_workers")
            cluster.scale(workers, jobs=0 if workers else self._settings.get("jobs", self._jobs))
            cluster.sync(submitted)
        except (OSError, RuntimeError, ValueError, ExceptionGroup) as error:
            cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
            raise RobustError(f"{kind}: the jobs could not be submitted: {cause}") from error

    def _close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may be what failed
                self._client.cancel(list(self._tasks))
                self._client.run(remote.leave, self._visitor, on_error="ignore")
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(Exception):
            self._stack.close()

    def load(self) -> None:
        """Each worker loads the simulator with its first run."""

    def _lost(self) -> RobustError:
        return RobustError(f"{self._address}: the Dask scheduler was lost; finished runs are kept")

    def has_room(self) -> bool:
        """No more than the workers can take, so that a stop leaves nothing queued."""
        if time.monotonic() - self._looked > _SECONDS_BETWEEN_LOOKS:
            if self._client.status != "running":
                raise self._lost()
            try:
                self._slots = sum(self._client.nthreads().values())
            except (OSError, AttributeError) as error:
                raise self._lost() from error
            self._looked = time.monotonic()
            if not self._slots and self._looked - self._noted > _SECONDS_BETWEEN_NOTES:
                self._note(f"waiting for a Dask worker to join {self._address}")
                self._noted = self._looked
        return len(self._tasks) < max(self._slots, 1)

    def start(self, task: Task, needy_worker: str | None = None) -> None:
        future = self._client.submit(
            remote.perform,
            self._visitor,
            self._bundle if needy_worker else None,
            task,
            *self._limits,
            key=f"robustcli-{uuid.uuid4().hex}",
            workers=[needy_worker] if needy_worker else None,
            allow_other_workers=bool(needy_worker),
        )
        self._tasks[future] = task
        future.add_done_callback(self._done.put)

    def ended(self) -> list[tuple[Task, list[Result]]]:
        from distributed import KilledWorker

        try:
            future = self._done.get(timeout=_SECONDS_BETWEEN_LOOKS)
        except queue.Empty:
            self.has_room()
            return []
        task = self._tasks.pop(future)
        try:
            reply: remote.Reply = future.result()
        except KilledWorker:
            return [(task, [Result("failed", error="each Dask worker that took this run died")])]
        except BaseException as error:
            if future.cancelled() or self._client.status != "running":
                raise self._lost() from error
            if not isinstance(error, Exception):
                raise
            advice = "the scheduler and the workers need the same robustcli and Python as here"
            raise RobustError(f"{self._address}: a task failed ({error!r}); {advice}") from error
        if reply.refusal:
            raise InputError(f"on the Dask worker {reply.worker}: {reply.refusal}")
        if reply.results is None:
            self.start(task, reply.worker)
            return []
        self._bundle.simulator.keep_logs(task.runs[0], reply.files)
        return [(task, reply.results)]
