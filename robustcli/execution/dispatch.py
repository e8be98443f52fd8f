"""Handing runs to a pool of workers: retries, and what happens after a failure."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from robustcli.simulators.runs import Result, Run


@dataclass(frozen=True)
class Task:
    runs: Sequence[Run]  # one, unless the simulator is vectorized
    attempt: int = 0


class Pool(Protocol):
    def has_room(self) -> bool: ...

    def start(self, task: Task) -> None: ...

    def ended(self) -> list[tuple[Task, list[Result]]]:
        """Wait a short while. A task that failed as a whole has a single result."""


def dispatch(
    pool: Pool,
    groups: Iterable[Sequence[Run]],
    finished: Callable[[Sequence[Run], list[Result]], None],
    retries: int = 0,
    keep_going: bool = False,
) -> None:
    """Report runs as they end. Unless `keep_going`, none starts after one has failed for good."""
    fresh, again = map(Task, groups), deque[Task]()
    under_way, stopping = 0, False
    while True:
        while not stopping and pool.has_room():
            task = again.popleft() if again else next(fresh, None)
            if task is None:
                break
            pool.start(task)
            under_way += 1
        if not under_way:
            return
        for task, results in pool.ended():
            under_way -= 1
            runs = task.runs
            if len(results) < len(runs):  # halving finds the runs that are to blame
                half = len(runs) // 2
                again.extendleft(Task(part, task.attempt) for part in (runs[half:], runs[:half]))
                continue
            failed = [at for at, result in enumerate(results) if result.status != "ok"]
            if task.attempt < retries and not all(results[at].is_final for at in failed):
                again.extendleft(Task(runs[at : at + 1], task.attempt + 1) for at in failed[::-1])
                good = [at for at, result in enumerate(results) if result.status == "ok"]
                finished([runs[at] for at in good], [results[at] for at in good])
            else:
                finished(runs, results)
                stopping |= bool(failed) and not keep_going
