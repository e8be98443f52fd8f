"""The journal of finished runs: one file per simulator, one JSON line per run, only appended to."""

import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self, TypeAlias

from robustcli.errors import RobustError

_Key: TypeAlias = tuple[tuple[tuple[str, float], ...], int | None, int]
_SECONDS_BETWEEN_SYNCS = 1.0


def _key(inputs: Mapping[str, float], seed: int | None, replication: int) -> _Key:
    return tuple(sorted(inputs.items())), seed, replication


class Journal:
    """A run whose simulator took no seed is recorded without one, and serves every seed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._runs: dict[_Key, dict[str, float]] = {}
        self._file: BinaryIO | None = None
        self._synced = 0.0
        if path.exists():
            with path.open("rb") as file:
                for line in file:
                    self._load(line)

    def _load(self, line: bytes) -> None:
        try:
            run = json.loads(line)
            self._runs[_key(run["inputs"], run["seed"], run["replication"])] = dict(run["outputs"])
        except (ValueError, KeyError, TypeError, AttributeError):
            pass  # a line cut short by a kill or a full disk: that run is made again

    def find(self, inputs: Mapping[str, float], seed: int, replication: int) -> dict[str, float]:
        """The outputs of a finished run, and none if there is no such run."""
        runs = self._runs
        seeded = runs.get(_key(inputs, seed, replication))
        return seeded or runs.get(_key(inputs, None, replication), {})

    def record(
        self,
        inputs: Mapping[str, float],
        seed: int | None,
        replication: int,
        outputs: dict[str, float],
    ) -> None:
        run = {"inputs": inputs, "seed": seed, "replication": replication, "outputs": outputs}
        try:
            file = self._file or self._open()
            file.write(json.dumps(run).encode() + b"\n")
            file.flush()
            # Flushing survives a kill. Syncing survives a power cut too, but is slow.
            if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise RobustError(f"{self.path}: cannot be written: {error.strerror}") from error
        self._runs[_key(inputs, seed, replication)] = outputs

    def _open(self) -> BinaryIO:
        self.path.parent.mkdir(exist_ok=True)
        self._file = file = self.path.open("ab+")
        if file.tell():
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        return file

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._file is None:
            return
        try:
            with self._file as file:
                os.fsync(file.fileno())
        except OSError:
            if error is None:  # otherwise it is the failure already on its way to the user
                raise
