"""What passes between a stage and a simulator."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, overload

from robustcli.store.series import Packed, Series

_MOST_DOUBLINGS = 6
NO_RESULT = "no result yet"  # the error of a run that is to be made elsewhere


@dataclass(frozen=True)
class Run:
    number: int
    inputs: dict[str, Any]  # numbers, and the texts of categories
    seed: int
    replication: int = 0


@dataclass(frozen=True)
class Batch(Sequence[Run]):
    """Runs held as NumPy columns, since a million objects would fill the memory."""

    numbers: Any
    inputs: dict[str, Any]
    seeds: Any
    replications: Any

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, rows: Any) -> "Batch":
        inputs = {name: column[rows] for name, column in self.inputs.items()}
        return Batch(self.numbers[rows], inputs, self.seeds[rows], self.replications[rows])

    @overload
    def __getitem__(self, row: int) -> Run: ...

    @overload
    def __getitem__(self, row: slice) -> "Batch": ...

    def __getitem__(self, row: int | slice) -> "Run | Batch":
        if isinstance(row, slice):
            return self.take(row)
        inputs = {name: column.item(row) for name, column in self.inputs.items()}
        return Run(
            self.numbers.item(row), inputs, self.seeds.item(row), self.replications.item(row)
        )

    def __iter__(self) -> Iterator[Run]:
        return (self[row] for row in range(len(self)))


@dataclass(frozen=True, slots=True)
class Result:
    status: str  # ok, failed or timeout
    outputs: dict[str, float] = field(default_factory=dict)  # every number that it gave
    error: str = ""
    used_seed: bool = False
    series: Series | Packed | None = None
    # The outputs, where formulas make them. A failure with these is the formulas' alone.
    values: dict[str, float] | None = None
    is_final: bool = False  # another attempt would fail alike
    units: dict[str, str] | None = None  # the word that a program printed after each number


class Simulator(Protocol):
    """Picklable. It is loaded and called in a worker process."""

    def load(self) -> None:
        """Get ready, or raise InputError with the cause."""

    def __call__(self, run: Run) -> Result: ...

    def moved_to(self, folder: Path, work: Path) -> "Simulator":
        """The same, for a copy of the config's folder on another machine."""

    def explained(self, run: Run, result: Result) -> Result:
        """A failure, with whatever the run left behind to explain it."""
        return result

    def pause(self, attempt: int) -> float:
        """The seconds to wait before a retry. The first is attempt 1."""
        return 0.0

    def tidy(self, run: Run) -> None:
        """Remove what is not to be kept of a run that succeeded."""
        return

    def reread(self, run: Run) -> Result | None:
        """At home: the results in what the run left behind, whatever its number was."""
        return None

    def take_logs(self, run: Run) -> dict[str, bytes]:
        """On another machine: what is to go home of a run's files. The rest is removed."""
        return {}

    def keep_logs(self, run: Run, files: Mapping[str, bytes]) -> None:
        """At home: store what `take_logs` gave."""
        return


def doubling(first: float, attempt: int) -> float:
    return first * 2.0 ** min(attempt - 1, _MOST_DOUBLINGS)


def answer(simulator: Simulator, task: Sequence[Run]) -> list[Result]:
    """A result for each run, or a single one if the call failed as a whole."""
    if isinstance(task, Batch) and (call_batch := getattr(simulator, "call_batch", None)):
        return list(call_batch(task))
    return [simulator(run) for run in task]
