"""Recording what a stage reads while it runs, and comparing that with its declaration."""

import contextlib
import importlib
import os
import sys
from dataclasses import replace
from pathlib import Path

from robustcli.config.base import Section
from robustcli.config.study import Study
from robustcli.pipeline import facts
from robustcli.pipeline.freshness import input_hashes
from robustcli.pipeline.graph import NEUTRAL_KEYS, STAGES
from robustcli.store.run_directory import RunDirectory, file_name

_FILE_LOGS = []
# What these read decides whether to refuse a study or to skip some work, and never a result.
_HARMLESS = {"_refuse_many_cells", "check_domain", "_needs_quadrature", "_lost_journal", "_routes"}
_HARMLESS |= {"refuse_too_many", "keeps_listed_order"}
_FACTS = {
    "is_random",
    "constant",
    "whole",
    "categories",
    "properties",
    "budget",
    "_first_points",
    "journal_names",
}  # besides those of `facts`


def _on_event(event, arguments):
    if _FILE_LOGS and event == "open" and isinstance(arguments[0], str | os.PathLike):
        _FILE_LOGS[-1].add((Path(arguments[0]).absolute(), _fact()))


sys.addaudithook(_on_event)


def _fact():
    """The outermost of the functions that a stage declares in place of keys, if one is running."""
    frame, found = sys._getframe(), None
    while frame := frame.f_back:
        code = frame.f_code
        if code.co_filename == facts.__file__ or code.co_name in _FACTS | _HARMLESS:
            found = code.co_name
    return found


def _sections(section, prefix=""):
    yield id(section), prefix
    for name, value in section.items() if isinstance(section, dict) else section:
        if isinstance(value, Section | dict):
            yield from _sections(value, f"{prefix}{name}.")


@contextlib.contextmanager
def _recording(study, patch):
    """Gives the sets of keys, artifacts and files read, each with the fact that it was read for."""
    keys, artifacts, files, prefixes = set(), set(), set(), dict(_sections(study.config))
    settings, find, read = Study.settings, RunDirectory.find, RunDirectory.read
    flat = study._flat

    def of_section(section, name):
        value = object.__getattribute__(section, name)
        if (prefix := prefixes.get(id(section))) is None:
            return value
        fields = type(section).model_fields
        if name == "model_dump":
            keys.update((prefix + each, _fact()) for each in fields)
        elif name == "error" or (not prefix and name in ("decisions", "environment")):
            keys.add((prefix + name, _fact() or "the factors' names"))
        # Passing through a section reads nothing, unless it may be absent.
        elif name in fields and (not isinstance(value, Section) or fields[name].default is None):
            keys.add((prefix + name, _fact()))
        return value

    def of_study(study, name):
        parsed = {"problem": ["optimize"], "trade_off": ["optimize", "pareto.vary"]}
        keys.update((key, _fact()) for key in parsed.get(name, ()))
        return flat if name == "_flat" else object.__getattribute__(study, name)

    def noting(log, method):
        def call(self, *names):
            log.update((name, _fact()) for name in names)
            return method(self, *names)

        return call

    with patch.context() as patched:
        patched.setattr(Section, "__getattribute__", of_section, raising=False)
        patched.setattr(Study, "__getattribute__", of_study, raising=False)
        patched.setattr(Study, "settings", noting(keys, settings))
        patched.setattr(RunDirectory, "find", noting(artifacts, find))
        patched.setattr(RunDirectory, "read", noting(artifacts, read))
        _FILE_LOGS.append(files)
        try:
            yield keys, artifacts, files
        finally:
            _FILE_LOGS.pop()


def _undeclared(stage, context, patch, execute):
    study, root = context.study, context.directory.root.absolute()
    unread = replace(study), replace(study)  # with nothing cached
    with _recording(study, patch) as (behind_facts, _, _):
        stage.derived(unread[0])
    with _recording(study, patch) as (keys, artifacts, files):
        outcome = execute(replace(context, study=unread[1]))
    known = {fact for _, fact in behind_facts if fact} | {"is_random" * stage.asks_if_random}
    known |= _HARMLESS
    derived = (key for key, fact in behind_facts if fact is None)  # in some studies only
    declared = tuple(f"{key}." for key in (*stage.keys, *derived, *NEUTRAL_KEYS))
    found = {key for key, fact in keys if fact not in known and not f"{key}.".startswith(declared)}
    own = {*stage.reads, *stage.writes, *stage.extras}
    found |= {file_name(n) for n, fact in artifacts if fact not in known and n not in own}
    folder, hashed = study.path.parent.absolute(), input_hashes(stage, context)
    for file, fact in files:
        is_users = file.is_relative_to(folder) and not file.is_relative_to(root) and file.is_file()
        if is_users and fact not in known and file.relative_to(folder).as_posix() not in hashed:
            found.add(file.name)
    return outcome, found


def watch(patch):
    """From now on, what each stage reads beyond its declaration is added to the result."""
    found = {}
    for name in STAGES:
        module = importlib.import_module(f"robustcli.stages.{name}")

        def execute(context, name=name, plain=module.execute):
            outcome, beyond = _undeclared(STAGES[name], context, patch, plain)
            found.setdefault(name, set()).update(beyond)
            return outcome

        patch.setattr(module, "execute", execute)
    return found
