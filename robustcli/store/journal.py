"""The journal of finished runs: one file per simulator, in JSON lines, only ever appended to."""

import json
import os
import struct
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np

from robustcli.errors import RobustError
from robustcli.store.syncing import Syncer

CONFIRM, BROUGHT = "confirm", "brought"  # purposes: to test an answer, and `refine --from`
_ANY_SEED = -1


def run_keys(inputs: Mapping[str, Any], seeds: Any, replications: Any) -> list[bytes]:
    """For runs given as columns: bytes that are equal where the runs are."""
    columns = [*(inputs[name] for name in sorted(inputs)), seeds, replications]
    table = np.column_stack(np.broadcast_arrays(*columns)).astype(float, order="C") + 0.0
    return list(table.view(f"V{8 * len(columns)}").ravel().tolist())


def _key(inputs: Mapping[str, float], seed: int | None, replication: int) -> bytes:
    values = [inputs[name] + 0.0 for name in sorted(inputs)]
    return struct.pack(
        f"{len(values) + 2}d", *values, _ANY_SEED if seed is None else seed, replication
    )


class Journal:
    """A run whose simulator took no seed is recorded without one, and serves every seed.

    A record with no outputs is a failure: one that was reported from elsewhere, or that a budget
    has paid for. What is recorded gets the `purpose`, if there is one.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.purpose = path, ""
        self.is_kept = True  # or else records stay in memory
        self.spent = 0  # the runs recorded, repeated ones too, but not those of `confirm`
        self.failures: dict[bytes, list[str]] = {}  # the status and the error, where known
        self._purposes: dict[bytes, str] = {}
        self.has_seeds = False  # the simulator took one
        self._runs: dict[frozenset[str], dict[bytes, dict[str, float]]] = {}
        self._file: BinaryIO | None = None
        self._syncer = Syncer()
        if path.exists():
            with path.open("rb") as file:
                for line in file:
                    self._load(line)

    def _load(self, line: bytes) -> None:
        try:
            self._remember(json.loads(line))
        except (ValueError, KeyError, TypeError, AttributeError, struct.error):
            return  # a line cut short by a kill or a full disk: that run is made again

    def _remember(self, record: dict[str, Any]) -> None:
        inputs, seed, replication = record["inputs"], record["seed"], record["replication"]
        known = self._runs.setdefault(frozenset(inputs), {})
        self.has_seeds |= seed is not None and not record.get("copied")
        if isinstance(replication, list):
            keys = run_keys(inputs, _ANY_SEED if seed is None else seed, replication)
            known.update(zip(keys, map(dict, record["outputs"]), strict=True))
        else:
            keys = [_key(inputs, seed, replication)]
            known[keys[0]] = dict(record["outputs"])
        if "failure" in record:
            self.failures[keys[0]] = record["failure"]
        if purpose := record.get("purpose"):
            self._purposes.update(dict.fromkeys(keys, purpose))
        self.spent += len(keys) * (purpose != CONFIRM)

    def keys_of(
        self, inputs: Mapping[str, Any], seeds: Any, replications: Any
    ) -> list[bytes | None]:
        """Of the records that `find_all` gives, so that two spellings of a run are known as one."""
        runs = self._runs.get(frozenset(inputs), {})
        pairs = zip(
            *(
                run_keys(inputs, own, replications)
                for own in (seeds, 0 * np.asarray(seeds) + _ANY_SEED)
            ),
            strict=True,
        )
        recorded = ([key for key in pair if key in runs] for pair in pairs)
        return [max(keys, key=lambda key: bool(runs[key]), default=None) for keys in recorded]

    def listed(self, names: Sequence[str], purposes: Collection[str]) -> dict[str, Any]:
        """The runs with these inputs as columns, in an order that no timing affects.

        `_seed` is negative where any seed would do.
        """
        known = self._runs.get(frozenset(names), {})
        keys = sorted(key for key in known if self._purposes.get(key, "") in purposes)
        table = np.frombuffer(b"".join(keys)).reshape(len(keys), len(names) + 2)
        return dict(zip([*sorted(names), "_seed", "_replication"], table.T, strict=True))

    def record_failure(
        self, inputs: Mapping[str, float], seed: int, replication: int, cause: list[str]
    ) -> None:
        run = {"inputs": inputs, "seed": seed, "replication": replication}
        self._append(run | {"copied": True, "failure": cause}, {})

    def find(self, inputs: Mapping[str, float], seed: int, replication: int) -> dict[str, float]:
        """The outputs of a finished run, and none if there is no such run."""
        runs = self._runs.get(frozenset(inputs), {})
        seeded = runs.get(_key(inputs, seed, replication))
        return seeded or runs.get(_key(inputs, None, replication), {})

    def find_all(
        self, inputs: Mapping[str, Any], seeds: Any, replications: Any
    ) -> list[dict[str, float] | None]:
        """The same for columns of runs, with None where nothing is recorded."""
        runs = self._runs.get(frozenset(inputs), {})
        found = list(map(runs.get, run_keys(inputs, seeds, replications)))
        if not all(found):
            unseeded = map(runs.get, run_keys(inputs, _ANY_SEED, replications))
            found = [own or other or own for own, other in zip(found, unseeded, strict=True)]
        return found

    def record(
        self,
        inputs: Mapping[str, float],
        seed: int | None,
        replication: int,
        outputs: dict[str, float],
    ) -> None:
        self._append({"inputs": inputs, "seed": seed, "replication": replication}, outputs)

    def record_all(
        self,
        inputs: Mapping[str, Any],
        seeds: Any,
        replications: Any,
        outputs: Sequence[dict[str, float]],
        copied: bool = False,
    ) -> None:
        """Columns of runs, as one line. `seeds` may be None.

        Results that are `copied` from a table do not say whether their seeds were used.
        """
        runs = {
            "inputs": {name: column.tolist() for name, column in inputs.items()},
            "seed": None if seeds is None else seeds.tolist(),
            "replication": replications.tolist(),
        }
        self._append(runs | ({"copied": True} if copied else {}), outputs)

    def _append(self, runs: dict[str, Any], outputs: Any) -> None:
        record = runs | ({"purpose": self.purpose} if self.purpose else {}) | {"outputs": outputs}
        try:
            if self.is_kept:
                file = self._file or self._open()
                file.write(json.dumps(record).encode() + b"\n")
                self._syncer.keep(file)
        except OSError as error:
            raise RobustError(f"{self.path}: cannot be written: {error.strerror}") from error
        self._remember(record)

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
