"""Errors that are the user's to mend, each with its exit code."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum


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


class PoorFitError(RobustError):
    exit_code = Exit.POOR_FIT


class StaleError(RobustError):
    exit_code = Exit.STALE


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely one, or else all of them."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_lower, n=1):
        return f'; did you mean "{by_lower[close[0]]}"?'
    return f"; expected one of: {', '.join(choices)}" if choices else ""
