"""Faults that lie between keys: clashing names, impossible sizes, options that exclude others."""

import itertools
import math
import re
from typing import Any

import numpy as np

from robustcli import limits
from robustcli.config.factors import Decision
from robustcli.config.histories import Listed, Observed
from robustcli.config.issues import Issues, Key
from robustcli.config.simulator import formulas_by_name
from robustcli.config.study import Study, error_name
from robustcli.errors import suggestion
from robustcli.grammar.arithmetic import ExpressionError
from robustcli.grammar.derivation import in_order
from robustcli.grammar.formulas import Formula
from robustcli.grammar.goals import Names
from robustcli.problem.moments import REDUCTIONS


def check_names(names: Names, parameters: Any, issues: Issues) -> None:
    sections = dict.fromkeys(names.decisions, "decisions")
    sections |= dict.fromkeys(names.environment, "environment")
    places: list[tuple[str, Key, str]] = [
        *((name, ("decisions", name), "a decision") for name in names.decisions),
        *((name, ("environment", name), "an environmental factor") for name in names.environment),
        *(
            (name, (sections[factor], factor, "values"), f"a property of {factor}")
            for name, factor in names.properties
        ),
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
        if name in sections or name in dict(names.properties):
            cause = f'"{name}" is also {taken[name]}; remove one of the two'
            issues.add(("simulator", "parameters", name), cause)


def check_formulas(
    names: Names, simulator: dict[str, Any], outputs: dict[str, str], issues: Issues
) -> None:
    """On unvalidated data. What a simulator's results are called, only its kind can know."""
    inputs, parameters = formulas_by_name(simulator.get("inputs")), simulator.get("parameters")
    inputs = inputs if isinstance(inputs, dict) else {}
    parameters = parameters if isinstance(parameters, dict) else {}
    errors = set(map(error_name, names.decisions))
    factors = [name for name in (*names.decisions, *names.environment) if name not in errors]
    taken = [*factors, *dict(names.properties), *parameters]
    known, parsed = [*taken, *inputs], dict[Key, Formula]()
    texts: dict[Key, Any] = {("simulator", "inputs", name): text for name, text in inputs.items()}
    texts |= {("outputs", name): text for name, text in outputs.items()}
    for key, text in texts.items():
        try:
            if isinstance(text, str):
                parsed[key] = Formula.parse(text, known)
        except ExpressionError as error:
            issues.add(key, f'in "{text[:80]}": {error}')
    own = {str(key[-1]): formula for key, formula in parsed.items() if key[0] == "simulator"}
    no_numbers = {*names.categories, *(n for n, v in parameters.items() if not _is_numeric(v))}
    try:
        for name, formula in in_order(own).items():
            no_numbers |= (
                {name} if isinstance(formula.term, str) and formula.term in no_numbers else set()
            )
    except ExpressionError as error:
        issues.add(("simulator", "inputs"), str(error))
    for key, formula in parsed.items():
        is_input, name = key[0] == "simulator", str(key[-1])
        if is_input and (name in taken or name.startswith("_")):
            issues.add(key, f'"{name}" is taken already; an input needs a name of its own')
        for used in formula.names:
            if is_input and used not in known:
                issues.add(key, f'unknown name "{used}"' + suggestion(used, known))
            elif used in no_numbers and not (is_input and isinstance(formula.term, str)):
                advice = "; use a property of it" * (used in names.categories)
                issues.add(key, f'"{used}" is no number{advice}')
        if not is_input and simulator.get("table") is not None:
            issues.add(key, "a `table` holds the outputs themselves; give it a column for this one")


def _is_numeric(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, int | float) for item in items)


def check_combinations(study: Study, issues: Issues) -> None:
    config = study.config
    if config.fit.two_level and config.design.approach != 2:
        issues.add(("fit", "two_level"), "belongs to Approach 2; set design.approach to 2")
    if config.bootstrap.method == "percentile" and not study.uncertain_factors:
        cause = "percentile resamples scenarios, and this study has no uncertain factor; use auto"
        issues.add(("bootstrap", "method"), cause)
    if config.simulator.table is None:
        _check_size(study, issues)
    _check_objectives(study, issues)
    _check_baseline(study, issues)
    _check_budget(study, issues)
    _check_command(study, issues)
    _check_fit(study, issues)
    if config.refine is not None and not study.free_decisions:
        issues.add(("refine",), "has no decision to choose, as all are constant")
    check_environment(study, issues)
    for section in ("refine", "confirm"):
        if getattr(config, section) is not None and config.simulator.table is not None:
            issues.add((section,), "makes new runs, so it needs a `python` or `command` simulator")


def _check_objectives(study: Study, issues: Issues) -> None:
    config, given = study.config, study.config.pareto.model_fields_set
    if not study.problem.others:
        if "points" in given:
            cause = "is for several objectives; with one, the frontier has `thresholds`"
            issues.add(("pareto", "points"), cause)
        return
    for key in sorted(given - {"points"}):
        issues.add(("pareto", key), "is for one objective; with several, the frontier has `points`")
    if not isinstance(config.optimize.tolerance, str):
        cause = "must be a percentage with several objectives; it is taken of each one's range"
        issues.add(("optimize", "tolerance"), cause)
    if config.optimize.ambiguity.method == "ball":
        issues.add(("optimize", "ambiguity", "method"), "is for one objective; use exact")
    if config.refine is not None and config.refine.domain_reduction:
        cause = "closes in on one optimum, and would lose the frontier of several objectives"
        issues.add(("refine", "domain_reduction"), cause)


