"""What may go wrong in silence with a simulator, as far as its config and its files show."""

import ast
import os
import re
from collections.abc import Iterator
from pathlib import Path

from robustcli.config.study import Study
from robustcli.simulators.command import Beside
from robustcli.simulators.files import command_words, data_files
from robustcli.simulators.identity import keeps_listed_order
from robustcli.simulators.kinds import dakota_order, kind_of
from robustcli.simulators.own_code import is_own
from robustcli.simulators.results.given import fits
from robustcli.simulators.source import locate, parsed

_MOST_SCRIPT_BYTES = 1_000_000
_SCRIPTS = (".sh", ".bash", ".py", ".pl", ".rb", ".r", ".m", ".jl", ".awk", ".tcl", ".lua", ".js")
_PROGRAMS = (*_SCRIPTS, ".bat", ".cmd", ".ps1", ".exe", ".jar")
_PATH = re.compile(r"[\w.+/\\-]+")
_COMMENT = re.compile(r"^\s*(?:#|%\s|::|(?i:rem)\s).*|\s#\s.*", re.MULTILINE)
_REDIRECTION = re.compile(r""">\s*(?:"(?:\$\([^)]*\)|[^"\n])*+"|[^\s"])+""")
_SHELL = re.compile(rb"#!.*\b(?:ba|da|k|z)?sh\b")
_SEPARATORS = (";", "&&", "||", "|")


def cautions(study: Study, root: Path) -> list[str]:
    """`root` is the run directory."""
    return [*_of_dakota_order(study, root), *_of_second_commands(study), *_of_unwatched(study)]


def _of_dakota_order(study: Study, root: Path) -> Iterator[str]:
    if study.config.simulator.protocol != "dakota":
        return
    derivation = kind_of(study).derivation
    listed = ", ".join(dakota_order.as_listed(study, derivation))
    typed = ", ".join(dakota_order.by_type(study, derivation))
    if keeps_listed_order(study, root):
        yield (
            f"the finished runs got their variables in the config's order ({listed}), and so will"
            f" further ones; Dakota's is {typed}. If the driver reads by position and was written"
            " for Dakota, these runs are wrong: start again in a new run directory"
        )
    elif listed != typed:
        yield (
            f"the driver gets its variables in Dakota's order ({typed}), and not in the config's"
            f" ({listed}); that matters if it reads them by position"
        )


def _of_second_commands(study: Study) -> Iterator[str]:
    options = study.config.simulator
    for step, given in enumerate(options.steps or filter(None, [options.command])):
        first, *rest = command_words(study, step)
        is_list = not isinstance(given, str)
        for at, word in enumerate(rest, 1):
            if isinstance(word, Beside) and isinstance(first, Beside):
                is_suspect = _head(study.file(word.path)).startswith((b"#!", b"\x7fELF")) and (
                    is_list or _ignores_argument(study.file(first.path), at)
                )
            else:
                is_suspect = is_list and word in _SEPARATORS and at < len(rest)
            if is_suspect:
                program, *words = options.commands[step]
                yield (
                    f'"{words[at - 1]}" is only an argument of {program}, as a command is one'
                    " program; to run several in turn, list them under simulator.steps"
                )
                break


def _ignores_argument(script: Path, place: int) -> bool:
    text = _head(script, _MOST_SCRIPT_BYTES)
    uses = rb"\$\{?(?:[@*]|%d)|\b(?:shift|getopts|for)\b" % place
    return bool(_SHELL.match(text)) and not re.search(uses, text)


def _of_unwatched(study: Study) -> Iterator[str]:
    """Follows the names of files from the command through each script."""
    options, folder = study.config.simulator, study.path.parent.resolve()
    if options.version is not None:
        return
    code = [file.resolve() for file in kind_of(study).code_files().values() if not is_own(file)]
    data = [study.file(name).resolve() for name in data_files(study)]
    decks = [study.file(name).resolve() for name in options.templates.values()]
    known = {*code, *data, *decks, study.path.resolve()}
    results = [*options.results.files, options.results.table] if options.results else []
    own = [*options.templates, *filter(None, results)]  # each run has these in its folder
    words = " ".join([*(w for step in options.commands for w in step), *options.env.values()])
    waiting = [("the command", file) for file in _programs_in(words, [folder], _SCRIPTS)]
    for script in dict.fromkeys([*code, *filter(_is_program, data), *decks]):
        if "site-packages" not in script.parts:
            waiting += [(script.name, file) for file in _named_by(script, folder)]
    unwatched: dict[str, list[str]] = {}
    for source, file in waiting:
        name = Path(os.path.relpath(file, folder)).as_posix()
        if file not in known and not is_own(file) and not any(fits(name, each) for each in own):
            known.add(file)
            unwatched.setdefault(source, []).append(name)
            if _is_program(file):
                waiting += [(name, each) for each in _named_by(file, folder)]
    for source, names in unwatched.items():
        it = "it" if len(names) == 1 else "them"
        yield (
            f"{source} names {', '.join(names)} beside the config, where an edit goes unnoticed;"
            f" if the runs depend on {it}, list {it} under simulator.files"
        )


def _named_by(script: Path, folder: Path) -> list[Path]:
    """Programs, and other files that it reaches by a path and is not seen to write."""
    places, data = [script.parent, folder], _head(script, _MOST_SCRIPT_BYTES)
    if script.suffix == ".py":
        modules = locate(f"{script}:main", folder).files().values() if data else ()
        imported = [file.resolve() for file in modules]
        return [*imported, *_programs_in(" ".join(_strings_in(script)), places)]
    if b"\0" in data:
        return []
    text = _COMMENT.sub("", data.decode(errors="replace"))
    written = _files_in(_PATH.findall(" ".join(_REDIRECTION.findall(text))), places)
    paths = (word for word in _PATH.findall(text) if "/" in word.removeprefix("./"))
    read = (f for f in _files_in(list(paths), places) if f not in written and f.suffix != ".log")
    # MATLAB and Python name a file by its stem.
    suffixes = (".m",) * (script.suffix == ".m") + (".py",) * bool(re.match(rb"#!.*python", data))
    return [*_programs_in(text, places, suffixes), *read]


def _strings_in(script: Path) -> Iterator[str]:
    nodes = list(ast.walk(parsed(script)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and type(node.value) is str and node not in docstrings:
            yield node.value


def _programs_in(text: str, places: list[Path], suffixes: tuple[str, ...] = ()) -> list[Path]:
    words = [word + suffix for word in _PATH.findall(text) for suffix in ("", *suffixes)]
    return list(filter(_is_program, _files_in(words, places)))


def _files_in(words: list[str], places: list[Path]) -> list[Path]:
    """A path may start with anything, such as `$HERE/`, so each of its ends is tried."""
    found = []
    for place in dict.fromkeys(places):
        entries = set(os.listdir(place)) if os.access(place, os.R_OK) else set()
        for word in dict.fromkeys(words):
            parts = re.split(r"[/\\]", word)
            ends = (place.joinpath(*parts[at:]) for at, p in enumerate(parts) if p in entries)
            found += [file.resolve() for file in ends if os.path.isfile(file)]
    return found


def _is_program(file: Path) -> bool:
    return file.suffix.lower() in _PROGRAMS or _head(file).startswith((b"#!", b"\x7fELF"))


def _head(file: Path, most: int = 4) -> bytes:
    """Empty if it cannot be read, which hashing or running it reports."""
    try:
        with file.open("rb") as opened:
            return opened.read(most)
    except OSError:
        return b""
