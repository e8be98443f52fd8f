"""Progress, notes and warnings, all on standard error."""

import contextlib
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import click

WIDTH = 100
_SECONDS_BETWEEN_LINES, _MOST_SECONDS_BETWEEN_LINES = 15.0, 300.0


class Progress:
    """It is called after each run. A search also tells it the `best` so far."""

    def __init__(self, total: int, changed: "Callable[[Progress], None] | None" = None) -> None:
        self._total, self._done, self._changed = total, 0, changed
        self._started = self._latest = time.monotonic()
        self.best = ""

    def __call__(self) -> None:
        self._done, self._latest = self._done + 1, time.monotonic()
        if self._changed is not None:
            self._changed(self)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def __str__(self) -> str:
        text = f"{self._done:,} of {self._total:,} runs made"
        if self._done:
            each = (self._latest - self._started) / self._done
            left = timedelta(seconds=round(each * max(self._total - self._done, 0)))
            text += f", {'up to' if self.best else 'about'} {left} left"  # a search may stop early
        return text + f"; best so far: {self.best}" * bool(self.best)


def _folded(text: str) -> str:
    """Lines end between clauses, so that a search of the log still finds a phrase."""
    lines = []
    for paragraph in text.split("\n"):
        first, *clauses = re.split(r"(?<=[:;,.])(?<!^warning:) ", paragraph)
        lines.append(first)
        for clause in clauses:
            if len(lines[-1]) + 1 + len(clause) <= WIDTH:
                lines[-1] += f" {clause}"
            else:
                lines.append(f"  {clause}")
    return "\n".join(lines)


@dataclass(frozen=True)
class Terminal:
    quiet: bool = False
    verbose: bool = False
    one_screen: bool = False

    def note(self, text: str) -> None:
        if not self.quiet:
            click.echo(text, err=True)

    def detail(self, text: str) -> None:
        if self.verbose:
            self.note(text)

    def warn(self, text: str) -> None:
        text = f"warning: {text}"
        click.echo(_folded(text) if self.one_screen else text, err=True)

    def progress(self, total: int) -> contextlib.AbstractContextManager[Callable[[], None]]:
        return self._bar(total) if sys.stderr.isatty() and not self.quiet else self._lines(total)

    @contextlib.contextmanager
    def _bar(self, total: int) -> Iterator[Callable[[], None]]:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        def text() -> Text:
            return Text(str(progress), no_wrap=True, overflow="ellipsis")

        progress = Progress(total)
        with Live(get_renderable=text, console=Console(stderr=True), transient=True):
            yield progress

    @contextlib.contextmanager
    def _lines(self, total: int) -> Iterator[Callable[[], None]]:
        """They come less and less often, so that a log stays short."""
        due = _SECONDS_BETWEEN_LINES

        def show(progress: Progress) -> None:
            nonlocal due
            if (seconds := progress.seconds) > due:
                due = seconds + min(3 * seconds, _MOST_SECONDS_BETWEEN_LINES)
                self.note(textwrap.shorten(str(progress), WIDTH, placeholder=" ..."))

        yield Progress(total, show)
