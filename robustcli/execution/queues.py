"""What each queueing system says of a job, which dask-jobqueue never asks."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from robustcli.execution.warden import QueueError, output_of

_SECONDS_TO_LIST = 30
_LOG_BYTES, _LOG_LINES = 4000, 12
# Slurm's reasons for a job that no waiting will start.
_NEVER = re.compile(r"Partition(Time|Node)Limit|Max\w+PerJob|NeverSatisfied|launch.failed")


class Phase(Enum):
    WAITING = auto()
    RUNNING = auto()
    LEAVING = auto()  # its end is not known yet
    STUCK = auto()  # it stays in the queue, and will never run
    TAKEN = auto()  # ended from outside
    ENDED = auto()


@dataclass(frozen=True)
class State:
    phase: Phase
    words: str  # the queue's own


GONE = State(Phase.ENDED, "no longer in the queue")


@dataclass(frozen=True)
class QueueSystem:
    listing: Sequence[str]  # a command that prints a line for each job, with its id first
    line: str  # its pattern, with the groups job, state, and perhaps reason
    phases: dict[Phase, str]  # patterns of states; any other is waiting
    empty: str = "(?!)"  # the error of a listing with no jobs

    def states(self, environment: Mapping[str, str]) -> dict[str, State]:
        try:
            text = output_of(self.listing, "", _SECONDS_TO_LIST, environment)
        except QueueError as error:
            if re.search(self.empty, str(error)):
                return {}
            raise
        return self.read(text)

    def read(self, text: str) -> dict[str, State]:
        lines = filter(None, (re.match(self.line, line) for line in text.splitlines()))
        return {line["job"]: self._state(line) for line in lines}

    def _state(self, line: re.Match[str]) -> State:
        state, reason = line["state"], line.groupdict().get("reason", "None")
        phases = (phase for phase, states in self.phases.items() if re.fullmatch(states, state))
        phase = next(phases, Phase.WAITING)
        if phase is Phase.WAITING and _NEVER.search(reason):
            phase = Phase.STUCK
        return State(phase, state if reason in ("None", "") else f"{state}, {reason}")


SYSTEMS = {
    "slurm": QueueSystem(
        ["squeue", "--me", "--all", "--noheader", "--states=all", "--format=%i %T %r"],
        r"(?P<job>\d+) (?P<state>\S+) ?(?P<reason>.*)",
        {
            Phase.RUNNING: "RUNNING",
            Phase.LEAVING: "COMPLETING|STAGE_OUT",
            Phase.STUCK: "SPECIAL_EXIT",
            Phase.TAKEN: "CANCELLED|PREEMPTED|NODE_FAIL|BOOT_FAIL|REVOKED",
            Phase.ENDED: "COMPLETED|FAILED|TIMEOUT|OUT_OF_MEMORY|DEADLINE",
        },
    ),
    "pbs": QueueSystem(
        ["qstat"],
        r"(?P<job>\d+)\S*\s.*\s(?P<state>[A-Z])\s+\S+\s*$",
        {Phase.RUNNING: "R", Phase.LEAVING: "E", Phase.ENDED: "C|F"},
    ),
    "sge": QueueSystem(
        ["qstat"],
        r"\s*(?P<job>\d+)(\s+\S+){3}\s+(?P<state>\S+)",
        {Phase.RUNNING: "R?r", Phase.LEAVING: "d.*", Phase.STUCK: "E.*"},
    ),
    "lsf": QueueSystem(
        ["bjobs", "-w"],
        r"(?P<job>\d+)\s+\S+\s+(?P<state>\S+)",
        {Phase.RUNNING: "RUN", Phase.ENDED: "DONE|EXIT|ZOMBI"},
        empty="No unfinished job",
    ),
}


def _logs(kind: str, job: str, folder: str | None, since: float) -> Iterator[Path]:
    if kind == "slurm":  # a directive may have named any file
        with contextlib.suppress(QueueError):
            details = output_of(["scontrol", "show", "job", job], "", _SECONDS_TO_LIST)
            yield from map(Path, re.findall(r"^\s*Std(?:Err|Out)=(.+)$", details, re.M))
    name = re.compile(rf".*(-{job}(\.\d+)?\.(out|err)|\.[eo]{job})|{job}\..*\.(OU|ER)")
    for place in [Path(folder)] if folder else [Path.cwd(), Path.home()]:
        with contextlib.suppress(OSError):
            named = (path for path in sorted(place.iterdir()) if name.fullmatch(path.name))
            yield from (path for path in named if path.stat().st_mtime > since)


def log_end(kind: str, job: str, folder: str | None, submitted: float) -> str:
    """The last lines of a job's logs, indented to follow a message."""
    lines = []
    since = submitted - 600  # ids come round again, and clocks differ
    for path in dict.fromkeys(map(Path.resolve, _logs(kind, job, folder, since))):
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            if end := file.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]:
                shown = ("".join(c if c.isprintable() else " " for c in line) for line in end)
                lines += [f"  {path} ends:", *(f"    {line}" for line in shown)]
    advice = "  It left no log, or an empty one; can the nodes write to this folder?"
    return "\n".join(lines) or advice
