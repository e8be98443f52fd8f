"""The run directory: its artifacts and its lock."""

import contextlib
import errno
import os
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from robustcli.errors import RobustError, own_warning_filters
from robustcli.store.files import PARTIAL, replacing
from robustcli.store.parquet import read_parquet
from robustcli.store.provenance import METADATA_KEY, Provenance, hash_file, hash_table

if TYPE_CHECKING:
    import pandas as pd
    from filelock import BaseFileLock

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@dataclass(frozen=True)
class Artifact:
    """A file as found. It has no provenance if a user made or edited it, or if it is unreadable."""

    content: str
    provenance: Provenance | None
    readable: bool = True


def file_name(artifact: str) -> str:
    return f"{artifact}.parquet"


def _acquire(root: Path) -> "BaseFileLock":
    """Where the file system has no locks, a file that names its owner stands in."""
    from filelock import FileLock, SoftFileLock, Timeout

    try:
        with own_warning_filters():
            warnings.simplefilter("ignore")  # filelock's, as it falls back to such a file
            lock: BaseFileLock = FileLock(root / ".lock", timeout=0)
            try:
                lock.acquire()
            except (OSError, NotImplementedError) as error:
                if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                    raise
                lock = SoftFileLock(root / ".lock-owner", timeout=0)
                lock.acquire()
    except Timeout as error:
        raise RobustError(_in_use(root, Path(error.lock_file))) from error
    return lock


def _in_use(root: Path, file: Path) -> str:
    text = f"{root}: in use by another robustcli command"
    with contextlib.suppress(OSError, ValueError):
        process, node, *_ = file.read_text().split()  # a lock of the system's is an empty file
        return (
            f"{text}, process {process} on {node}. This file system cannot tell whether that has"
            f" ended; if it has, remove {root / file.name}"
        )
    return text


class RunDirectory:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._found: dict[str, Artifact | None] = {}
        # Whatever a caller concluded from the files as they stand; emptied when they change.
        self.verdicts: dict[str, Any] = {}

    def path(self, name: str) -> Path:
        return self.root / file_name(name)

    def find(self, name: str) -> Artifact | None:
        if name not in self._found:
            self._found[name] = self._inspect(name) if self.path(name).exists() else None
        return self._found[name]

    def provenance(self, name: str) -> Provenance | None:
        artifact = self.find(name)
        return artifact.provenance if artifact else None

    def _table(self, name: str) -> pa.Table:
        with self.path(name).open("rb") as file:
            return read_parquet(file)

    def _inspect(self, name: str) -> Artifact:
        try:
            table = self._table(name)
        except (pa.ArrowException, OSError):
            return Artifact(hash_file(self.path(name)), None, readable=False)
        content = hash_table(table)
        raw = (table.schema.metadata or {}).get(METADATA_KEY, b"")
        provenance = Provenance.decode(raw, self.path(name))
        return Artifact(
            content, provenance if provenance and provenance.content == content else None
        )

    def read(self, name: str) -> "pd.DataFrame":
        return self._table(name).to_pandas(ignore_metadata=True, use_threads=False)

    def write(self, name: str, frame: "pd.DataFrame", provenance: Provenance) -> Path | None:
        """Returns where the file that stood here was kept, if it was the user's."""
        table = pa.Table.from_pandas(frame, preserve_index=False)
        provenance = replace(provenance, content=hash_table(table))
        kept = self._keep_users_file(name)
        with replacing(self.path(name)) as partial, partial.open("wb") as file:
            pq.write_table(table.replace_schema_metadata({METADATA_KEY: provenance.encode()}), file)
        self._found[name] = Artifact(provenance.content, provenance)
        self.verdicts.clear()
        return kept

    def _keep_users_file(self, name: str) -> Path | None:
        found = self.find(name)
        if found is None or found.provenance is not None:
            return None
        kept = self.root / "replaced" / file_name(f"{name}-{found.content[:12]}")
        kept.parent.mkdir(exist_ok=True)
        with replacing(kept) as partial:
            shutil.copyfile(self.path(name), partial)
        return kept

    def remove(self, name: str) -> None:
        """For an artifact that the study no longer has. A user's own file is kept aside."""
        if self.find(name) is not None:
            self._keep_users_file(name)
            self.path(name).unlink()
            self._found[name] = None
            self.verdicts.clear()

    def touch(self, name: str) -> None:
        os.utime(self.path(name))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out. The system releases the lock when this process ends."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            lock = _acquire(self.root)
        except OSError as error:
            cause = f"cannot be used as a run directory: {error.strerror}"
            raise RobustError(f"{self.root}: {cause}") from error
        try:
            for leftover in self.root.glob(f".*{PARTIAL}"):
                leftover.unlink()
            self._found.clear()
            self.verdicts.clear()
            yield
        finally:
            lock.release()
