"""What the benchmarks share: running robustcli, timing, and printing a table."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parent.parent
ROBUSTCLI = (sys.executable, "-m", "robustcli")


@contextlib.contextmanager
def study_folder(config: dict[str, Any]) -> Iterator[Path]:
    """A temporary folder with study.yaml. Its run directory is `runs` there."""
    with tempfile.TemporaryDirectory() as temporary:
        Path(temporary, "study.yaml").write_text(json.dumps(config))
        yield Path(temporary)


def command(folder: Path, name: str, *options: object) -> dict[str, Any]:
    """In this process, which saves the start-up for each of hundreds of studies."""
    from robustcli.cli.main import main

    words = [name, folder / "study.yaml", *options, "-r", folder / "runs", "--json"]
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as log,
        contextlib.suppress(SystemExit),
    ):
        main(list(map(str, words)))
    result: dict[str, Any] = json.loads(out.getvalue())
    if result["exit_code"] not in (0, 3):
        raise RuntimeError(log.getvalue())
    return result


def process(words: Sequence[object], folder: Path = ROOT) -> tuple[float, float]:
    """The seconds that a whole process takes, and its peak memory in GB."""
    started = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(list(map(str, words)), cwd=folder, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            raise RuntimeError(f"{words} failed: {log.read()[-2000:].decode()}")
    return time.perf_counter() - started, usage.ru_maxrss / 1e6


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def in_parallel(function: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))


def heading(*titles: str) -> None:
    print()
    row(*titles)
    print("|" + "---|" * len(titles))


def row(*cells: object) -> None:
    texts = (f"{float(f'{c:.3g}'):g}" if isinstance(c, float) else str(c) for c in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def peers_program(name: str) -> Path:
    """From the peers' own environment, which `make bench` creates."""
    return Path(os.environ.get("PEERS_ENV", ROOT / ".venv-peers"), "bin", name)


def ask_peer(*words: object) -> Any:
    """Run the peers' Python, and read the JSON on the last line that it prints."""
    command_line = [peers_program("python"), *map(str, words)]
    done = subprocess.run(command_line, cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    return json.loads(done.stdout.splitlines()[-1])


def example(name: str, **sections: Any) -> dict[str, Any]:
    """A config from configs/, with whole sections replaced. None removes one."""
    config = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text()) | sections
    return {key: value for key, value in config.items() if value is not None}


def optimum_of(config: dict[str, Any]) -> dict[str, Any]:
    with study_folder(config) as folder:
        stages = command(folder, "run", "--until", "optimize")["stages"]
    return dict(stages["optimize"]["optimum"])
