"""All the problems, in the groups that are reported apart."""

from benchmarks.hard import (
    aside,
    errors,
    kinks,
    many_factors,
    rare,
    scales,
    steps,
    valleys,
    yields,
)

GROUPS = {
    "The eighteen": (
        *errors.YOUN_CHOI,
        rare.SHORT_COLUMN,
        *rare.BUCKLING,
        many_factors.TRUSS,
        *many_factors.WELCH,
        many_factors.SCALABLE,
        kinks.NEWSVENDOR,
        steps.LAKE,
        steps.PENALTY,
        scales.EXPONENTIAL_LOSS,
        scales.TANDEM,
        errors.PEAKS,
        errors.CHIRP,
        valleys.BRANIN_PRODUCT,
    ),
    "Ours": (
        rare.BRANCHES,
        rare.DIKE,
        scales.DISINFECTION,
        kinks.OVERFLOW,
        yields.AMPLIFIER,
        steps.TRUCKS,
    ),
    "Ours, kept aside": aside.PROBLEMS,
}
PROBLEMS = {problem.name: problem for group in GROUPS.values() for problem in group}
