"""Statistics by the name of their kind, and their errors as functions."""

from functools import partial

from robustcli.arrays import Floats
from robustcli.estimators.base import Estimator
from robustcli.estimators.model import estimator_for
from robustcli.estimators.moments import MomentEstimator
from robustcli.estimators.quadrature import Quadrature
from robustcli.estimators.tails import TailEstimator
from robustcli.estimators.worst_case import WorstCaseEstimator, maximize_rows
from robustcli.inference.confirmation import from_scenarios, sample_of
from robustcli.metamodels.noise import Scatter
from robustcli.problem.measures import MEASURES, ConditionalValueAtRisk
from robustcli.problem.statistics import Statistic
from robustcli.sampling.reach import Reach
from robustcli.surrogates.base import Response, Surrogate

KINDS = tuple(MEASURES)
WITH_LEVEL = tuple(name for name, each in MEASURES.items() if each.argument == "level")
SIDED = tuple(name for name, each in MEASURES.items() if each.is_sided)
AMBIGUOUS = tuple(name for name, each in MEASURES.items() if each.is_ambiguous)


def risk_of(
    statistic: Statistic, response: Response, outlook: Quadrature, scatter: Scatter | None
) -> Estimator:
    found = estimator_for(statistic, response, outlook, scatter)
    is_moment = isinstance(found, MomentEstimator)
    return TailEstimator(statistic, response, outlook, None) if is_moment else found


def surface_root(risk: Estimator, points: Floats) -> Floats:
    return risk.surrogate_root(points)


def effect_of_shifts(risk: Estimator, points: Floats, shifts: Floats) -> Floats:
    return risk.effect_of_shifts(points, shifts)


def other_error(risk: Estimator, point: Floats) -> float:
    return risk.other_error(point)


def history_effects(
    risk: TailEstimator | WorstCaseEstimator,
    outlook: Quadrature,
    points: Floats,
    count: int,
    seed: int,
) -> Floats:
    if isinstance(risk, TailEstimator):
        risk = TailEstimator(risk.statistic, risk.response, outlook, risk.scatter)
    return risk.history_effects(points, count, seed)


def highest(
    landscape: Surrogate, loadings: Floats, reach: Reach, basis: Floats
) -> tuple[Floats, Floats]:
    return maximize_rows(
        lambda rows, places: landscape.paired(loadings[rows], places), loadings @ basis.T, reach
    )


def sample_statistic(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """For each row of weights, from values as (scenario, replication)."""
    sample_from = partial(sample_of, weights=weights, predicted=(values.mean(axis=1), weights[0]))
    measure = statistic.measure
    if measure.is_ambiguous:  # without its history, the nearest that a sample can show
        measure = ConditionalValueAtRisk(measure.output, measure.level, measure.side)
    return from_scenarios(measure, values, sample_from, None, 0.95).levels
