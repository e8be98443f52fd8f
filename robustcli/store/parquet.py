"""Reading parquet without Arrow's threads."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq


def read_parquet(file: BinaryIO) -> pa.Table:
    # A thread that lets go of Python's bytes while Python exits aborts the process
    # (apache/arrow#34314). Pre-buffering starts one even when `use_threads` is off.
    return pq.ParquetFile(file, pre_buffer=False).read(use_threads=False)
