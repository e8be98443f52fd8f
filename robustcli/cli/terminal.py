"""Progress, notes and warnings, all on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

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
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("simulate", total=total)
            yield lambda: bar.advance(task)

    @contextlib.contextmanager
    def _lines(self, total: int) -> Iterator[Callable[[], None]]:
        done, shown = 0, time.monotonic()

        def advance() -> None:
            nonlocal done, shown
            done += 1
            if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
                self.note(f"simulate: {done:,} of {total:,} runs made")
                shown = time.monotonic()

        yield advance
