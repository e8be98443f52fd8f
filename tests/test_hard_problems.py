"""The truths of the hard benchmark problems, against samples of their own simulators."""

import re

import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

from benchmarks.hard.catalogue import PROBLEMS
from benchmarks.hard.runner import answer_of, config_of, stages_of
from benchmarks.harness import study_folder
from robustcli.adapters.factors import environment_of
from robustcli.config.load import load_study


def _sample(problem):
    """The outputs at the optimum, and weights. Wider scores reach the far tails."""
    config = problem.config | {"optimize": {"minimize": f"mean({problem.outputs[0]})"}}
    with study_folder(config) as folder:
        study = load_study(folder / "study.yaml")
    names = study.uncertain_factors
    width, count = (2.0, 2**15) if len(names) <= 3 else (1.0, 2**13)
    scores = width * special.ndtri(qmc.Sobol(len(names), seed=3).random(count))
    weights = special.softmax(-0.5 * (1 - width**-2) * (scores**2).sum(axis=1))
    runs = dict(zip(names, environment_of(study).at_scores(scores).T, strict=True))
    runs |= {name: np.full(count, value) for name, value in problem.optimum.items()}
    return problem.results(runs), weights


def _estimate(statistic, outputs, weights):
    kind, inside = re.fullmatch(r"(\w+)\((.*)\)", statistic).groups()
    if kind == "prob":
        events = [
            outputs[name] <= float(bound) if sign == "<=" else outputs[name] >= float(bound)
            for name, sign, bound in re.findall(r"(\w+) ([<>]=) (\S+)", inside)
        ]
        return weights @ (np.any if " or " in inside else np.all)(events, axis=0)
    name, _, level = inside.partition(", ")
    values = outputs[name]
    if kind in ("mean", "std"):
        mean = weights @ values
        return mean if kind == "mean" else np.sqrt(weights @ (values - mean) ** 2)
    quantile = np.quantile(values, float(level), weights=weights, method="inverted_cdf")
    excess = weights @ (values - quantile).clip(0) / (1 - float(level))
    return quantile + (excess if kind == "cvar" else 0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_truth_is_that_of_the_simulator(name):
    problem = PROBLEMS[name]
    outputs, weights = _sample(problem)
    for statistic, truth in problem.truth(**problem.optimum).items():
        tolerance = 0.01 if truth > 0.01 else 0.03 if truth > 1e-4 else 0.1
        found = _estimate(statistic, outputs, weights)
        assert found == pytest.approx(truth, rel=tolerance, abs=1e-10), statistic
    assert problem.regret(problem.optimum) == pytest.approx(0, abs=1e-6)
    assert max(problem.over_limits(problem.optimum).values(), default=1) == pytest.approx(1, 1e-4)


def test_two_hinges_do_not_stand_in_for_a_step():
    """They would fit every run, and claim to know where in the gap between runs the lake tips."""
    lake = PROBLEMS["lake"]
    stages = stages_of(lake, config_of(lake, seed=9))
    assert stages["fit"]["models"][0]["transform"] == "step"
    assert lake.is_covered_by(*answer_of(lake, stages))


def test_a_staircase_that_is_smoothed_over_is_not_settled():
    trucks = PROBLEMS["trucks"]
    verdict = stages_of(trucks, config_of(trucks, seed=0))["bootstrap"]["verdict"]
    assert verdict["_verdict"] == "unsettled"
    assert "cost has steps or kinks" in verdict["_advice"]
