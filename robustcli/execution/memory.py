"""How much more memory this process may take."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

_UNUSED_ADDRESSES = 250_000_000  # that threads' stacks and libraries will reserve
# The files with a group's cap and its use, in cgroup v2 and v1.
_V2, _V1 = ("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes")


def available() -> tuple[int, str]:
    """The bytes, and what sets them."""
    import psutil

    free = psutil.virtual_memory().available + psutil.swap_memory().free
    groups = ((room, "under the cap of this job or container") for room in room_in_cgroups())
    room, source = min([(free, "on this machine"), *groups, *_room_under_ulimit()])
    return max(room, 0), source


def _room_under_ulimit() -> Iterator[tuple[int, str]]:
    if sys.platform != "linux":  # no other enforces these
        return
    import resource

    import psutil
    import pyarrow as pa

    pa.allocate_buffer(1)  # its first use reserves a gigabyte of addresses
    used = psutil.Process().memory_info()
    for kind, taken, flag in (
        (resource.RLIMIT_AS, used.vms, "-v"),
        (resource.RLIMIT_DATA, used.data, "-d"),
    ):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield cap - taken - _UNUSED_ADDRESSES, f"under `ulimit {flag}`"


def room_in_cgroups(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """For each group above this process that has a cap. Cached files count as free."""
    lines = []
    with contextlib.suppress(OSError):
        lines = membership.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, files = (mount / "memory", _V1) if controllers else (mount, _V2)
        own = Path(group.lstrip("/"))
        for folder in (root / each for each in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # without a cap it reads "max"
                cap, used = (int((folder / name).read_text()) for name in files)
                words = (folder / "memory.stat").read_text().split()
                stat, total = dict(zip(words[::2], words[1::2], strict=True)), bool(controllers)
                kinds = ("total_" * total + kind for kind in ("active_file", "inactive_file"))
                yield cap - used + sum(int(stat.get(kind, 0)) for kind in kinds)
