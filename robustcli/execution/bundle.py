"""A simulator with its files, for a machine that does not share the study's folder."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from robustcli.errors import RobustError
from robustcli.simulators.runs import Simulator

_PIECE_BYTES = 8_000_000  # the scheduler and a worker each hold a few copies of a message


@dataclass(frozen=True)
class Piece:
    name: str
    offset: int
    content: bytes
    mode: int | None  # the permissions come with a file's last piece

    def write(self, place: Path) -> None:
        path = place / "study" / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("r+b" if self.offset else "wb") as file:
            file.seek(self.offset)
            file.write(self.content)
        if self.mode is not None:
            path.chmod(self.mode)


@dataclass(frozen=True)
class Bundle:
    simulator: Simulator
    folder: str  # the config's, from the root under which the files lie
    files: dict[str, tuple[bytes, int]]  # each one's content and permissions
    # Those for which that has no room stay on disk, and travel in pieces.
    large: dict[str, tuple[Path, os.stat_result]] = field(default_factory=dict)

    @classmethod
    def of(cls, simulator: Simulator, folder: Path, files: Iterable[Path]) -> "Bundle":
        paths = dict.fromkeys(Path(os.path.abspath(file)) for file in files)
        root = Path(os.path.commonpath([folder, *(path.parent for path in paths)]))
        bundle, room = cls(simulator, folder.relative_to(root).as_posix(), {}), _PIECE_BYTES
        for path in paths:
            name, status = path.relative_to(root).as_posix(), path.stat()
            if status.st_size <= room:
                bundle.files[name] = path.read_bytes(), status.st_mode & 0o777
                room -= status.st_size
            else:
                bundle.large[name] = path, status
        return bundle

    def parcels(self) -> "Iterator[list[Piece] | Bundle]":
        """The large files, in as few messages as hold them, and last of all the rest."""
        parcel: list[Piece] = []
        room = _PIECE_BYTES
        for name, (path, status) in self.large.items():
            offset = 0
            while offset < status.st_size:
                if not room:
                    yield parcel
                    parcel, room = [], _PIECE_BYTES
                content = _read(path, status, offset, room)
                is_last = offset + len(content) == status.st_size
                mode = status.st_mode & 0o777 if is_last else None
                parcel.append(Piece(name, offset, content, mode))
                offset, room = offset + len(content), room - len(content)
        if parcel:
            yield parcel
        yield replace(self, large={})

    def unpack(self, place: Path) -> Simulator:
        """After the pieces have been written there."""
        folder = place / "study" / self.folder
        folder.mkdir(parents=True, exist_ok=True)
        for name, (content, mode) in self.files.items():
            Piece(name, 0, content, mode).write(place)
        return self.simulator.moved_to(folder, place / "work")


def _read(path: Path, before: os.stat_result, offset: int, most: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        content, now = file.read(most), os.fstat(file.fileno())
    if not content or (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
        raise RobustError(f"{path}: changed while the study ran; finished runs are kept")
    return content
