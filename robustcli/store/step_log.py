"""The steps of a sequential search, each written before its runs start, so that it can resume."""

import json
from pathlib import Path
from typing import Any

from robustcli.errors import RobustError
from robustcli.store.syncing import Syncer


class StepLog:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.steps: list[dict[str, Any]] = []
        self._whole_bytes, self._syncer = 0, Syncer()
        for line in path.read_bytes().splitlines(keepends=True) if path.exists() else ():
            try:
                step = json.loads(line)
            except ValueError:
                break  # cut short by a kill; that step is chosen again
            if not line.endswith(b"\n"):
                break
            self.steps.append(step)
            self._whole_bytes += len(line)

    def forget(self) -> None:
        self.steps, self._whole_bytes = [], 0

    def append(self, step: dict[str, Any]) -> None:
        line = json.dumps(step).encode() + b"\n"
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("ab") as file:
                file.truncate(self._whole_bytes)
                file.write(line)
                self._syncer.keep(file)
        except OSError as error:
            raise RobustError(f"{self._path}: cannot be written: {error.strerror}") from error
        self._whole_bytes += len(line)
        self.steps.append(json.loads(line))  # as a resumed search would see it