def _check_baseline(study: Study, issues: Issues) -> None:
    if (baseline := study.config.baseline) is None:
        return
    decisions = study.config.decisions
    if lacking := study.in_order([name for name in study.free_decisions if name not in baseline]):
        issues.add(
            ("baseline",), f"needs a value for every decision, and lacks {', '.join(lacking)}"
        )
    for name, value in baseline.items():
        if name not in decisions:
            issues.add(("baseline", name), "is not a decision" + suggestion(name, decisions))
        elif cause := _unusable(decisions[name], value):
            issues.add(("baseline", name), cause)


def _unusable(decision: Decision, value: float | str) -> str:
    """Today's value may lie outside the bounds, or between the stock sizes."""
    if names := decision.categories:
        cause = f'"{value}" is not among its values' + suggestion(str(value), names)
        return cause * (str(value) not in names)
    if isinstance(value, str):
        return f'expected a number, found "{value}"'
    if decision.constant not in (None, value):
        return f"the study fixes it at {decision.constant:.12g}, so the model knows no other value"
    if decision.whole and value % 1:
        return "must be a whole number, as the decision is"
    return "must be above 0 on a log scale" * (decision.scale == "log" and value <= 0)


def _check_budget(study: Study, issues: Issues) -> None:
    config, budget = study.config, study.budget
    design, refine = config.design, config.refine
    if design.start is not None and config.simulator.table is not None:
        issues.add(("design", "start"), "is for a simulator; add these rows to simulator.table")
    if budget is None:
        if refine is not None and refine.budget is None:
            issues.add(("refine", "budget"), "is required, unless the study has a `budget`")
        return
    runs = study.points * study.scenarios * study.replications[1]
    sizing = design.model_dump(
        include={"points", "scenarios", "replications", "method"}, exclude_defaults=True
    )
    if runs > budget and (sizing or design.start is None):
        key = ("design", next(iter(sizing))) if sizing else ("budget",)
        issues.add(key, f"the first design takes up to {runs:,} runs, and budget is {budget:,}")
    elif refine is not None and (further := refine.budget or 0) > budget - runs * bool(sizing):
        cause = f"{further:,} runs do not fit in a budget of {budget:,}"
        issues.add(("refine", "budget"), cause + f" beside the design's {runs:,}" * bool(sizing))
    elif refine is not None and refine.batch > max(budget, 1):
        issues.add(
            ("refine", "batch"), f"{refine.batch:,} runs do not fit in a budget of {budget:,}"
        )


def _check_command(study: Study, issues: Issues) -> None:
    options, outputs = study.config.simulator, study.config.outputs
    for name in options.results.patterns if options.results else ():
        if name not in outputs and not study.config.formulas:
            key = ("simulator", "results", "patterns", name)
            issues.add(key, "is not an output" + suggestion(name, outputs))
    if options.protocol == "dakota":
        texts = [*study.factors, *outputs, *options.parameters, *options.parameters.values()]
        texts += [*options.inputs, *study.properties, *itertools.chain(*study.categories.values())]
        if spaced := [text for text in map(str, texts) if len(text.split()) != 1]:
            cause = f'Dakota\'s files have no room for the space in "{spaced[0]}"'
            issues.add(("simulator", "protocol"), cause)


def _check_fit(study: Study, issues: Issues) -> None:
    fit, config = study.config.fit, study.config
    own = fit.model_dump(exclude_defaults=True, exclude={"metamodel", "require", "transform"})
    for name in fit.transform if isinstance(fit.transform, dict) else ():
        if name not in config.outputs:
            cause = "is not an output" + suggestion(name, config.outputs)
            issues.add(("fit", "transform", name), cause)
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
    further = (study.config.refine and study.config.refine.budget) or 0
    added, terms = further // (study.scenarios * study.replications[0]), study.polynomial_terms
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


def _check_categories(study: Study, issues: Issues) -> None:
    """These methods place every factor on a line, which would invent an order."""
    config = study.config
    for name in [name for name in study.varying_factors if name in study.categories][:1]:
        for key, value, is_ordered in (
            (("fit", "metamodel"), "kriging", config.fit.metamodel == "rsm"),
            (("fit", "engine"), "native", config.fit.engine != "native"),
            (("design", "method"), "auto", config.design.method in ("ccd", "box-behnken")),
        ):
            if is_ordered:
                issues.add(key, f"cannot take the categories of {name}; use {value}")
    named = [name for name in study.uncertain_factors if name in study.categories]
    if named and config.optimize.ambiguity.method == "ball":
        cause = f"a ball has no meaning among the names of {named[0]}; use exact"
        issues.add(("optimize", "ambiguity", "method"), cause)
    for name, decision in config.decisions.items():
        if decision.error is not None and decision.error.categories:
            issues.add(("decisions", name, "error", "values"), "must be numbers or percentages")


def check_environment(study: Study, issues: Issues) -> None:
    _check_categories(study, issues)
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
    measures = [s.measure for s in study.all_statistics if s.measure.is_ambiguous]
    kinds = sorted({measure.name for measure in measures})
    if options.ambiguity.method == "ball" and not any(each.has_ball for each in measures):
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
