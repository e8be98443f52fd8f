"""The order of the variables in Dakota's parameters file: by type, and within one as listed."""

from robustcli.config.factors import Decision, Random
from robustcli.config.study import Study
from robustcli.grammar.derivation import Derivation

_SETS = ("integers", "names", "reals")
# As in Dakota's DataVariables.hpp. A history in a file counts as a histogram with bins.
_DESIGN = ("continuous", "range", *_SETS)
_UNCERTAIN = (
    *("normal", "lognormal", "uniform", "triangular", "exponential", "beta", "gamma", "weibull"),
    *("data", "poisson", *_SETS),
)


def as_listed(study: Study, derivation: Derivation) -> list[str]:
    return [*study.inputs, *derivation.further, *study.config.simulator.parameters]


def by_type(study: Study, derivation: Derivation) -> list[str]:
    """Whatever is no factor is a state variable: first reals, then integers, then texts."""
    config, examples = study.config, derivation.examples(study.categories)

    def place(name: str) -> tuple[int, int]:
        if name in config.decisions:
            return 0, _DESIGN.index(_design_type(config.decisions[name]))
        if (factor := config.environment.get(name)) is not None:
            return 1, _UNCERTAIN.index(_set_of(factor) if factor.dist == "values" else factor.dist)
        return 2, {float: 0, int: 1}.get(type(examples[name]), 2)

    return sorted(as_listed(study, derivation), key=place)


def _design_type(decision: Decision) -> str:
    if decision.values is not None or decision.step not in (None, 1 if decision.whole else None):
        return _set_of(decision)
    return "range" if decision.whole else "continuous"


def _set_of(factor: Decision | Random) -> str:
    return "names" if factor.categories else "integers" if factor.whole else "reals"
