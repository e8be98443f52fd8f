"""Fitting and sequential sampling that take a study and its table of runs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from robustcli.adapters.fit_warnings import about_layout
from robustcli.adapters.observations import Observations, fit_settings
from robustcli.adapters.sequential import policy_of
from robustcli.arrays import Floats
from robustcli.config.schema import Refine
from robustcli.estimators.model import Model, model_of
from robustcli.fitting import fitter, layouts
from robustcli.metamodels.selection import FitOptions, Hyperparameters
from robustcli.metamodels.transforms import Compression
from robustcli.problem.problem import Problem
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.sequential.policy import Proposal
from robustcli.sequential.state import SearchState
from robustcli.surrogates.base import FittedOutput


def fit_options(observations: Observations) -> FitOptions:
    return fit_settings(observations).options


def build_model(observations: Observations, fitted: dict[str, FittedOutput]) -> Model:
    return model_of(observations.data, fitted)


def limited_outputs(problem: Problem) -> dict[str, Compression]:
    return {output: Compression(*ends) for output, ends in problem.limits_on_means.items()}


class Scattered(layouts.Scattered):
    def __init__(self, observations: Observations) -> None:
        super().__init__(observations.data)


class Crossed(layouts.Crossed):
    def __init__(self, observations: Observations) -> None:
        super().__init__(observations.data)
        self._sampling = observations.study.config.design.sampling

    def scenarios(self, fine: Scenarios, sampling: str = "") -> tuple[Scenarios, bool]:
        return super().scenarios(fine, sampling or self._sampling)


class Fitter(fitter.Fitter):
    def __init__(
        self,
        observations: Observations,
        integration: Integration | None = None,
        starts: Mapping[str, Hyperparameters] | None = None,
        diagnose: bool = True,
    ) -> None:
        limited = observations.study.problem.limits_on_means
        settings = replace(fit_settings(observations), limited=limited)
        super().__init__(observations.data, settings, integration, starts, diagnose)
        self.warnings = about_layout(observations, self.layout, self.interpolated)


class SearchModeller:
    def __init__(self, first: Observations, options: Refine) -> None:
        self._policy = policy_of(first, options)
        local = self._local = self._policy.local
        self.first, self.study, self.options = first, first.study, options
        self.approach, self.outlook = local.approach, local.quadrature
        self.problem = local.problem_text
        self.follows_paper = local.settings.follows_paper

    def start(self) -> SearchState:
        return self._local.start()

    def advanced(
        self, runs: pd.DataFrame, state: SearchState, rng: np.random.Generator
    ) -> tuple[Model, SearchState]:
        return self._policy.advanced(replace(self.first, runs=runs).data, state, rng)

    def compressions(self, state: SearchState) -> dict[str, Compression]:
        return self._local.compressions(state)

    def best(self, model: Model, state: SearchState, rng: np.random.Generator) -> Floats:
        return self.aim(model, state, rng)[1]

    def aim(
        self, model: Model, state: SearchState, rng: np.random.Generator
    ) -> tuple[Problem, Floats]:
        return self._local.optimum(model, state, rng)


class Searcher(SearchModeller):
    def step(self, runs: pd.DataFrame, state: SearchState, number: int) -> Proposal:
        return self._policy.propose(replace(self.first, runs=runs).data, state, number)
