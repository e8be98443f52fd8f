"""What settles a table that could be read in two ways."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[float | str, ...] | None = None  # if empty, every number is a real one


def hint(file: object, key: str, value: str) -> str:
    """How a message says to give one."""
    return f"name the table as {{file: {getattr(file, 'name', file)}, {key}: {value}}}"
