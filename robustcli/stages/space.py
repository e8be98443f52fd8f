"""From a study's named factors to the boxes and distributions that the numerics take."""

from dataclasses import replace

from robustcli.config.study import Study
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.distributions import FAMILIES, Distribution
from robustcli.sampling.environment import Environment

_LEAST_MASS = 1e-200


def decision_box(study: Study) -> Box:
    decisions = (study.config.decisions[name] for name in study.free_decisions)
    return Box(tuple(Axis(*d.bounds, 0.0 if d.scale == "log" else 1.0, d.whole) for d in decisions))


def environment_of(study: Study) -> Environment:
    return Environment(tuple(_distribution(study, name) for name in study.uncertain_factors))


def _distribution(study: Study, name: str) -> Distribution:
    factor = study.config.environment[name]
    low, high = factor.bounds
    distribution = replace(FAMILIES[factor.dist](**factor.arguments), low=low, high=high)
    key = ("environment", name)
    if not distribution.mass > _LEAST_MASS:
        raise study.error(key, "the distribution has no probability between low and high")
    if not distribution.axis.low < distribution.axis.high < float("inf"):
        raise study.error(key, "the distribution is too narrow or too wide to compute with")
    return distribution
