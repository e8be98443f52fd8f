"""Faults between the environment, its correlations and the statistics that the problem uses."""

import math

import numpy as np

from robustcli import limits
from robustcli.config.histories import Listed, Observed
from robustcli.config.issues import Issues
from robustcli.config.study import Study
from robustcli.errors import suggestion
from robustcli.robust.statistics import AMBIGUOUS


def check_environment(study: Study, issues: Issues) -> None:
    _check_correlation(study, issues)
    _check_ambiguity(study, issues)
    for name, decision in study.config.decisions.items():
        if decision.error is not None and study.config.simulator.table is not None:
            cause = "needs runs that are made with the error, which a `table` does not have"
            issues.add(("decisions", name, "error"), cause)
        if isinstance(decision.error, Observed) and decision.error.column is None:
            issues.add(("decisions", name, "error"), "needs the `column` that holds the errors")


def _check_correlation(study: Study, issues: Issues) -> None:
    seen: set[frozenset[str]] = set()
    for at, (*pair, rank) in enumerate(study.config.correlation):
        key, names = ("correlation", at), frozenset(map(str, pair))
        for name in sorted(names):
            factor = study.environment.get(name)
            if factor is None:
                issues.add(
                    key,
                    f'"{name}" is not an environmental factor'
                    + suggestion(name, study.environment),
                )
            elif isinstance(factor, Listed | Observed):
                issues.add(
                    key, f'"{name}" has no `dist`; the columns of one file are joint already'
                )
        if len(names) < 2 or names in seen:
            issues.add(key, "each pair needs two different factors, and may be given once")
        if not -1 <= rank <= 1:
            issues.add(key, f"a correlation lies from -1 to 1, but this is {rank:g}")
        seen.add(names)
    if seen and not issues.has("correlation"):
        ranks = study.rank_correlations[1]
        if np.linalg.eigvalsh(2 * np.sin(np.pi * ranks / 6)).min(initial=0) < -1e-9:
            issues.add(("correlation",), "these correlations cannot all hold at once")


def _check_ambiguity(study: Study, issues: Issues) -> None:
    options = study.config.optimize
    kinds = sorted({s.kind for s in study.all_statistics if s.kind in AMBIGUOUS})
    if options.ambiguity.method == "ball" and "worst_quantile" not in kinds:
        issues.add(("optimize", "ambiguity", "method"), "the ball is a method for worst_quantile")
    if not kinds:
        return
    factors = {name: study.environment[name] for name in study.uncertain_factors}
    listed = {name: factor for name, factor in factors.items() if isinstance(factor, Listed)}
    if not listed and not any(isinstance(factor, Observed) for factor in factors.values()):
        cause = "a factor with `data`, or with `values` and `counts`"
        issues.add(("optimize",), f"{kinds[0]} needs a history: {cause}")
    for name, factor in listed.items():
        if not factor.sample_size:
            cause = f"{kinds[0]} needs `counts`, or the number of `observations`"
            issues.add(study.key_of(name), cause)
        elif factor.sample_size < limits.FEWEST_OBSERVATIONS:
            cause = f"too few observations for {kinds[0]}: {factor.sample_size}"
            issues.add(study.key_of(name), f"{cause}, and it needs {limits.FEWEST_OBSERVATIONS}")
    if (cells := math.prod(len(factor.values) for factor in listed.values())) > limits.CELLS:
        issues.add(("environment",), f"makes {cells:,} joint cells; the limit is {limits.CELLS:,}")
