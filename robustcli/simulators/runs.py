"""What passes between a stage and a simulator."""

from dataclasses import dataclass, field
from typing import Protocol


@dataclass(frozen=True)
class Run:
    number: int
    inputs: dict[str, float]
    seed: int
    replication: int = 0


@dataclass(frozen=True)
class Result:
    status: str  # ok, failed or timeout
    outputs: dict[str, float] = field(default_factory=dict)
    error: str = ""
    used_seed: bool = False


class Simulator(Protocol):
    """Picklable. It is loaded and called in a worker process."""

    def load(self) -> None:
        """Get ready, or raise InputError with the cause."""

    def __call__(self, run: Run) -> Result: ...
