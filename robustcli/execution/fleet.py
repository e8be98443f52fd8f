"""Keeping a study's jobs in a queue: lost ones are replaced, and hopeless ones end the study."""

import contextlib
import itertools
import math
import shlex
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from robustcli.errors import RobustError
from robustcli.execution.jobqueue import JobSettings, job_of
from robustcli.execution.queues import GONE, SYSTEMS, Phase, State, log_end
from robustcli.execution.warden import QueueError, Warden

_SECONDS_BETWEEN_LISTINGS = 1.0, 30.0  # at first and at most: sites ask not to be polled
_SECONDS_TO_BE_LISTED = 15
_SECONDS_TO_JOIN = 600  # for a job that runs, and has no worker
_SECONDS_OF_TROUBLE = 600  # for which the queue's commands may fail while no job works
_SECONDS_OF_REST = 300  # before jobs that failed are tried again beside those that work
_SECONDS_TO_LEAVE = 20
_MOST_FAULTS = 2  # in a row, in one place
_SHARE_OF_A_FAULT = 0.1  # for a job that was cancelled: seldom its own fault, but not endless
_MOST_FALSE_STARTS = 3  # of a worker, which its nanny would restart without end


@dataclass
class _Job:
    id: str
    name: str
    submitted: float = field(default_factory=time.time)
    state: State = field(default_factory=lambda: State(Phase.WAITING, "submitted"))
    workers: set[str] = field(default_factory=set)
    empty_since: float = field(default_factory=time.monotonic)
    has_run: bool = False
    is_ready: bool = False  # a worker of it took in the simulator
    false_starts: int = 0
    started_runs: bool = False
    ended_runs: bool = False


@dataclass
class _Place:
    """Room for one job, and then for those that replace it."""

    job: _Job | None = None
    faults: float = 0


