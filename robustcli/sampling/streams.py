"""Random streams: one per purpose, so that a change in one never shifts another."""

import hashlib
import zlib

import numpy as np

from robustcli.arrays import Floats, Ints


def stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def run_seeds(seed: int, environments: Floats, replication: int = 0) -> Ints:
    """A seed below 2^31 for each row of environmental values.

    It depends on the values and not on the row's position. So all decisions share their random
    numbers within a scenario, and a run keeps its seed in a changed design.
    """
    prefix = f"{seed}/{replication}/".encode()
    rows = (np.ascontiguousarray(environments) + 0.0).astype("<f8")
    digests = (hashlib.blake2b(prefix + row.tobytes(), digest_size=4).digest() for row in rows)
    return np.array([int.from_bytes(digest, "big") >> 1 for digest in digests], dtype=np.int64)
