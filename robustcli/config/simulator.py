"""The `simulator` section."""

import os
import re
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from robustcli.config.base import (
    AnyCase,
    NotNegative,
    Numeric,
    OneOrMore,
    Positive,
    Section,
    as_list,
    refuse,
)
from robustcli.config.execution import Dask as Dask
from robustcli.config.execution import Execution as Execution
from robustcli.config.values.commands import split_command as split_command
from robustcli.config.values.commands import why_it_needs_a_shell
from robustcli.config.values.tables import NamedTable

_OF_COMMANDS = ("templates", "results", "protocol", "stdin", "env", "exit_codes", "keep")
_OF_FMUS = ("stop_time", "output_interval")


def _check_inside(name: str, key: str) -> None:
    if PurePath(name).anchor or os.path.normpath(name).split(os.sep)[0] in ("..", "."):
        refuse(f'"{name}" must name a file inside the run\'s folder', key)


def _text_or_words(value: Any) -> Any:
    words = value if isinstance(value, list) else [value]
    if value is not None and not all(isinstance(word, str) for word in words):
        refuse("expected text or a list of words; put quotes around it if it holds `: `")
    return value


def formulas_by_name(value: Any) -> Any:
    """A number is a formula too."""
    if not isinstance(value, dict):
        return {} if value is None else value
    return {
        name: repr(text) if type(text) in (int, float) else text for name, text in value.items()
    }


def _compiled(pattern: str, subject: str, key: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        refuse(f"{subject} is no regular expression: {error}", key)


Command = Annotated[str | tuple[str, ...], BeforeValidator(_text_or_words)]
Formulas = Annotated[dict[str, str], BeforeValidator(formulas_by_name)]


class Results(Section):
    file: Annotated[str | tuple[str, ...] | None, BeforeValidator(_text_or_words)] = None
    patterns: dict[str, str] = Field(default={})
    table: str | None = None
    series: Annotated[tuple[str, ...], OneOrMore] = ()
    fail_on: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.files:
            _check_inside(name, "file")
        if self.table is not None:
            _check_inside(self.table, "table")
        for name, pattern in self.patterns.items():
            if (groups := _compiled(pattern, f'that of "{name}"', "patterns").groups) > 1:
                advice = r"bracket only the number, and write brackets of the text as \( and \)"
                refuse(f'that of "{name}" has {groups} groups; {advice}', "patterns")
        taken = set(self.patterns)
        for pattern in self.series:
            if not (names := _compiled(pattern, f'"{pattern}"', "series").groupindex.keys()):
                refuse(rf'"{pattern}" has no named group, such as (?P<y>\S+)', "series")
            if twice := taken & names:
                refuse(f'"{min(twice)}" is named by two patterns', "series")
            taken |= names
        if self.fail_on is not None and _compiled(self.fail_on, "it", "fail_on").search(""):
            refuse("matches an empty text, so every run would fail", "fail_on")
        return self

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else list(self.file or ())


class Simulator(Section):
    python: str | None = None
    command: Annotated[str | tuple[str, ...] | None, BeforeValidator(_text_or_words)] = None
    steps: Annotated[tuple[Command, ...], Field(min_length=1), OneOrMore] | None = None
    fmu: str | None = None
    table: NamedTable | None = None
    parameters: dict[str, Any] = Field(default={})
    inputs: Formulas = Field(default={})
    files: Annotated[tuple[str, ...], OneOrMore] = ()
    version: Annotated[str | None, Field(coerce_numbers_to_str=True)] = None
    timeout: Positive | None = None
    retries: Annotated[int, Field(ge=0, le=100), Numeric] = 0
    retry_wait: Annotated[NotNegative, Field(le=86_400)] | None = None
    on_failure: Annotated[Literal["stop", "skip"], AnyCase] = "stop"
    vectorized: bool = False
    templates: dict[str, str] = Field(default={})
    stdin: str | None = None
    env: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default={})
    exit_codes: Annotated[tuple[Annotated[int, Field(ge=0), Numeric], ...], OneOrMore] = ()
    keep: Annotated[Literal["all", "failed"] | None, AnyCase] = None
    results: Results | None = None
    protocol: Annotated[Literal["dakota"] | None, AnyCase] = None
    stop_time: Positive | None = None
    output_interval: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.python, self.command, self.steps, self.fmu, self.table].count(None) != 4:
            refuse("needs exactly one of `python`, `command`, `steps`, `fmu` and `table`")
        if self.python is not None:
            place, _, function = self.python.rpartition(":")
            if not place or not all(part.isidentifier() for part in function.split(".")):
                refuse("expected file.py:function or package.module:function", "python")
        elif self.vectorized:
            refuse("belongs to a `python` simulator", "vectorized")
        if self.command is not None or self.steps is not None:
            self._check_commands()
        elif misplaced := [key for key in _OF_COMMANDS if getattr(self, key)]:
            refuse("belongs to a `command` simulator", misplaced[0])
        if self.fmu is None and (misplaced := [key for key in _OF_FMUS if getattr(self, key)]):
            refuse("belongs to an `fmu` simulator", misplaced[0])
        if self.table is not None and self.inputs:
            refuse("are for a simulator that makes runs, and a `table` makes none", "inputs")
        return self

    def _check_commands(self) -> None:
        for command in self.steps or as_list(self.command):
            _check_command(command, "steps" if self.steps else "command")
        for name in self.templates:
            _check_inside(name, "templates")
        if self.stdin is not None:
            _check_inside(self.stdin, "stdin")
        if self.steps and self.protocol:
            refuse("is for one driver; give it as `command`", "protocol")
        for name in self.env:
            if not name or "=" in name or "\0" in name + self.env[name]:
                refuse(f'"{name}" cannot be an environment variable', "env")

    @property
    def commands(self) -> list[list[str]]:
        """The words of each step."""
        return [_words(each) for each in self.steps or as_list(self.command)]

    @property
    def words(self) -> list[str]:
        """Of the first step."""
        return next(iter(self.commands), [])


def _words(command: str | tuple[str, ...]) -> list[str]:
    return split_command(command) if isinstance(command, str) else list(command)


def _check_command(command: str | tuple[str, ...], key: str) -> None:
    try:
        words = _words(command)
    except ValueError as error:
        refuse(f"cannot be split into words: {str(error).lower()}", key)
    if not words or not words[0]:
        refuse("is empty" if key == "command" else "has an empty step", key)
    if isinstance(command, str) and (cause := why_it_needs_a_shell(command)):
        refuse(cause, key)
