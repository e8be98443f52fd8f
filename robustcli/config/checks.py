"""Faults that lie between keys: clashing names, impossible sizes, options that exclude others."""

import re
from typing import Any

from robustcli import limits
from robustcli.config.issues import Issues, Key
from robustcli.config.parser import Names
from robustcli.config.study import Study
from robustcli.errors import suggestion
from robustcli.robust.statistics import REDUCTIONS


def check_names(names: Names, parameters: Any, issues: Issues) -> None:
    places: list[tuple[str, Key, str]] = [
        *((name, ("decisions", name), "a decision") for name in names.decisions),
        *((name, ("environment", name), "an environmental factor") for name in names.environment),
        *((name, ("outputs", at), "an output") for at, name in enumerate(names.outputs)),
    ]
    statistics = {f"{kind}({output})" for kind in REDUCTIONS for output in names.outputs}
    taken: dict[str, str] = {}
    for name, key, role in places:
        if name.startswith("_"):
            issues.add(key, "a name must not start with _, which marks bookkeeping columns")
        elif name != name.strip() or not re.search(r"[^\W\d]", name):
            issues.add(key, f'"{name}" is no name: it needs a letter, and no space at its ends')
        elif (
            key[0] == "outputs"
            and len(names.outputs) == 1
            and "," in name
            and issues.has("optimize")
        ):
            issues.add(key, f"several outputs need brackets: [{name}]")
        elif name in statistics:
            issues.add(key, f'"{name}" is also the name of a statistic')
        elif name in taken:
            issues.add(key, f'"{name}" is already the name of {taken[name]}')
        taken.setdefault(name, role)
    for name in parameters if isinstance(parameters, dict) else ():
        if name in names.decisions + names.environment:
            cause = f'"{name}" is also {taken[name]}; remove one of the two'
            issues.add(("simulator", "parameters", name), cause)


def check_combinations(study: Study, issues: Issues) -> None:
    config = study.config
    if config.fit.two_level and config.design.approach != 2:
        issues.add(("fit", "two_level"), "belongs to Approach 2; set design.approach to 2")
    if config.bootstrap.method == "percentile" and not study.uncertain_factors:
        cause = "percentile resamples scenarios, and this study has no uncertain factor; use auto"
        issues.add(("bootstrap", "method"), cause)
    if config.simulator.table is None:
        _check_size(study, issues)
    _check_command(study, issues)


def _check_command(study: Study, issues: Issues) -> None:
    options, outputs = study.config.simulator, study.config.outputs
    for name in options.results.patterns if options.results else ():
        if name not in outputs:
            key = ("simulator", "results", "patterns", name)
            issues.add(key, "is not an output" + suggestion(name, outputs))
    if options.protocol == "dakota":
        texts = [*study.factors, *outputs, *options.parameters, *options.parameters.values()]
        if spaced := [text for text in map(str, texts) if len(text.split()) != 1]:
            cause = f'Dakota\'s files have no room for the space in "{spaced[0]}"'
            issues.add(("simulator", "protocol"), cause)


def _check_size(study: Study, issues: Issues) -> None:
    key, runs = ("design", "points"), study.points * study.scenarios
    inputs = len(study.free_decisions) + study.is_joint * len(study.uncertain_factors)
    if runs > limits.RUNS:
        key = key if study.points >= study.scenarios else ("design", "scenarios")
        issues.add(key, f"the design has {runs:,} runs; the limit is {limits.RUNS:,}")
    elif study.points > limits.KRIGING_POINTS:
        cause = f"{study.points:,} points are past Kriging's limit of {limits.KRIGING_POINTS:,}"
        issues.add(key, cause)
    elif study.config.design.method == "grid" and study.points < 2**inputs:
        issues.add(key, f"a grid in {inputs} factors needs at least {2**inputs:,} points")
