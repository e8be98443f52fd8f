"""A process that submits a study's jobs, and cancels them however the study ends.

No signal to the study reaches it, and kill -9 only closes its input. So no job is left between
being submitted and being known. It runs as a script, with the standard library alone.
"""

import contextlib
import json
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_SECONDS_FOR_A_COMMAND = 120


class QueueError(Exception):
    """What one of the queue's commands said when it failed."""


def output_of(
    words: Sequence[str],
    text: str = "",
    seconds: float = _SECONDS_FOR_A_COMMAND,
    environment: Mapping[str, str] | None = None,
) -> str:
    try:
        done = subprocess.run(
            words,
            input=text,
            capture_output=True,
            errors="replace",
            timeout=seconds,
            env=environment,
        )
    except OSError as error:
        raise QueueError(f"{words[0]}: {error.strerror}") from error
    except subprocess.TimeoutExpired as error:
        raise QueueError(f"{words[0]} did not answer within {seconds:g} s") from error
    if done.returncode:
        said = (done.stderr + done.stdout).strip()
        raise QueueError(said or f"{words[0]} exited with code {done.returncode}")
    return done.stdout


class Warden:
    """The study's end of it. `folder` is removed at the end."""

    def __init__(self, cancel: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", __file__, str(folder), *cancel],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=environment,
            start_new_session=True,
        )

    def _ask(self, **request: Any) -> str:
        source, sink = self._process.stdout, self._process.stdin
        assert source is not None
        assert sink is not None
        try:
            print(json.dumps(request), file=sink, flush=True)
            reply = json.loads(source.readline())
        except (OSError, ValueError) as error:
            raise QueueError("the process that submits the jobs was ended") from error
        if "error" in reply:
            raise QueueError(reply["error"])
        return str(reply["job"])

    def submit(self, words: Sequence[str], text: str, id_pattern: str) -> str:
        return self._ask(submit=words, text=text, pattern=id_pattern)

    def release(self, job: str, cancel: bool) -> None:
        with contextlib.suppress(QueueError):  # it may have ended meanwhile
            self._ask(job=job, cancel=cancel)

    def close(self) -> None:
        """A blank line ends it too, as a fork of the study would keep the pipe open."""
        self._process.communicate("\n")


def _serve(folder: str, *cancel: str) -> None:
    jobs: set[str] = set()

    def answer(request: dict[str, Any]) -> str:
        if "submit" in request:
            said = output_of(request["submit"], request["text"])
            if not (found := re.search(request["pattern"], said)):
                raise QueueError(f"{request['submit'][0]} named no job: {said.strip()}")
            jobs.add(found["job_id"])
            return found["job_id"]
        if request["cancel"]:
            output_of([*cancel, request["job"]])
        jobs.discard(request["job"])
        return str(request["job"])

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, frame: None)  # a logout signals every process
    try:
        while line := sys.stdin.readline().strip():
            try:
                reply = {"job": answer(json.loads(line))}
            except QueueError as error:
                reply = {"error": str(error)}
            print(json.dumps(reply), flush=True)
    finally:
        if jobs:
            with contextlib.suppress(QueueError):  # also for one among them that had ended
                output_of([*cancel, *sorted(jobs)])
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
