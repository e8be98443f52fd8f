"""When two simulators count as the same, so that one's runs serve the other."""

from robustcli.config.study import Study
from robustcli.simulators.source import Source, locate
from robustcli.store.provenance import hash_file, hash_json


def source_of(study: Study) -> Source:
    try:
        return locate(str(study.config.simulator.python), study.path.parent)
    except FileNotFoundError as error:
        raise study.error(("simulator", "python"), str(error)) from error


def code_hashes(study: Study) -> dict[str, str]:
    if study.config.simulator.python is None:
        return {}
    return {label: hash_file(file) for label, file in source_of(study).files().items()}


def _hashes(study: Study, key: str, names: tuple[str, ...]) -> dict[str, str]:
    for name in names:
        if not study.file(name).is_file():
            raise study.error(("simulator", key), f"there is no file {study.file(name)}")
    return {name: hash_file(study.file(name)) for name in names}


def data_hashes(study: Study) -> dict[str, str]:
    return _hashes(study, "files", study.config.simulator.files)


def table_hash(study: Study) -> dict[str, str]:
    table = study.config.simulator.table
    return _hashes(study, "table", () if table is None else (table,))


def journal_name(study: Study, version: str | None) -> str:
    """Only contents count, so renaming the simulator's file or moving the study costs no runs."""
    identity = {
        "function": source_of(study).function,
        "code": sorted(code_hashes(study).values()) if version is None else version,
        "data": data_hashes(study),
        "parameters": study.settings("simulator.parameters"),
    }
    return f"{'code' if version is None else 'version'}-{hash_json(identity)[:20]}.jsonl"
