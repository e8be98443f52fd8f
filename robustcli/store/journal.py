"""The journal of finished runs: one file per simulator, in JSON lines, only ever appended to."""

import contextlib
import hashlib
import json
import os
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self, TypeAlias

import numpy as np

from robustcli.errors import RobustError
from robustcli.store.series import Packed, SeriesFile
from robustcli.store.syncing import Syncer

CONFIRM, BROUGHT = "confirm", "brought"  # purposes: to test an answer, and `refine --from`
_ANY_SEED = -1
_MOST_NAMES_WITH_UNITS, _MOST_UNITS = 300, 8
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, struct.error)
_TEXTS: dict[float, str] = {}  # by their codes

Record: TypeAlias = dict[str, Any]  # one line


@dataclass(frozen=True, slots=True)
class Found:
    outputs: dict[str, float]
    failure: list[str] | None = None  # the status and the error
    is_final: bool = False  # a formula has no value, and a new run would not give it one


class Reading:
    """What records mean. As it stands, they hold the outputs themselves."""

    is_plain = True  # a run needs no more than its inputs and outputs written

    def takes_as_it_is(self, record: Record) -> bool:
        return True

    def read(self, record: Record, stored: SeriesFile) -> Found | None:
        """One run's outputs, or None if it was made by what is now another simulator."""
        return Found(dict(record["outputs"]), record.get("failure"))

    def of_outputs(self, inputs: Mapping[str, Any], outputs: Mapping[str, float]) -> Record:
        """The fields of a run of which only the outputs are known."""
        return {"outputs": outputs}


@cache
def _code(text: str) -> float:
    """Stands for a category in a key, whatever other categories there are."""
    code = float(int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 11)
    _TEXTS[code] = text
    return code


def _coded(column: Any) -> Any:
    if (values := np.asarray(column)).dtype.kind not in "OUT":
        return values
    codes = [_code(each) if isinstance(each, str) else each for each in values.ravel().tolist()]
    return np.reshape(codes, values.shape)


def run_keys(inputs: Mapping[str, Any], seeds: Any, replications: Any) -> list[bytes]:
    """For runs given as columns: bytes that are equal where the runs are."""
    columns = [*(_coded(inputs[name]) for name in sorted(inputs)), seeds, replications]
    table = np.column_stack(np.broadcast_arrays(*columns)).astype(float, order="C") + 0.0
    return list(table.view(f"V{8 * len(columns)}").ravel().tolist())


def _key(inputs: Mapping[str, Any], seed: int | None, replication: int) -> bytes:
    values = [_code(v) if isinstance(v, str) else v + 0.0 for _, v in sorted(inputs.items())]
    return struct.pack(
        f"{len(values) + 2}d", *values, _ANY_SEED if seed is None else seed, replication
    )


def records_in(path: Path) -> Iterator[Record]:
    with path.open("rb") as file:
        for line in file:
            try:
                yield json.loads(line)
            except ValueError:
                continue  # a line cut short by a kill or a full disk: that run is made again


def as_record(
    inputs: Mapping[str, Any],
    seeds: Any,
    replications: Any,
    outputs: Sequence[dict[str, float]],
    copied: bool = False,
) -> Record:
    """Of columns of runs."""
    runs = {
        "inputs": {name: column.tolist() for name, column in inputs.items()},
        "seed": None if seeds is None else seeds.tolist(),
        "replication": replications.tolist(),
    }
    return runs | ({"copied": True} if copied else {}) | {"outputs": list(outputs)}


def one_by_one(record: Record) -> Iterator[Record]:
    if not isinstance(record["replication"], list):
        yield record
        return
    for at, replication in enumerate(record["replication"]):
        yield record | {
            "inputs": {name: column[at] for name, column in record["inputs"].items()},
            "seed": None if record["seed"] is None else record["seed"][at],
            "replication": replication,
            "outputs": record["outputs"][at],
        }


