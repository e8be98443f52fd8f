"""Errors that are the user's to mend, each with its exit code."""

import contextlib
import threading
import warnings
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from enum import IntEnum

_FILTERS = threading.RLock()


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    POOR_FIT = 4
    STALE = 5


class RobustError(Exception):
    """Shown as its message, with no traceback."""

    exit_code = Exit.FAILED


class InputError(RobustError):
    exit_code = Exit.BAD_INPUT


class NoDecisionError(RobustError):
    exit_code = Exit.INFEASIBLE


class InfeasibleError(NoDecisionError):
    """Every stage has run, and the tables hold the least-violating decision."""


class PoorFitError(RobustError):
    exit_code = Exit.POOR_FIT


class UnsettledError(PoorFitError):
    """Every stage has run, and the verdict is not the one that `bootstrap.require` asks."""


class StaleError(RobustError):
    exit_code = Exit.STALE


@contextlib.contextmanager
def as_robust_errors() -> Iterator[None]:
    """What the machine refuses gets a message and an exit code like any other failure."""
    try:
        yield
    except BrokenPipeError:
        raise  # a command whose reader has gone ends quietly
    except OSError as error:
        raise RobustError(f"{error.filename or 'error'}: {error.strerror}") from error
    except MemoryError as error:
        raise RobustError("out of memory; finished runs are kept") from error


@contextlib.contextmanager
def own_warning_filters() -> Iterator[None]:
    """The filters are the whole process's, and two threads would each restore the other's."""
    with _FILTERS, warnings.catch_warnings():
        yield


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely one, or else all of them."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_lower, n=1):
        return f'; did you mean "{by_lower[close[0]]}"?'
    return f"; expected one of: {', '.join(choices)}" if choices else ""
