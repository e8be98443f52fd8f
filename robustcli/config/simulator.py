"""The `simulator` section."""

import os
import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from robustcli.config.base import AnyCase, Numeric, OneOrMore, Positive, Section, refuse
from robustcli.config.execution import Dask as Dask
from robustcli.config.execution import Execution as Execution

_SHELL_SIGN = re.compile(r"[0-9]?(>>?|<).*|\|\|?|&&?|;")
_BRACES = re.compile(r"\{\{[^{}]*\}\}")
_OF_COMMANDS = ("templates", "results", "protocol", "stdin")


def split_command(command: str, posix: bool = True) -> list[str]:
    """As a shell would, except that a placeholder is never split. Raises ValueError."""
    kept = _BRACES.findall(command)[::-1]
    words = shlex.split(_BRACES.sub("\0", command), posix=posix)
    return [re.sub("\0", lambda _: kept.pop(), word) for word in words]


def _check_inside(name: str, key: str) -> None:
    if os.path.isabs(name) or os.path.normpath(name).split(os.sep)[0] in ("..", "."):
        refuse(f'"{name}" must name a file inside the run\'s folder', key)


def _text_or_words(value: Any) -> Any:
    words = value if isinstance(value, list) else [value]
    if value is not None and not all(isinstance(word, str) for word in words):
        refuse("expected text or a list of words; put quotes around it if it holds `: `")
    return value


class Results(Section):
    file: str | None = None
    patterns: dict[str, str] = Field(default={})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is not None:
            _check_inside(self.file, "file")
        for name, pattern in self.patterns.items():
            try:
                groups = re.compile(pattern).groups
            except re.error as error:
                refuse(f'that of "{name}" is no regular expression: {error}', "patterns")
            if groups > 1:
                advice = r"bracket only the number, and write brackets of the text as \( and \)"
                refuse(f'that of "{name}" has {groups} groups; {advice}', "patterns")
        return self


class Simulator(Section):
    python: str | None = None
    command: Annotated[str | tuple[str, ...] | None, BeforeValidator(_text_or_words)] = None
    table: str | None = None
    parameters: dict[str, Any] = Field(default={})
    files: Annotated[tuple[str, ...], OneOrMore] = ()
    version: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None
    timeout: Positive | None = None
    retries: Annotated[int, Field(ge=0, le=100), Numeric] = 0
    on_failure: Annotated[Literal["stop", "skip"], AnyCase] = "stop"
    vectorized: bool = False
    templates: dict[str, str] = Field(default={})
    stdin: str | None = None
    results: Results | None = None
    protocol: Annotated[Literal["dakota"] | None, AnyCase] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.python, self.command, self.table].count(None) != 2:
            refuse("needs exactly one of `python`, `command` and `table`")
        if self.python is not None:
            place, _, function = self.python.rpartition(":")
            if not place or not all(part.isidentifier() for part in function.split(".")):
                refuse("expected file.py:function or package.module:function", "python")
        elif self.vectorized:
            refuse("belongs to a `python` simulator", "vectorized")
        if self.command is not None:
            self._check_command()
        elif misplaced := [key for key in _OF_COMMANDS if getattr(self, key)]:
            refuse("belongs to a `command` simulator", misplaced[0])
        return self

    def _check_command(self) -> None:
        try:
            if not self.words or not self.words[0]:
                refuse("is empty", "command")
            unquoted = split_command(self.command, False) if isinstance(self.command, str) else ()
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            refuse(f"cannot be split into words: {str(error).lower()}", "command")
        if sign := next(filter(_SHELL_SIGN.fullmatch, unquoted), None):
            advice = "use `stdin` or `results`, or put the line in a script"
            refuse(f'"{sign}" needs a shell, and none runs the command; {advice}', "command")
        for name in self.templates:
            _check_inside(name, "templates")
        if self.stdin is not None:
            _check_inside(self.stdin, "stdin")

    @property
    def words(self) -> list[str]:
        if isinstance(self.command, str):
            return split_command(self.command)
        return list(self.command or ())
