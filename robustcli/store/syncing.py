"""Making what was appended to a log last."""

import os
import time
from typing import BinaryIO

_SECONDS_BETWEEN_SYNCS = 1.0


class Syncer:
    """Flushing survives a kill. Syncing survives a power cut too, but is slow, so it is spaced."""

    def __init__(self) -> None:
        self._synced = 0.0

    def keep(self, file: BinaryIO) -> None:
        file.flush()
        if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
            os.fsync(file.fileno())
            self._synced = time.monotonic()
