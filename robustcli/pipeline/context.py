"""What a stage is given, and what it gives back."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from robustcli.config.study import Study
from robustcli.errors import Exit
from robustcli.store.run_directory import RunDirectory

if TYPE_CHECKING:
    import pandas as pd


class Reporter(Protocol):
    def note(self, text: str) -> None: ...

    def detail(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, total: int) -> AbstractContextManager[Callable[[], None]]:
        """Gives a function to call after each simulator run."""


@dataclass(frozen=True)
class Context:
    study: Study
    directory: RunDirectory
    reporter: Reporter
    arguments: str  # the config and options as typed, for messages that name a command
    jobs: int = 1
    repeat_runs: bool = False
    restart_search: bool = False
    retry_failed: bool = False
    results_from: Path | None = None
    makes_runs: bool = True  # not when results are brought in by `refine --from`
    change: str = ""  # that made the running stage stale
    shared: dict[str, Any] = field(default_factory=dict)  # work that a command's stages all need

    def command(self, name: str, options: str = "") -> str:
        return f"robustcli {name} {self.arguments} {options}".strip()


@dataclass(frozen=True)
class Outcome:
    tables: "dict[str, pd.DataFrame]"
    summary: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    exit_code: Exit = Exit.DONE
    this_time: dict[str, Any] = field(default_factory=dict)  # reported, but not stored