class Fleet:
    def __init__(self, settings: JobSettings, jobs: int, note: Callable[[str], None]) -> None:
        self.settings, self._note = settings, note
        self._system = SYSTEMS[settings.kind]
        self._environment = settings.environment
        self._places = [_Place() for _ in range(settings.most_jobs(jobs))]
        self._names = (f"robustcli-{number}" for number in itertools.count())
        self._has_submitted = False
        self._changed = self._rested = time.monotonic()
        self._next_listing = self._next_submission = 0.0
        self._troubles: dict[str, float] = {}  # since when each kind of command fails
        self._last_fault = ""
        self._timeouts = 0  # of jobs that ended no run, since a run last ended

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._folder = self.settings.private_folder()
            self._warden = Warden(self.settings.cancel_command, self._folder, self._environment)
            stack.callback(self._warden.close)
            self.security = self.settings.security(self._folder)
            self._cluster = self.settings.cluster(self.security)
            stack.pop_all()
        self.address: str = self._cluster.scheduler_address
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._warden.close()
        finally:
            with contextlib.suppress(Exception):
                self._cluster.close(timeout=_SECONDS_TO_LEAVE)
        if left := self._left_behind():
            command = shlex.join([*self.settings.cancel_command, *left])
            self._say(f"some jobs may still be in the queue; if they stay, run: {command}")

    def _left_behind(self) -> list[str]:
        left, started = [job.id for job in self._jobs], time.monotonic()
        with contextlib.suppress(QueueError):
            while left and (waited := time.monotonic() - started) < _SECONDS_TO_LEAVE:
                time.sleep(0.1 + waited / 4)
                states = self._system.states(self._environment)
                over = (Phase.ENDED, Phase.TAKEN)
                left = [job for job in left if states.get(job, GONE).phase not in over]
        return left

    @property
    def _jobs(self) -> list[_Job]:
        return [place.job for place in self._places if place.job]

    def _say(self, text: str) -> None:
        self._note(f"{self.settings.kind}: {text}")

    def _job_of(self, worker: str) -> _Job | None:
        return next((job for job in self._jobs if worker in job.workers), None)

    def worker_joined(self, worker: str) -> None:
        name = str(getattr(self._cluster.scheduler.workers.get(worker), "name", ""))
        for job in self._jobs:
            if job.name in (name, name.rpartition("-")[0]):  # one of several has a number
                job.workers.add(worker)
                job.state, job.has_run = State(Phase.RUNNING, "running"), True

    def worker_ready(self, worker: str) -> None:
        if job := self._job_of(worker):
            job.is_ready, job.false_starts = True, 0

    def run_started(self, worker: str) -> None:
        if job := self._job_of(worker):
            job.started_runs = True

    def run_ended(self, worker: str) -> None:
        self._timeouts = 0
        if job := self._job_of(worker):
            job.ended_runs = True

    def worker_left(self, worker: str, was_ready: bool) -> None:
        if job := self._job_of(worker):
            job.workers.remove(worker)
            job.false_starts += not was_ready
            job.empty_since = time.monotonic()
            self._expect_news()

    def _expect_news(self) -> None:
        self._changed = time.monotonic()
        self._next_listing = min(self._next_listing, self._changed + _SECONDS_BETWEEN_LISTINGS[0])

    def describe(self) -> str:
        counts = Counter(job.state.words for job in self._jobs)
        states = "; ".join(f"{count} {words}" for words, count in counts.items())
        return f"{self.settings.kind} jobs: {states or 'none'}"

    def tend(self, runs: float) -> None:
        """See what became of the jobs, and keep as many as these runs can use."""
        now = time.monotonic()
        if now >= self._next_listing and not all(job.workers for job in self._jobs):
            self._look()
        if not any(job.workers and job.is_ready for job in self._jobs):
            self._rested = now
            self._give_up_if_hopeless()
        elif now - self._rested > _SECONDS_OF_REST:
            self._rested = now
            for place in self._places:
                place.faults = 0
        wanted = math.ceil(min(runs / self.settings.runs_per_job, len(self._places)))
        for place in self._places:
            is_free = place.job is None and place.faults < _MOST_FAULTS
            if is_free and len(self._jobs) < wanted and now >= self._next_submission:
                self._submit(place)

    def _give_up_if_hopeless(self) -> None:
        starting = any(job.state.phase is Phase.RUNNING for job in self._jobs)
        if not starting and any(place.faults >= _MOST_FAULTS for place in self._places):
            cause = "the jobs end before they can make a run"
            raise RobustError(f"{self.settings.kind}: {cause}; {self._last_fault}")

    def _trouble(self, what: str, error: QueueError) -> None:
        text, now = f"the jobs could not be {what}: {error}", time.monotonic()
        lasting = now - self._troubles.get(what, now) > _SECONDS_OF_TROUBLE
        if not self._has_submitted or (lasting and not any(job.workers for job in self._jobs)):
            raise RobustError(f"{self.settings.kind}: {text}") from error
        if what not in self._troubles:
            self._troubles[what] = now
            self._say(f"{text}; trying again")

    def _submit(self, place: _Place) -> None:
        job = job_of(self._cluster, next(self._names))
        words, script = shlex.split(job.submit_command), job.job_script()
        if not getattr(job, "use_stdin", False):
            (file := self._folder / f"{job.name}.sh").write_text(script)
            words, script = [*words, str(file)], ""
        try:
            place.job = _Job(self._warden.submit(words, script, job.job_id_regexp), job.name)
        except QueueError as error:
            self._next_submission = time.monotonic() + _SECONDS_BETWEEN_LISTINGS[1]
            self._trouble("submitted", error)
        else:
            self._has_submitted = True
            self._troubles.pop("submitted", None)
            self._expect_news()

    def _look(self) -> None:
        shortest, longest = _SECONDS_BETWEEN_LISTINGS
        try:
            states = self._system.states(self._environment)
        except QueueError as error:
            self._next_listing = time.monotonic() + longest
            self._trouble("listed", error)
            return
        now = time.monotonic()
        self._next_listing = now + min(shortest + (now - self._changed) / 5, longest)
        self._troubles.pop("listed", None)
        for place in self._places:
            if (job := place.job) and not job.workers:
                is_new = time.time() - job.submitted < _SECONDS_TO_BE_LISTED
                state = states.get(job.id, job.state if is_new else GONE)
                if job.state.phase is not Phase.RUNNING:
                    job.empty_since = now
                job.has_run |= state.phase is Phase.RUNNING
                job.state = self._judged(job, state) if state.phase is Phase.RUNNING else state
                if job.state.phase in (Phase.STUCK, Phase.TAKEN, Phase.ENDED):
                    self._retire(place, job)

    def _judged(self, job: _Job, running: State) -> State:
        if job.false_starts >= _MOST_FALSE_STARTS * self.settings.processes:
            return State(Phase.STUCK, "its workers die as they start; is `memory` enough?")
        if time.monotonic() - job.empty_since > _SECONDS_TO_JOIN:
            return State(Phase.STUCK, f"it ran for {_SECONDS_TO_JOIN} s with no worker")
        return running

    def _retire(self, place: _Place, job: _Job) -> None:
        phase, kind = job.state.phase, self.settings.kind
        # One that is not listed may only be hidden from us.
        self._warden.release(job.id, cancel=phase is Phase.STUCK or job.state is GONE)
        place.job = None
        news = f"job {job.id} {'is stuck' if phase is Phase.STUCK else 'ended'} ({job.state.words})"
        self._timeouts += "TIMEOUT" in job.state.words and job.started_runs and not job.ended_runs
        if self._timeouts >= _MOST_FAULTS * len(self._places):
            raise RobustError(
                f"{kind}: no run ends within a job's walltime of {self.settings.get('walltime')};"
                " raise execution.dask.walltime. Finished runs are kept"
            )
        if job.is_ready:
            place.faults = 0
        else:
            place.faults += _SHARE_OF_A_FAULT if phase is Phase.TAKEN else 1
            self._last_fault = news
            if job.has_run or phase is Phase.ENDED:
                log = log_end(kind, job.id, self.settings.log_directory, job.submitted)
                self._last_fault += f"\n{log}"
        if place.faults < _MOST_FAULTS:
            self._say(f"{news}; another takes its place")
        elif any(other.workers for other in self._jobs):
            self._say(f"going on with fewer jobs for now; {self._last_fault}")
