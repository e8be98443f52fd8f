"""Faults that lie between keys: clashing names, impossible sizes, options that exclude others."""

import re
from typing import Any

from robustcli import limits
from robustcli.config.environment_checks import check_environment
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
    _check_fit(study, issues)
    if config.refine is not None and not study.free_decisions:
        issues.add(("refine",), "has no decision to choose, as all are constant")
    check_environment(study, issues)
    for section in ("refine", "confirm"):
        if getattr(config, section) is not None and config.simulator.table is not None:
            issues.add((section,), "makes new runs, so it needs a `python` or `command` simulator")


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


def _check_fit(study: Study, issues: Issues) -> None:
    fit, config = study.config.fit, study.config
    own = fit.model_dump(exclude_defaults=True, exclude={"metamodel", "require"})
    allowed: dict[str, dict[str, Any]] = {
        "rsm": {},
        "lssvm": {"kernel": "gaussian", "noise": "estimate", "two_level": own.get("two_level")},
    }
    for key, value in own.items() if fit.metamodel in allowed else ():
        if allowed[fit.metamodel].get(key) != value:
            issues.add(("fit", key), f"belongs to Kriging, and the metamodel is {fit.metamodel}")
    if fit.engine == "smt-kpls" and fit.kernel.startswith("matern"):
        issues.add(("fit", "kernel"), "KPLS takes the gaussian or the power-exponential kernel")
    if fit.noise == "replications" and study.replications[0] < 2 and config.simulator.table is None:
        issues.add(("fit", "noise"), "needs design.replications of 2 or more")


def _check_size(study: Study, issues: Issues) -> None:
    key, design = ("design", "points"), study.config.design
    runs, inputs = study.points * study.scenarios * study.replications[0], study.dimensions
    is_rsm = study.config.fit.metamodel == "rsm"
    added = (
        study.config.refine.budget // (study.scenarios * study.replications[0])
        if study.config.refine
        else 0
    )
    decisions, factors = len(study.free_decisions), len(study.uncertain_factors)
    terms = (decisions + 1) * (decisions + 2) // 2 + study.is_joint * factors * (decisions + 1)
    if runs > limits.RUNS:
        key = key if study.points >= study.scenarios else ("design", "scenarios")
        issues.add(key, f"the design has {runs:,} runs; the limit is {limits.RUNS:,}")
    elif study.points + added > limits.KRIGING_POINTS and not is_rsm:
        key = key if study.points > limits.KRIGING_POINTS else ("refine", "budget")
        cause = (
            f"{study.points + added:,} points are past Kriging's limit of {limits.KRIGING_POINTS:,}"
        )
        issues.add(key, cause)
    elif design.method in ("grid", "factorial") and study.points < 2**inputs:
        issues.add(
            key, f"a {design.method} in {inputs} factors needs at least {2**inputs:,} points"
        )
    elif design.method == "box-behnken" and inputs < 3:
        issues.add(
            ("design", "method"), f"needs 3 factors or more, and there are {inputs}; use ccd"
        )
    elif is_rsm and design.method in ("auto", "lhs", "sobol") and study.points < terms:
        issues.add(key, f"the response surface has {terms} terms, and needs as many points")
