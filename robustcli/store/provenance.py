"""What an artifact records of its own making, and the hashes that staleness rests on."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from robustcli.errors import InputError

FORMAT_VERSION = 5
METADATA_KEY = b"robustcli"


@dataclass(frozen=True)
class Provenance:
    stage: str
    config: dict[str, Any]  # the keys that the stage used, so that a change can be named
    inputs: dict[str, str]  # hashes of the artifacts and files that it read
    summary: dict[str, Any]  # what it reported, so that a repeated command can say the same
    exit_code: int
    content: str = ""  # the table's hash when written; another one means that it was edited
    format_version: int = FORMAT_VERSION

    def encode(self) -> bytes:
        head = {"config_hash": hash_json(self.config)}
        return json.dumps(head | asdict(self)).encode()

    @classmethod
    def decode(cls, raw: bytes, path: Path) -> "Provenance | None":
        try:
            record = json.loads(raw)
            version = record["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this robustcli reads up to"
                    f" {FORMAT_VERSION}; upgrade robustcli"
                )
            return cls(**{name: record[name] for name in cls.__dataclass_fields__})
        except (ValueError, KeyError, TypeError):
            return None


def hash_json(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def hash_file(path: Path) -> str:
    try:
        if path.suffix == ".py":  # a checkout on Windows is the same code
            return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def hash_table(table: pa.Table) -> str:
    """Of names and values alone: not of column order, metadata or the library that wrote it."""
    columns = zip(table.column_names, table.columns, strict=True)
    return hash_json({name: _hash_column(column) for name, column in columns})


def _hash_column(column: pa.ChunkedArray) -> str:
    digest = hashlib.sha256()
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        digest.update(json.dumps(column.to_pylist(), default=str).encode())
        return digest.hexdigest()
    for chunk in column.chunks:
        if len(chunk) and not chunk.null_count and chunk.type in (pa.float64(), pa.int64()):
            # Arrow's own conversion imports pandas, which would double the time of `status`.
            kind = np.float64 if chunk.type == pa.float64() else np.int64
            values = np.frombuffer(chunk.buffers()[1], kind, len(chunk), 8 * chunk.offset)
        else:
            values = np.array(chunk.to_pylist(), dtype=float)
        digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return digest.hexdigest()
