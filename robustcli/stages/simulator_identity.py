"""When two simulators count as the same, so that one's runs serve the other."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustcli.config.study import Study
from robustcli.simulators.source import Source, locate
from robustcli.store.provenance import hash_file, hash_json

if TYPE_CHECKING:
    from robustcli.simulators.command import Beside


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


def command_words(study: Study) -> "list[str | Beside]":
    """A word that names a file beside the config stands for it, unless each run has its own."""
    from robustcli.simulators.command import INPUTS, Beside

    options = study.config.simulator
    results = [options.results.file] if options.results and options.results.file else []
    own = {Path(name) for name in (INPUTS, *options.templates, *results)}
    copied = set(map(Path, copied_files(study)))

    def resolved(word: str, is_program: bool) -> str | Beside:
        option, equals, value = word.partition("=")
        for prefix, name in (("", word), *[(option + equals, value)] * word.startswith("-")):
            local = Path(name) in own or (Path(name) in copied and not is_program)
            if not local and not os.path.isabs(name) and os.path.isfile(study.path.parent / name):
                return Beside(name, prefix)
        return word

    return [resolved(word, at == 0) for at, word in enumerate(options.words)]


def code_files(study: Study) -> dict[str, Path]:
    """The simulator's own files by name, with the local modules that Python code imports."""
    if study.config.simulator.python is not None:
        return source_of(study).files()
    found = {}
    folder = study.path.parent.resolve()
    for word in command_words(study) if study.config.simulator.command else ():
        if not isinstance(word, str):
            found[Path(word.path).as_posix()] = folder / word.path
            if word.path.endswith(".py"):
                found |= locate(f"{word.path}:main", folder).files()
    return found


def code_hashes(study: Study) -> dict[str, str]:
    return {label: hash_file(file) for label, file in code_files(study).items()}


def _hashes(study: Study, key: str, names: list[str]) -> dict[str, str]:
    for name in names:
        if not study.file(name).is_file():
            raise study.error(("simulator", key), f"there is no file {study.file(name)}")
    return {name: hash_file(study.file(name)) for name in names}


def data_hashes(study: Study) -> dict[str, str]:
    templates = list(study.config.simulator.templates.values())
    return _hashes(study, "files", data_files(study)) | _hashes(study, "templates", templates)


def table_hash(study: Study) -> dict[str, str]:
    table = study.config.simulator.table
    return _hashes(study, "table", [] if table is None else [table])


def history_hashes(study: Study) -> dict[str, str]:
    for factor, name in study.history_files.items():
        if not study.file(name).is_file():
            raise study.error(
                (*study.key_of(factor), "data"), f"there is no file {study.file(name)}"
            )
    return {name: hash_file(study.file(name)) for name in study.history_files.values()}


def dakota_order(study: Study) -> dict[str, Any]:
    """A Dakota driver may go by position, so here the order of the config's names counts."""
    options = study.config.simulator
    if options.protocol != "dakota":
        return {}
    return {"the order of names": [*study.inputs, *options.parameters, *study.config.outputs]}


def _identity(study: Study, version: str | None) -> dict[str, Any]:
    options = study.config.simulator
    called: Any = source_of(study).function if options.command is None else options.words
    keys = (f"simulator.{key}" for key in ("parameters", "templates", "stdin", "protocol"))
    return {
        "function": called,
        "code": sorted(code_hashes(study).values()) if version is None else version,
        "data": data_hashes(study),
        "parameters": study.settings(*keys) | dakota_order(study),
    }


def program_identity(study: Study) -> str:
    """Of all that shapes a run's folder, which leaves out how the outputs are read from it."""
    return hash_json(_identity(study, study.config.simulator.version))


def journal_name(study: Study, version: str | None) -> str:
    """Only contents count, so renaming a Python file or moving the study costs no runs."""
    identity = _identity(study, version) | study.settings("simulator.results")
    return f"{'code' if version is None else 'version'}-{hash_json(identity)[:20]}.jsonl"
