"""The two files through which Dakota talks to an analysis driver, in its standard format."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from robustcli.simulators.outputs import checked
from robustcli.simulators.runs import Result

PARAMETERS, RESULTS = "params.in", "results.out"
_DERIVATIVES = re.compile(r"\[\[.*?\]\]|\[.*?\]", re.DOTALL)
_VALUE = re.compile(r"[-+.0-9*]|(nan|inf|infinity|none)$", re.IGNORECASE)


def parameters_file(variables: Mapping[str, Any], outputs: Sequence[str], run: int) -> str:
    continuous = [
        (at, name)
        for at, (name, value) in enumerate(variables.items(), 1)
        if isinstance(value, float)
    ]
    lines = [
        (len(variables), "variables"),
        *((f"{v:.16e}" if isinstance(v, float) else v, name) for name, v in variables.items()),
        (len(outputs), "functions"),
        *((1, f"ASV_{at}:{name}") for at, name in enumerate(outputs, 1)),
        (len(continuous), "derivative_variables"),
        *((place, f"DVV_{at}:{name}") for at, (place, name) in enumerate(continuous, 1)),
        (0, "analysis_components"),
        (run + 1, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value!s:>43} {label}\n" for value, label in lines)


def environment(inherited: Mapping[str, str], folder: str, home: str) -> dict[str, str]:
    """As Dakota sets it for a driver in a work directory. `home` stands for where it starts."""
    path = os.pathsep.join([folder, os.curdir, home, inherited.get("PATH", os.defpath)])
    files = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}
    return {**inherited, **files, "PATH": path}


def read_results(text: str, outputs: Sequence[str]) -> Result:
    """Values come in the order of the outputs, unless each is labelled with its name."""
    words = _DERIVATIVES.sub(" ", text).split()
    if words and words[0].lower().startswith("fail"):
        return Result("failed", error="the driver reported a failure")
    labelled = {label: value for value, label in zip(words, words[1:], strict=False)}  # noqa: RUF007
    if all(_VALUE.match(labelled.get(name, "")) for name in outputs):
        return checked({name: labelled[name] for name in outputs}, outputs)
    values = [word for word in words if _VALUE.match(word)]
    if len(values) != len(outputs):
        cause = f"{RESULTS} has {len(values)} values, and the study {len(outputs)} outputs"
        return Result("failed", error=cause)
    return checked(dict(zip(outputs, values, strict=True)), outputs)
