"""Progress, notes and warnings, all on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import click

_SECONDS_BETWEEN_LINES = 15.0


@dataclass(frozen=True)
class Terminal:
    quiet: bool = False
    verbose: bool = False

    def note(self, text: str) -> None:
        if not self.quiet:
            click.echo(text, err=True)

    def detail(self, text: str) -> None:
        if self.verbose:
            self.note(text)

    def warn(self, text: str) -> None:
        click.echo(f"warning: {text}", err=True)

    def progress(self, total: int) -> contextlib.AbstractContextManager[Callable[[], None]]:
        return self._bar(total) if sys.stderr.isatty() and not self.quiet else self._lines(total)

    @contextlib.contextmanager
    def _bar(self, total: int) -> Iterator[Callable[[], None]]:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        # By default the time left rests on the last 30 s, in which a slow run may not end.
        console, period = Console(stderr=True), float("inf")
        with Progress(
            *columns, console=console, transient=True, speed_estimate_period=period
        ) as bar:
            task = bar.add_task("runs", total=total)
            yield lambda: bar.advance(task)

    @contextlib.contextmanager
    def _lines(self, total: int) -> Iterator[Callable[[], None]]:
        done = 0
        started = shown = time.monotonic()

        def advance() -> None:
            nonlocal done, shown
            done += 1
            if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
                shown = time.monotonic()
                left = timedelta(seconds=round((shown - started) * max(total - done, 0) / done))
                self.note(f"{done:,} of {total:,} runs made, about {left} left")

        yield advance
