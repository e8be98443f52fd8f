"""Collecting what is wrong with a config, so that all of it is reported at once."""

from dataclasses import dataclass, field
from typing import TypeAlias

from robustcli.errors import InputError

Key: TypeAlias = tuple[str | int, ...]
_MOST_SHOWN = 30


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)[1:]


@dataclass
class Issues:
    file: str
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: set[Key] = field(default_factory=set)
    _found: dict[Key, tuple[int, str]] = field(default_factory=dict)
    has_lines: bool = True  # a mapping has none
    overridden_by: str = "--set"

    def _line(self, key: Key) -> int:
        return next(
            (self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), 1
        )

    def place(self, key: Key, line: int | None = None) -> str:
        """As in `study.yaml:7: environment.a.std`."""
        by_option = any(key[: len(each)] == each for each in self.overridden)
        if by_option or (
            key not in self.lines and any(o[: len(key)] == key for o in self.overridden)
        ):
            where = f"{self.file} ({self.overridden_by})"
        else:
            where = self.file + f":{line or self._line(key)}" * self.has_lines
        return f"{where}: {dotted(key)}" if key else where

    def add(self, key: Key, cause: str, line: int | None = None) -> None:
        """The first cause found for a key is the deepest, and the only one kept."""
        slot = key or (line or 0,)
        self._found.setdefault(slot, (line or self._line(key), f"{self.place(key, line)}: {cause}"))

    def has(self, *key: str) -> bool:
        return any(found[: len(key)] == key for found in self._found)

    def error(self) -> InputError:
        messages = [message for _, message in sorted(self._found.values())]
        if len(messages) > _MOST_SHOWN:
            messages[_MOST_SHOWN:] = [f"and {len(messages) - _MOST_SHOWN} more"]
        return InputError("\n".join(messages))
