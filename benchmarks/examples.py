"""Every example of `init`, through `robustcli run`. The heavy ones are too slow for the tests."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.harness import ROBUSTCLI, heading, in_parallel, process, row
from robustcli.store.starters import examples, first_step


def run(name: str) -> tuple[float, list[str]]:
    """Its seconds, and all that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        process([*ROBUSTCLI, "init", name], Path(folder))
        if first := first_step(Path(folder, "study.yaml").read_text()):
            subprocess.run(first, shell=True, cwd=folder, check=True, capture_output=True)
        started = time.monotonic()
        printed = subprocess.check_output(
            [*ROBUSTCLI, "run", "study.yaml"], cwd=folder, stderr=subprocess.STDOUT, text=True
        )
    return time.monotonic() - started, printed.splitlines()


def main() -> None:
    names = sorted(examples(), reverse=True)
    found = dict(zip(names, in_parallel(run, [(name,) for name in names]), strict=True))
    seconds = {name: own for name, (own, _) in found.items()}
    slowest, middle = max(seconds, key=seconds.get), sorted(seconds.values())[len(names) // 2]
    outputs = [lines for _, lines in found.values()]
    heading(
        "Examples that ran to exit 0", "Median seconds", "Slowest", "Most lines", "Longest line"
    )
    longest = max(len(line) for lines in outputs for line in lines)
    row(len(names), middle, f"{slowest}, {seconds[slowest]:.0f} s", max(map(len, outputs)), longest)
