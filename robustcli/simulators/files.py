"""The files that a study's `simulator` section names."""

import os
from fnmatch import fnmatchcase
from pathlib import Path

from robustcli.config.study import Study
from robustcli.simulators.command import INPUTS, Beside
from robustcli.simulators.source import Source, locate
from robustcli.simulators.windows import PROGRAM_SUFFIXES, is_windows


def source_of(study: Study) -> Source:
    try:
        return locate(str(study.config.simulator.python), study.path.parent)
    except FileNotFoundError as error:
        raise study.error(("simulator", "python"), str(error)) from error


def data_files(study: Study) -> list[str]:
    """The files under `files`, with each folder among them opened."""
    found: list[str] = []
    for name in study.config.simulator.files:
        if (path := study.file(name)).is_dir():
            inside = (f for f in path.rglob("*") if f.is_file() and "__pycache__" not in f.parts)
            found += sorted(Path(name, file.relative_to(path)).as_posix() for file in inside)
        else:
            found.append(name)
    return found


def copied_files(study: Study) -> dict[str, str]:
    """By name in a run's folder: a path below the config is kept, and any other is cut short."""
    copies = {}
    for name in data_files(study):
        entry = next(e for e in study.config.simulator.files if Path(name).is_relative_to(e))
        outside = entry.startswith(("..", "~")) or Path(entry).is_absolute()
        target = Path(name).relative_to(Path(entry).parent) if outside else Path(name)
        source = os.path.relpath(study.file(name).resolve(), study.path.parent.resolve())
        copies[target.as_posix()] = source if outside else name
    return copies


def command_words(study: Study, step: int = 0) -> list[str | Beside]:
    """A word that names a file beside the config stands for it, unless each run has its own."""
    options, results = study.config.simulator, study.config.simulator.results
    written = [*results.files, *filter(None, [results.table])] if results else []
    own = {Path(name) for name in (INPUTS, *options.templates, *written)}
    copied = set(map(Path, copied_files(study)))

    def is_result(name: str) -> bool:
        return any("*" in each and fnmatchcase(os.path.normpath(name), each) for each in written)

    def resolved(word: str, is_program: bool) -> str | Beside:
        option, equals, value = word.partition("=")
        for prefix, name in (("", word), *[(option + equals, value)] * word.startswith("-")):
            local = Path(name) in own or (
                not is_program and (Path(name) in copied or is_result(name))
            )
            if not local and not os.path.isabs(name) and os.path.isfile(study.path.parent / name):
                return Beside(name, prefix)
        if is_program and is_windows() and not os.path.isabs(word):
            for name in (word + suffix for suffix in PROGRAM_SUFFIXES):
                if os.path.isfile(study.path.parent / name):
                    return Beside(name)
        return word

    return [resolved(word, at == 0) for at, word in enumerate(options.commands[step])]
