"""From the study's settings and the site's jobqueue.yaml to a scheduler and job scripts."""

import os
import re
import shlex
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robustcli.errors import own_warning_filters
from robustcli.execution.connection import (
    ROLES,
    ClusterError,
    certificates,
    library,
    new_certificate,
)

_OURS = ("cluster", "jobs", "n_workers", "security", "wait")  # not for dask-jobqueue
_LEAST_WORKER_BYTES = 200_000_000  # with less, its nanny restarts it without end


class JobSettings:
    """A key of the study comes first, then the site's, then our default."""

    def __init__(self, kind: str, options: Mapping[str, Any], threads: int | None = None) -> None:
        if os.name != "posix":
            raise ClusterError("a queue cannot be reached from Windows; use WSL, or `address`")
        self.kind, self._given = kind, dict(options)
        self._class = getattr(library("dask_jobqueue"), f"{kind.upper()}Cluster")
        self.cancel_command = shlex.split(self._class.job_cls.cancel_command)
        self._section = options.get("config_name", kind)
        # A job inherits this variable, which counts where the study names no threads.
        inherited = os.environ.get("OMP_NUM_THREADS", "")
        self.threads = threads or (int(inherited) if inherited.isdecimal() else 1) or 1
        self.cores = self._count("cores", self.threads)
        if threads and threads > self.cores:
            raise ClusterError(
                f"a job's {self.cores} `cores` cannot hold a run of {threads} execution.threads"
            )
        self.runs_per_job = max(self.cores // self.threads, 1)
        # Every run has its own process anyway. Each worker must have room for whole runs.
        most = min(self._count("processes", 1), self.runs_per_job)
        self.processes = next(n for n in range(most, 0, -1) if self.runs_per_job % n == 0)
        self._scheduler = self._mapping(self._site("scheduler_options")) | self._mapping(
            options.get("scheduler_options")
        )
        self.protocol = self._protocol()

    def _site(self, key: str) -> Any:
        return library("dask").config.get(f"jobqueue.{self._section}.{key}", None)

    def get(self, key: str, default: Any = None) -> Any:
        choices = (self._given.get(key), self._site(key))
        return next((value for value in choices if value is not None), default)

    def _count(self, key: str, default: int) -> int:
        value = self.get(key, default)
        if isinstance(value, bool) or not isinstance(value, int) or value < 1:
            raise ClusterError(f"`{key}` must be a whole number of at least 1, but is {value}")
        return int(value)

    def _lines(self, key: str) -> list[str]:
        """dask-jobqueue would take a single text apart into its letters."""
        value = self.get(key, [])
        return [str(each) for each in (value if isinstance(value, list) else [value])]

    @staticmethod
    def _mapping(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping | None):
            raise ClusterError(f"`scheduler_options` must be keys with values, but is {value}")
        return {str(key).replace("-", "_"): each for key, each in (value or {}).items()}

    def _protocol(self) -> str:
        security = self._given.get("security")
        named = self._given.get("protocol") or self._scheduler.get("protocol")
        protocol = str(named or ("tcp" if security is False else "tls")).removesuffix("://")
        if security is not None and (protocol == "tls") == (security is False):
            raise ClusterError(f"`security` and the protocol {protocol} contradict each other")
        return protocol

    def most_jobs(self, default: int) -> int:
        if self._given.get("n_workers"):  # as dask-jobqueue counts them
            usual = library("distributed.deploy.utils").nprocesses_nthreads(self.cores)[0]
            return -(-self._count("n_workers", 1) // self._count("processes", usual))
        return self._count("jobs", default)

    def private_folder(self) -> Path:
        """For the key, where the nodes can read it and no other user can."""
        shared = os.path.expanduser(os.path.expandvars(self.get("shared_temp_directory", ".")))
        try:
            return Path(tempfile.mkdtemp(prefix=".robustcli-jobs-", dir=shared)).absolute()
        except OSError as error:
            raise ClusterError(
                f"{os.path.abspath(shared)}: {error.strerror}; set `shared_temp_directory` to a"
                " folder that you can write to and the nodes can read"
            ) from error

    def security(self, folder: Path) -> Any:
        if self.protocol != "tls":
            return None
        given = self._given.get("security")
        return certificates(given if isinstance(given, dict) else new_certificate(folder), ROLES)

    def cluster(self, security: Any) -> Any:
        """A dask-jobqueue cluster, with a running scheduler and no jobs."""
        from robustcli.execution.servers import ClosedScheduler, ClosedWorker

        scheduler = {"dashboard_address": None} | self._scheduler | {"protocol": self.protocol}
        if contact := scheduler.get("contact_address"):
            scheduler["contact_address"] = f"{self.protocol}://{contact.rpartition('://')[2]}"
        arguments = self._lines("worker_extra_args") or self._lines("extra")
        if not any("--dashboard" in argument for argument in arguments):
            closed = f"{ClosedWorker.__module__}.{ClosedWorker.__name__}"
            arguments = ["--no-dashboard", "--worker-class", closed, *arguments]
        options = {key: value for key, value in self._given.items() if key not in _OURS}
        for key in ("job_script_prologue", "job_extra_directives", "job_directives_skip"):
            options[key] = self._lines(key)
        options |= {
            "cores": self.cores,
            "processes": self.processes,
            "memory": self.get("memory", "2GB"),
            "python": self.get("python", shlex.quote(sys.executable)),
            "protocol": f"{self.protocol}://",
            "security": security,
            "scheduler_options": scheduler,
            "worker_extra_args": arguments,
        }
        if scheduler["dashboard_address"] is None and not scheduler.get("dashboard"):
            options["scheduler_cls"] = ClosedScheduler
        if logs := self.log_directory:
            options["log_directory"] = logs
        try:
            with own_warning_filters():
                warnings.simplefilter("ignore", FutureWarning)  # of former names, which still work
                if (
                    library("dask.utils").parse_bytes(options["memory"])
                    < _LEAST_WORKER_BYTES * self.processes
                ):
                    least = f"{_LEAST_WORKER_BYTES * self.processes // 10**6}MB"
                    cause = f"`memory` is {options['memory']}, and Dask alone needs {least}"
                    raise ClusterError(f"{cause}; give it with a unit, as in 2GB")
                return self._class(**options)
        except RuntimeError as error:
            raise ClusterError(f"the scheduler cannot start: {error.__cause__ or error}") from error
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            cause = str(error).partition(". Very likely")[0]
            raise ClusterError(f"dask-jobqueue refuses these settings: {cause}") from error

    @property
    def log_directory(self) -> str | None:
        folder = self.get("log_directory")
        return os.path.expanduser(os.path.expandvars(str(folder))) if folder else None

    @property
    def environment(self) -> dict[str, str]:
        """For the queue's commands, which must see our jobs whatever the user's defaults."""
        own = ("SQUEUE_", "SCANCEL_")
        kept = {name: value for name, value in os.environ.items() if not name.startswith(own)}
        directives = " ".join(self._lines("job_extra_directives"))
        if other := re.search(r"(?<!\S)(?:-M ?|--clusters?[= ])(\S+)", directives):
            kept["SLURM_CLUSTERS"] = other[1]
        return kept


def job_of(cluster: Any, name: str) -> Any:
    """A dask-jobqueue job, with those paths quoted that it would leave bare in the script."""
    options = dict(cluster.new_spec["options"])
    if security := options.pop("security"):
        files = security.get_tls_config_for_role("worker")
        options["worker_extra_args"] = options["worker_extra_args"] + [
            f"--tls-{key.replace('_', '-')} {shlex.quote(files[key])}"
            for key in ("ca_file", "cert", "key")
            if files[key]
        ]
    address = cluster.scheduler.contact_address or cluster.scheduler.address
    with own_warning_filters():
        warnings.simplefilter("ignore", FutureWarning)
        job = cluster.job_cls(address, name=name, **options)
    if " " in (logs := job.log_directory or ""):
        job.job_header = job.job_header.replace(f" {logs}/", f' "{logs}"/')
    return job


def queue_cluster(kind: str, options: Mapping[str, Any], threads: int | None = None) -> Any:
    """A dask-jobqueue cluster that has submitted nothing yet."""
    settings = JobSettings(kind, options, threads)
    settings.most_jobs(1)
    folder = tempfile.TemporaryDirectory(prefix="robustcli-")
    cluster = settings.cluster(settings.security(Path(folder.name)))
    cluster.certificate_folder = folder  # which goes when the cluster does
    return cluster