class Journal:
    """A run whose simulator took no seed is recorded without one, and serves every seed.

    A record with no outputs is a failure: one that was reported from elsewhere, or that a budget
    has paid for. What is recorded gets the `purpose`, if there is one.
    """

    def __init__(self, path: Path, reading: Reading | None = None) -> None:
        self.path, self.purpose = path, ""
        self._reading, self._series = reading or Reading(), SeriesFile(path.with_name("series.bin"))
        self.is_full = False  # the series of a run had no room
        self.final: set[bytes] = set()  # the failures that no new run would mend
        self.is_kept = True  # or else records stay in memory
        self.spent = 0  # the runs recorded, repeated ones too, but not those of `confirm`
        self.failures: dict[bytes, list[str]] = {}  # the status and the error, where known
        self._purposes: dict[bytes, str] = {}
        self.has_seeds = False  # the simulator took one
        # For each result, the words that followed it, each with a run in which it did.
        self.units: dict[str, dict[str, str]] = {}
        self._has_new_units = False  # the next record will hold them all
        self._runs: dict[frozenset[str], dict[bytes, dict[str, float]]] = {}
        self._file: BinaryIO | None = None
        self._syncer = Syncer()
        if path.exists():
            for record in records_in(path):
                with contextlib.suppress(*_DAMAGE):
                    self._remember(record)

    def _remember(self, record: Record) -> None:
        inputs, seed, replication = record["inputs"], record["seed"], record["replication"]
        self.has_seeds |= seed is not None and not record.get("copied")
        self.units = record.get("units", self.units)
        is_plain = self._reading.takes_as_it_is(record)
        if is_plain and isinstance(replication, list):
            keys = run_keys(inputs, _ANY_SEED if seed is None else seed, replication)
            known = self._runs.setdefault(frozenset(inputs), {})
            known.update(zip(keys, map(dict, record["outputs"]), strict=True))
            self._count(keys, record)
        elif is_plain:
            self._note(record, Found(dict(record["outputs"]), record.get("failure")))
        else:
            for each in one_by_one(record):
                if (found := self._reading.read(each, self._series)) is not None:
                    self._note(each, found)

    def _note(self, record: Record, found: Found) -> None:
        key = _key(record["inputs"], record["seed"], record["replication"])
        self._runs.setdefault(frozenset(record["inputs"]), {})[key] = found.outputs
        if found.failure:
            self.failures[key] = found.failure
        (self.final.add if found.is_final else self.final.discard)(key)
        self._count([key], record)

    def _count(self, keys: list[bytes], record: Record) -> None:
        if purpose := str(record.get("purpose", "")):
            self._purposes.update(dict.fromkeys(keys, purpose))
        self.spent += len(keys) * (purpose != CONFIRM)

    def add_unit(self, name: str, unit: str, run: str) -> None:
        has_room = name in self.units or len(self.units) < _MOST_NAMES_WITH_UNITS
        if has_room and len(seen := self.units.setdefault(name, {})) < _MOST_UNITS:
            seen[unit], self._has_new_units = run, True

    def forget_units(self) -> None:
        """For when the runs are made again."""
        self.units, self._has_new_units = {}, bool(self.units)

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

    def listed(
        self,
        names: Sequence[str],
        purposes: Collection[str],
        categories: Mapping[str, Collection[str]] | None = None,
    ) -> dict[str, Any]:
        """The runs with these inputs as columns, in an order that no timing affects.

        `_seed` is negative where any seed would do. Runs with another text than those under
        `categories` are left out.
        """
        known = self._runs.get(frozenset(names), {})
        keys = sorted(key for key in known if self._purposes.get(key, "") in purposes)
        table = np.frombuffer(b"".join(keys)).reshape(len(keys), len(names) + 2)
        columns = dict(zip([*sorted(names), "_seed", "_replication"], table.T, strict=True))
        kept, categories = np.ones(len(keys), dtype=bool), categories or {}
        for name in names:
            own = list(map(_code, categories[name])) if name in categories else list(_TEXTS)
            kept &= np.isin(columns[name], own) == (name in categories)
        columns = {name: column[kept] for name, column in columns.items()}
        for name in categories:
            columns[name] = np.array([_TEXTS[code] for code in columns[name]], dtype=object)
        return columns

    def record_failure(
        self, inputs: Mapping[str, float], seed: int, replication: int, cause: list[str]
    ) -> None:
        run = {"inputs": inputs, "seed": seed, "replication": replication}
        self.append(run | {"copied": True, "failure": cause} | self._reading.of_outputs(inputs, {}))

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
        run = {"inputs": inputs, "seed": seed, "replication": replication}
        self.append(run | self._reading.of_outputs(inputs, outputs))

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
        record = as_record(inputs, seeds, replications, outputs, copied)
        if self._reading.is_plain:
            self.append(record)
            return
        for each in one_by_one(record):
            self.append(each | self._reading.of_outputs(each["inputs"], each["outputs"]))

    def append(
        self, record: Record, series: Packed | None = None, found: Found | None = None
    ) -> None:
        """`found` is what the record means, if the caller knows."""
        record = record | ({"purpose": self.purpose} if self.purpose else {})
        if self._has_new_units:
            record["units"], self._has_new_units = self.units, False
        try:
            if self.is_kept:
                if series is not None:
                    record["series"] = self._series.append(series)
                    self.is_full |= record["series"] is None
                file = self._file or self._open()
                file.write(json.dumps(record).encode() + b"\n")
                self._syncer.keep(file)
        except OSError as error:
            raise RobustError(f"{self.path}: cannot be written: {error.strerror}") from error
        if found is None:
            self._remember(record)
        else:
            self.has_seeds |= record["seed"] is not None
            self._note(record, found)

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
        try:
            with contextlib.ExitStack() as stack:
                files = filter(None, (self._series.take_file(), self._file))
                for file in [stack.enter_context(each) for each in files]:
                    os.fsync(file.fileno())
        except OSError:
            if error is None:  # otherwise it is the failure already on its way to the user
                raise
