"""When two simulators count as the same, so that one's runs serve the other."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from robustcli.config.study import Study
from robustcli.errors import InputError
from robustcli.simulators.files import data_files
from robustcli.simulators.kinds import kind_of
from robustcli.simulators.kinds.dakota_order import as_listed, by_type
from robustcli.simulators.own_code import fingerprints, former_hashes, is_own
from robustcli.store.journal import Journal
from robustcli.store.provenance import hash_file, hash_json
from robustcli.store.run_directory import RunDirectory


def code_hashes(study: Study) -> dict[str, str]:
    return code_versions(study)[0]


def code_versions(study: Study) -> list[dict[str, str]]:
    """The hashes of the simulator's code, then those by which earlier releases knew the same."""
    files = kind_of(study).code_files()
    users = {label: hash_file(file) for label, file in files.items() if not is_own(file)}
    examples = fingerprints(files)
    return [users | own for own in (examples, *former_hashes(examples))]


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


def dakota_order(study: Study, listed_order: bool = True) -> dict[str, Any]:
    """A Dakota driver may go by position, so here the order of names counts."""
    options = study.config.simulator
    if options.protocol != "dakota":
        return {}
    derivation = kind_of(study).derivation
    inputs = (as_listed if listed_order else by_type)(study, derivation)
    return {"the order of names": [*inputs, *derivation.results]}


def keeps_listed_order(study: Study, root: Path) -> bool:
    """Whether a run directory's runs got Dakota's variables as listed, as in earlier releases.

    Further runs then get them so too, since runs of two orders could not be compared.
    """
    if dakota_order(study) == dakota_order(study, False):
        return False
    stored = {path.name for path in root.glob("journal/*.jsonl")}
    if made := RunDirectory(root).provenance("simulations"):
        stored.add(made.summary.get("journal", ""))  # one that is lost will be restored
    for version in dict.fromkeys([study.config.simulator.version, None]):
        for listed_order in (False, True):
            if stored & {*journal_names(study, version, listed_order)}:
                return listed_order
        if any(name.startswith("version-") for name in stored):
            break
    return False


def _identities(study: Study, version: str | None, listed_order: bool) -> list[dict[str, Any]]:
    """Today's, then former ones. A `version` stands in for the hashes of the code."""
    codes: Sequence[Any] = [version]
    if version is None:
        codes = [sorted(hashes.values()) for hashes in code_versions(study)]
    keys = (f"simulator.{key}" for key in ("parameters", "templates", "stdin", "protocol", "env"))
    called, data = kind_of(study).called(), data_hashes(study)
    parameters = study.settings(*keys) | dakota_order(study, listed_order)
    return [
        {"function": called, "code": code, "data": data, "parameters": parameters} for code in codes
    ]


def program_identity(study: Study, listed_order: bool = False) -> str:
    """Of all that shapes a run's folder, which leaves out how the outputs are read from it."""
    return hash_json(_identities(study, study.config.simulator.version, listed_order)[0])


def journal_names(study: Study, version: str | None, listed_order: bool = False) -> list[str]:
    """Today's name, then former ones. Only contents count, so moving the study costs no runs."""
    results = study.settings("simulator.results", "simulator.exit_codes")
    kind = "code" if version is None else "version"
    return [
        f"{kind}-{hash_json(each | results)[:20]}.jsonl"
        for each in _identities(study, version, listed_order)
    ]


def journal_files(study: Study, root: Path) -> tuple[Path, Path]:
    """The simulator's journal in a run directory, and the one that it starts from.

    They differ when `simulator.version` is first set: the runs of the present code carry over.
    """
    listed_order = keeps_listed_order(study, root)

    def found(version: str | None) -> Path:
        paths = [root / "journal" / name for name in journal_names(study, version, listed_order)]
        return next(filter(Path.exists, paths), paths[0])

    own = found(study.config.simulator.version)
    if own.exists() or any(own.parent.glob("version-*")):
        return own, own
    return own, unversioned if (unversioned := found(None)).exists() else own


def asks_for_seed(study: Study, journal: Journal) -> bool:
    kind = kind_of(study)
    return kind.takes_seed() or (kind.records_seed_use and journal.has_seeds)


def is_random(study: Study, directory: RunDirectory) -> bool:
    """Whether the simulator asks for a seed. An edit of its results does not change that."""
    if (made := directory.provenance("simulations")) is not None:
        return bool(made.summary.get("seeded"))  # `simulate` has looked already
    if "is_random" not in directory.verdicts:
        try:
            found = asks_for_seed(study, Journal(journal_files(study, directory.root)[1]))
        except InputError:  # a user's own runs need no simulator
            found = False
        directory.verdicts["is_random"] = found
    return bool(directory.verdicts["is_random"])
