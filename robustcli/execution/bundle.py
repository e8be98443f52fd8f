"""A simulator with its files, for a machine that does not share the study's folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from robustcli.simulators.runs import Simulator


@dataclass(frozen=True)
class Bundle:
    simulator: Simulator
    folder: str  # the config's, from the root under which the files lie
    files: dict[str, tuple[bytes, int]]  # each one's content and permissions

    @classmethod
    def of(cls, simulator: Simulator, folder: Path, files: Iterable[Path]) -> "Bundle":
        paths = {Path(os.path.abspath(file)) for file in files}
        root = Path(os.path.commonpath([folder, *(path.parent for path in paths)]))
        packed = {
            path.relative_to(root).as_posix(): (path.read_bytes(), path.stat().st_mode & 0o777)
            for path in paths
        }
        return cls(simulator, folder.relative_to(root).as_posix(), packed)

    def unpack(self, place: Path) -> Simulator:
        folder = place / "study" / self.folder
        folder.mkdir(parents=True)
        for name, (content, mode) in self.files.items():
            path = place / "study" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(mode)
        return self.simulator.moved_to(folder, place / "work")
