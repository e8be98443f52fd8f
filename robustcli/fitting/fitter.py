"""Fitting one output by the approach that the study asks for."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from robustcli.arrays import Floats
from robustcli.errors import InputError
from robustcli.fitting.crossed import fit_over_decisions, statistic_models
from robustcli.fitting.layouts import Crossed, Scattered
from robustcli.fitting.linked import (
    crossed_checks,
    crossed_response,
    noise_deviations,
    scatter_in_own_units,
    smearing,
)
from robustcli.fitting.scattered import fit_jointly, fit_polynomial
from robustcli.fitting.tables import fit_crossed
from robustcli.fitting.task import FitSettings, FitTask, require_size
from robustcli.latent.likeness import categories_of
from robustcli.latent.links import Johnson, OutputLink
from robustcli.metamodels.noise import (
    fit_scatter,
)
from robustcli.metamodels.selection import Hyperparameters
from robustcli.metamodels.transforms import restored
from robustcli.sampling.axes import Box
from robustcli.sampling.designs import decision_points
from robustcli.sampling.environment import Environment
from robustcli.sampling.streams import stream
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import FittedOutput
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.joint import JointResponse, SurfaceAtScenarios
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.summed import Sums
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.surrogates.two_level import TwoLevelResponse
from robustcli.tuning import LatentTuning

_SAMPLED_SCENARIOS = 1000


class Fitter:
    def __init__(
        self,
        data: Dataset,
        settings: FitSettings,
        integration: Integration | None = None,
        starts: Mapping[str, Hyperparameters] | None = None,
        is_final: bool = True,
        links: Mapping[str, OutputLink] | None = None,
    ) -> None:
        """Sequential sampling fits many times. It hands on what it can, and unless a fit
        `is_final`, looks for no wild runs and stays in the units that are modelled."""
        self._data, self._settings = data.compressed(), settings
        self.integration = integration or data.environment.integration(
            stream(settings.seed, "integration")
        )
        self.layout, sums = self._choose_layout(), None
        if data.errors and isinstance(self.layout, Scattered) and not settings.is_polynomial:
            sums = Sums.of(data)
            self.layout = Scattered(sums.as_simulated(self._data))
        axes = data.box.axes + data.environment.box.axes
        inputs = Box(tuple(axes[j] for j in sums.columns) if sums else axes)
        self._options = replace(settings.options, categories=categories_of(inputs))
        if isinstance(self.layout, Crossed):
            self.integration = self.integration.small  # it only judges the design's scenarios
        self._scenarios, self.interpolated = self._choose_scenarios()
        self._task = FitTask(
            in_own_units=data,
            data=self._data,
            settings=replace(settings, options=self._options),
            approach=self.approach,
            scenarios=self._scenarios,
            interpolated=self.interpolated,
            integration=self.integration,
            sums=sums,
            starts=starts or {},
            links=links or {},
            is_final=is_final,
        )

    @property
    def approach(self) -> int | None:
        if not len(self._data.environment):
            return None
        return 1 if isinstance(self.layout, Crossed) else 2

    def _choose_layout(self) -> Crossed | Scattered:
        data, approach = self._data, self._settings.approach
        if approach == 2 or not len(data.environment) or self._settings.is_polynomial:
            return Scattered(data)
        if (crossed := Crossed(data)).is_crossed:
            return crossed
        if approach is None:
            return Scattered(data)
        raise InputError(
            f"{data.source}: Approach 1 needs the same scenarios at every decision"
            " point, and these runs are not crossed so; set design.approach to 2"
        )

    def _choose_scenarios(self) -> tuple[Scenarios, bool]:
        environment, settings = self._data.environment, self._settings
        if isinstance(self.layout, Crossed):
            return self.layout.scenarios(self.integration.fine, settings.sampling)
        if settings.sampling == "auto" or settings.two_level:
            return self.integration.fine, False
        count, rng = settings.scenarios or _SAMPLED_SCENARIOS, stream(settings.seed, "scenarios")
        return environment.in_unit(environment.scenarios(settings.sampling, count, rng)), False

    def fit(self, output: str) -> FittedOutput:
        if self._settings.transforms.get(output) == "log":
            return self._logarithmic(output, Johnson(low=0.0))
        if isinstance(self.layout, Crossed):
            require_size(self._data, len(self.layout.points))
            plain, link = fit_over_decisions(self._task, self.layout, output)
            fitted = self._logarithmic(output, link) if link else plain
            return fitted if not link or _is_usable(fitted, plain.scatter is not None) else plain
        if self._settings.is_polynomial:
            return fit_polynomial(self._task, self.layout, output)
        require_size(self._data, len(self.layout.x))
        found = fit_jointly(self._task, self.layout, output)
        if isinstance(found, FittedOutput):
            return self._with_second_level(output, found)
        if _is_usable(fitted := self._logarithmic(output, found), True):
            return fitted
        return self._with_second_level(output, self._plainly(self._task.in_own_units, output))

    def _plainly(self, data: Dataset, output: str) -> FittedOutput:
        settings = replace(self._settings, two_level=None, transforms={output: "none"})
        task = self._task
        return Fitter(data, settings, self.integration, task.starts, task.is_final).fit(output)

    def _with_second_level(self, output: str, fitted: FittedOutput) -> FittedOutput:
        first = fitted.response
        if self._settings.two_level is None or not isinstance(
            first, JointResponse | LinkedResponse
        ):
            return fitted
        if self.approach is None:
            return fitted
        second = self._second_level(first)
        models = fitted.models + statistic_models(second, output)
        return replace(
            fitted, response=TwoLevelResponse(first, second), points=second.along.x, models=models
        )

    def _logarithmic(self, output: str, link: Johnson) -> FittedOutput:
        """Any approach's model of the transformed results, and all that it says turned back."""
        data = replace(self._task.in_own_units, compressions={}).transformed({output: link})
        fitted = self._plainly(data, output)
        if (scatter := fitted.scatter) is not None:
            shift = smearing(link, _noise_deviations(fitted))
            fitted = self._plainly(
                replace(data, outputs={output: data.outputs[output] + shift}), output
            )
            layout = Scattered(self._task.in_own_units)
            scatter = fit_scatter(layout.x, layout.samples(output)[0]) or scatter_in_own_units(
                scatter, layout.x, link(layout.y(output)), link
            )
        inner, response = fitted.response, None
        models = [replace(m, left_out=restored(link, m.left_out), link=link) for m in fitted.models]
        if isinstance(inner, CrossedResponse):
            response, models = crossed_response(inner, link), crossed_checks(inner, link, output)
        elif self.approach:
            parts = inner.parts if isinstance(inner, LinkedResponse) else (inner,)
            response = LinkedResponse(parts, link, self._scenarios, self.integration)
        wild = [(row, float(link.inverse(np.array(level)))) for row, level in fitted.wild]
        fitted = FittedOutput(
            response or TransformedResponse(inner, link), fitted.points, models, wild, scatter
        )
        return self._with_second_level(output, fitted)

    def _second_level(self, joint: JointResponse | LinkedResponse) -> CrossedResponse:
        """Steps 1 to 5 of the paper's section 5.2.2."""
        box, environment = self._data.box, self._data.environment
        assert self._settings.two_level is not None
        (point_count, scenario_count), seed = self._settings.two_level, self._settings.seed
        sampled = environment
        # The paper redraws a scenario that its design did not cover.
        if self._settings.sampling != "auto" and type(environment) is Environment:
            ranges = [(factor, *factor.three_sigma_range()) for factor in environment.factors]
            sampled = Environment(tuple(replace(f, low=low, high=high) for f, low, high in ranges))
        scenarios = environment.in_unit(
            sampled.scenarios("lhs", scenario_count, stream(seed, "scenarios"))
        )
        points = box.to_unit(
            decision_points("auto", point_count, box, stream(seed, "second level"))
        )
        options = replace(
            self._options,
            noise="none" if self._options.noise != "auto" else "auto",
            may_be_random=False,
        )
        if isinstance(joint, JointResponse):
            table = SurfaceAtScenarios(joint.surface, scenarios).table(points)
        else:
            table = joint.surrogate(None).at(scenarios.values).table(points)
        return fit_crossed(
            points, np.ascontiguousarray(table), scenarios, self.integration.small, options
        )


def _noise_deviations(fitted: FittedOutput) -> Floats:
    response: object = fitted.response
    response = response.parts[0] if isinstance(response, LinkedResponse) else response
    if isinstance(response, CrossedResponse):
        return noise_deviations(response.across or response.along)
    return noise_deviations(fitted.models[0].kriging)


def _is_usable(fitted: FittedOutput, is_noisy: bool) -> bool:
    """In noise, a mean can be had back from a logarithm only, and surely only if that is slight."""
    link = fitted.models[0].link
    if not is_noisy or fitted.scatter is None:
        return True
    is_logarithm = isinstance(link, Johnson) and math.isinf(link.high - link.low)
    return is_logarithm and float(_noise_deviations(fitted).std()) < LatentTuning.most_noise
