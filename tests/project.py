"""A study on disk, and the commands as a user calls them."""

import contextlib
import copy
import io
import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import yaml

from robustcli.cli.main import main

ROOT = Path(__file__).parent.parent
STAGES = ["design", "simulate", "fit", "optimize", "pareto", "bootstrap"]
EOQ = {
    "seed": 1,
    "decisions": {"Q": {"low": 15000, "high": 45000}},
    "environment": {"a": {"dist": "normal", "mean": 8000, "std": 800, "low": 0}},
    "simulator": {"python": "sim.py:simulate", "parameters": {"K": 12000, "c": 10, "h": 0.3}},
    "outputs": ["cost"],
    "design": {"approach": 1, "points": 10, "scenarios": 25},
    "optimize": {"minimize": "mean(cost)", "subject_to": ["std(cost) <= 8250"]},
    "pareto": {"thresholds": 5},
    "bootstrap": {"resamples": 200},
}
COUNTING_EOQ = """\
def simulate(Q, a, K, c, h):
    with open("calls.log", "a") as log:
        log.write("call\\n")
    return {"cost": a * K / Q + a * c + h * Q / 2, "orders": a / Q}
"""


def eoq_cost(Q, a, **_):
    return a * 12000 / Q + 10 * a + 0.15 * Q


def eoq_std(Q):
    return 800 * (12000 / Q + 10)


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def call(*words, cwd, processes=False):
    words = list(map(str, words))
    if processes:
        command = [sys.executable, "-m", "robustcli", *words]
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=90)
        return Finished(done.returncode, done.stdout, done.stderr)
    out, err = io.StringIO(), io.StringIO()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with (
            contextlib.chdir(cwd),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            main(words)
    except SystemExit as end:
        return Finished(end.code, out.getvalue(), err.getvalue())
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class Project:
    def __init__(self, folder, processes=False):
        self.folder, self.processes, self.reports = folder, processes, False
        self.runs = folder / "runs" / "study"
        self.config = copy.deepcopy(EOQ)
        folder.mkdir(exist_ok=True)
        self.write("sim.py", COUNTING_EOQ)
        self.configure()

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    def configure(self, **sections):
        """Replace whole sections; None removes one."""
        self.config = {k: v for k, v in (self.config | sections).items() if v is not None}
        plain = json.loads(json.dumps(self.config))  # NumPy's floats become Python's
        self.write("study.yaml", yaml.safe_dump(plain, sort_keys=False, allow_unicode=True))

    def __call__(self, command, *options, code=0):
        if command == "run" and not self.reports and "--until" not in options:
            options += ("--until", "confirm")  # drawing would double the time of most tests
        done = call(command, "study.yaml", *options, cwd=self.folder, processes=self.processes)
        assert "Traceback" not in done.err, done.err
        assert code is None or done.code == code, done.out + done.err
        return done

    def start(self, command, *options, **popen):
        words = [sys.executable, "-m", "robustcli", command, "study.yaml", *options]
        return subprocess.Popen(
            words,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **popen,
        )

    def table(self, name):
        return pd.read_parquet(self.runs / f"{name}.parquet")

    def put(self, name, frame):
        self.runs.mkdir(parents=True, exist_ok=True)
        frame.to_parquet(self.runs / f"{name}.parquet")

    @property
    def optimum(self):
        return self.table("optimum").iloc[0]

    def predict(self, **decisions):
        """The statistics and their standard errors at one decision."""
        pd.DataFrame([decisions]).to_csv(self.folder / "point.csv", index=False)
        return self("predict", "point.csv", "--json").json["predictions"][0]

    @property
    def calls(self):
        log = self.folder / "calls.log"
        return len(log.read_text().splitlines()) if log.exists() else 0

    def rerun(self, *options, code=0):
        """The stages that `run` executes, and the number of simulator calls that it makes."""
        before = self.calls
        stages = self("run", "--json", *options, code=code).json["stages"]
        return [name for name in stages if stages[name]["status"] == "ran"], self.calls - before

    def results_from(self, function):
        """Put results in place with no simulator process, for tests of the later stages."""
        self("design")
        runs = self.table("design")
        values = function(**{name: runs[name] for name in runs if not name.startswith("_")})
        if not isinstance(values, dict):
            values = {self.config["outputs"][0]: values}
        self.put("simulations", runs.assign(**values))
        return self.table("simulations")

    def solve(self, function, until="optimize", code=0, **sections):
        self.configure(**sections)
        self.results_from(function)
        return self("run", "--until", until, code=code)
