"""A simulator with its files, for a machine that does not share the study's folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from robustcli.errors import InputError
from robustcli.simulators.command import CommandSimulator
from robustcli.simulators.python import PythonSimulator
from robustcli.simulators.source import locate


@dataclass(frozen=True)
class Bundle:
    simulator: PythonSimulator | CommandSimulator
    folder: str  # the config's, from the root under which the files lie
    files: dict[str, tuple[bytes, int]]  # each one's content and permissions

    @classmethod
    def of(
        cls, simulator: PythonSimulator | CommandSimulator, folder: Path, files: Iterable[Path]
    ) -> "Bundle":
        paths = {Path(os.path.abspath(file)) for file in files}
        root = Path(os.path.commonpath([folder, *(path.parent for path in paths)]))
        packed = {
            path.relative_to(root).as_posix(): (path.read_bytes(), path.stat().st_mode & 0o777)
            for path in paths
        }
        return cls(simulator, folder.relative_to(root).as_posix(), packed)

    def unpack(self, place: Path) -> PythonSimulator | CommandSimulator:
        folder = place / "study" / self.folder
        folder.mkdir(parents=True)
        for name, (content, mode) in self.files.items():
            path = place / "study" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(mode)
        if isinstance(self.simulator, CommandSimulator):
            return replace(self.simulator, folder=folder, work=place / "work")
        source = self.simulator.source
        name = source.module
        if source.file.parent in source.roots and source.file.suffix == ".py":
            name = os.path.relpath(source.file, source.folder)
        try:
            moved = locate(f"{name}:{source.function}", folder)
        except FileNotFoundError as error:
            raise InputError(str(error)) from error
        simulator = self.simulator
        return type(simulator)(moved, simulator.factors, simulator.parameters, simulator.outputs)
