"""The series of a run, packed: one file holds those of all runs, and the journal points into it."""

import json
import zlib
from array import array
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from robustcli import limits
from robustcli.store.syncing import Syncer

_WIDTH = 8  # bytes of a value


class Series(Mapping[str, Any]):
    """Buffers of doubles, by name. Packing keeps as many as the limit allows, the first first."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = arrays

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker packs its own results, and the main process only stores them."""
        return Packed, (self.pack().data,)

    def pack(self) -> "Packed":
        room, kept = limits.SERIES_VALUES, []
        for name, values in self.items():
            if len(values) <= room:
                room -= len(values)
                kept.append(name)
        lengths = {name: len(values) for name, values in self.items()}
        head = json.dumps({"lengths": lengths, "kept": kept}).encode()
        data = b"".join(self[name].tobytes() for name in kept)
        # Neighbouring values share their leading bytes, which compress well once side by side.
        planes = b"".join(data[at::_WIDTH] for at in range(_WIDTH))
        return Packed(zlib.compress(head + b"\n" + planes, 1))


class Packed:
    def __init__(self, data: bytes) -> None:
        self.data = data

    def pack(self) -> "Packed":
        return self

    @cached_property
    def _head(self) -> dict[str, Any]:
        stream, head = zlib.decompressobj(), b""
        while b"\n" not in head:
            head += stream.decompress(stream.unconsumed_tail if head else self.data, 4096)
        return dict(json.loads(head.partition(b"\n")[0]))

    @property
    def lengths(self) -> dict[str, int]:
        """Also of those that were too long to keep."""
        return dict(self._head["lengths"])

    @property
    def dropped(self) -> list[str]:
        return sorted(self._head["lengths"].keys() - set(self._head["kept"]))

    def unpack(self) -> Series:
        planes = zlib.decompress(self.data).partition(b"\n")[2]
        count, data = len(planes) // _WIDTH, bytearray(len(planes))
        for at in range(_WIDTH):
            data[at::_WIDTH] = planes[at * count : (at + 1) * count]
        values, arrays, start = array("d", data), {}, 0
        for name in self._head["kept"]:
            arrays[name] = values[start : (start := start + self._head["lengths"][name])]
        return Series(arrays)


class SeriesFile:
    """Only ever appended to. It may be deleted, so a reference carries a checksum."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: BinaryIO | None = None
        self._syncer = Syncer()

    def append(self, packed: Packed) -> list[int] | None:
        """The reference, or None if the file is full."""
        if self._file is None:
            self.path.parent.mkdir(exist_ok=True)
            self._file = self.path.open("ab")
        if (start := self._file.tell()) + len(packed.data) > limits.SERIES_BYTES:
            return None
        self._file.write(packed.data)
        self._syncer.keep(self._file)
        return [start, len(packed.data), zlib.crc32(packed.data)]

    def read(self, reference: list[int]) -> Packed | None:
        start, size, checksum = reference
        try:
            with self.path.open("rb") as file:
                file.seek(start)
                data = file.read(size)
        except OSError:
            return None
        return Packed(data) if zlib.crc32(data) == checksum else None

    def take_file(self) -> BinaryIO | None:
        """For the caller to sync and close."""
        file, self._file = self._file, None
        return file
