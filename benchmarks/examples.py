"""Every config in configs/, through `robustcli run`. The heavy ones are too slow for the tests."""

import tempfile
from pathlib import Path

from benchmarks.harness import ROBUSTCLI, ROOT, heading, in_parallel, process, row


def _seconds(config: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return process([*ROBUSTCLI, "run", config], Path(folder))[0]


def main() -> None:
    configs = sorted((ROOT / "configs").glob("*.yaml"), reverse=True)
    seconds = dict(zip(configs, in_parallel(_seconds, [(each,) for each in configs]), strict=True))
    slowest, middle = max(seconds, key=seconds.get), sorted(seconds.values())[len(seconds) // 2]
    heading("Configs that ran to exit 0", "Median seconds", "Slowest")
    row(len(seconds), middle, f"{slowest.stem}, {seconds[slowest]:.0f} s")
