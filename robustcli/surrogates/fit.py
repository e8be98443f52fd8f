"""Fitting one output by the approach that the study asks for."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from robustcli import limits
from robustcli.arrays import Flags, Floats, distinct_points
from robustcli.errors import InputError
from robustcli.latent.choice import Latent, choose_latent, fit_latent, suits
from robustcli.latent.links import IDENTITY, Johnson, Step, Warp
from robustcli.latent.warping import choose_warp
from robustcli.metamodels.kriging import Kriging
from robustcli.metamodels.local_fit import fit_locally
from robustcli.metamodels.noise import (
    Noise,
    Scatter,
    counts_of,
    estimated_scatter,
    fit_scatter,
    mean_errors,
    noise_of,
    residual_scatter,
)
from robustcli.metamodels.outliers import crossed_suspicion, scattered_suspicion, wild_runs
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.metamodels.transforms import Compression, restored
from robustcli.sampling.designs import decision_points
from robustcli.sampling.environment import Environment
from robustcli.sampling.streams import stream
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.surrogates.base import FittedOutput, Response, Validated
from robustcli.surrogates.crossed import CrossedResponse
from robustcli.surrogates.crossed_fit import filled_with_errors, fit_crossed
from robustcli.surrogates.data import Dataset
from robustcli.surrogates.joint import JointResponse, SurfaceAtScenarios
from robustcli.surrogates.layouts import Crossed, Scattered
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.linked_fit import (
    crossed_checks,
    crossed_response,
    joint_response,
    noise_deviations,
    scatter_in_own_units,
    smearing,
)
from robustcli.surrogates.rsm import RsmResponse
from robustcli.surrogates.summed import Sums
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.surrogates.two_level import TwoLevelResponse
from robustcli.tuning import LatentTuning

_SAMPLED_SCENARIOS = 1000


@dataclass(frozen=True)
class FitSettings:
    options: FitOptions
    is_polynomial: bool = False  # a response surface, in place of Kriging
    approach: int | None = None  # by default, as the runs lie
    sampling: str = "auto"
    scenarios: int | None = None
    two_level: tuple[int, int] | None = None  # its points and scenarios
    seed: int = 0
    limited: Collection[str] = ()  # the outputs that only have limits on their mean
    transforms: Mapping[str, str] = field(default_factory=dict)  # by output: none or log, else auto


class Fitter:
    def __init__(
        self,
        data: Dataset,
        settings: FitSettings,
        integration: Integration | None = None,
        starts: Mapping[str, Hyperparameters] | None = None,
        is_final: bool = True,
        links: Mapping[str, Warp | Step] | None = None,
    ) -> None:
        """Sequential sampling fits many times. It hands on what it can, and unless a fit
        `is_final`, looks for no wild runs and stays in the units that are modelled."""
        self._starts, self._is_final, self._in_own_units = starts or {}, is_final, data
        self._data, self._settings, self._options = data.compressed(), settings, settings.options
        self._links, self._sums = links or {}, None
        self.integration = integration or data.environment.integration(
            stream(settings.seed, "integration")
        )
        self.layout = self._choose_layout()
        if data.errors and isinstance(self.layout, Scattered) and not settings.is_polynomial:
            self._sums = Sums.of(data)
            self.layout = Scattered(self._sums.as_simulated(self._data))
        self._scenarios, self.interpolated = self._choose_scenarios()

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
            return self._crossed(self.layout, output)
        if self._settings.is_polynomial:
            return self._rsm(self.layout, output)
        require_size(self._data, len(self.layout.x))
        return self._with_second_level(output, self._joint(self.layout, output))

    def _with_second_level(self, output: str, fitted: FittedOutput) -> FittedOutput:
        first = fitted.response
        if self._settings.two_level is None or not isinstance(
            first, JointResponse | LinkedResponse
        ):
            return fitted
        if self.approach is None:
            return fitted
        second = self._second_level(first)
        models = fitted.models + _statistic_models(second, output)
        return replace(
            fitted, response=TwoLevelResponse(first, second), points=second.along.x, models=models
        )

    def _chooses_link(self, output: str) -> bool:
        """A named kernel or engine asks for the textbook model. Without an environment, `refine`
        clusters its runs, and compresses an output by itself."""
        options = self._options
        is_textbook = options.kernel != "auto" or options.engine != "native"
        is_clustered = options.is_searched and self.approach is None
        return not (is_textbook or is_clustered or output in self._settings.transforms)

    def _logarithmic(self, output: str, link: Johnson) -> FittedOutput:
        """Any approach's model of the transformed results, and all that it says turned back."""
        data = replace(self._in_own_units, compressions={}).transformed({output: link})
        settings = replace(self._settings, two_level=None, transforms={output: "none"})

        def fit(data: Dataset) -> FittedOutput:
            fitter = Fitter(data, settings, self.integration, self._starts, self._is_final)
            return fitter.fit(output)

        fitted = fit(data)
        if (scatter := fitted.scatter) is not None:
            shift = smearing(link, _noise_deviations(fitted))
            fitted = fit(replace(data, outputs={output: data.outputs[output] + shift}))
            layout = Scattered(self._in_own_units)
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

    def _noise(self, x: Floats, samples: Floats, is_paired: bool) -> Noise:
        if self._options.noise == "replications" and counts_of(samples).max() < 2:
            cause = "fit.noise is replications, but no run is replicated"
            raise InputError(f"{self._data.source}: {cause}")
        return noise_of(x, samples, is_paired)

    def _crossed_noise(self, layout: Crossed, output: str) -> tuple[Noise, Floats | None]:
        """Of each point's mean over the scenarios, and the variance of each cell's mean."""
        samples, is_paired = layout.samples(output)
        weights, (points, scenarios, _) = self._scenarios.weights, samples.shape
        if samples.shape[2] == 1 and self._options.noise != "replications":
            return Noise(), None
        x = np.hstack(
            [np.repeat(layout.points, scenarios, 0), np.tile(layout.conditions, (points, 1))]
        )
        noise = self._noise(x, samples.reshape(len(x), -1), False)
        if noise.variances is None or self._options.noise == "none":
            return replace(noise, variances=None), None
        cells = noise.variances.reshape(points, scenarios)
        noise = replace(noise, variances=cells @ weights**2)
        errors = (mean_errors(samples) * weights[:, None]).reshape(points, -1)
        return noise.shared(layout.points, errors) if is_paired else noise, cells

    def _crossed(self, layout: Crossed, output: str) -> FittedOutput:
        noise, cell_variances = self._crossed_noise(layout, output)
        table, gaps = filled_with_errors(
            layout.table(output), layout.conditions, replace(self._options, noise="auto")
        )
        response = fit_crossed(
            layout.points,
            table,
            self._scenarios,
            self.integration,
            noise.options(self._options),
            interpolated=self.interpolated,
            cell_variances=cell_variances,
            mean_variances=noise.variances,
        )
        response, scatter = replace(response, gaps=gaps if gaps.any() else None), noise.scatter
        if scatter is None and response.is_smoothed and response.across is not None:
            scatter = estimated_scatter(response.across, self._data.inputs.shape[1])
        real = layout.rows >= 0
        link = self._crossed_link(response, real) if self._chooses_link(output) else None
        if link and _is_usable(fitted := self._logarithmic(output, link), scatter is not None):
            return fitted
        rows, suspicion = (
            layout.rows[real],
            crossed_suspicion(layout.points, layout.conditions, table),
        )
        wild = wild_runs(self._data.inputs[rows], table[real], suspicion[real] * self._is_final)
        named = [(int(rows[at]), expected) for at, expected in wild]
        return FittedOutput(
            response, layout.points, _statistic_models(response, output), named, scatter
        )

    def _crossed_link(self, plain: CrossedResponse, real: Flags) -> Johnson | None:
        """By how well whole rows are predicted. A filled gap may lie beyond the true bounds."""
        along, options = plain.along, FitOptions(may_be_random=self._options.may_be_random)
        table = along.y.clip(along.y[real].min(), along.y[real].max())
        link = choose_warp(
            along.with_outputs(table),
            lambda warp, start: fit_kriging(along.x, warp(table), options, start=start),
        )[0]
        return link if isinstance(link, Johnson) else None

    def _is_local(self, output: str) -> bool:
        """A limit needs its far runs: only they show clearly on which side of the box it lies."""
        is_limited = self.approach is None and output in self._settings.limited
        return self._data.is_narrowed and not is_limited

    def _joint(self, layout: Scattered, output: str) -> FittedOutput:
        samples, is_paired = layout.samples(output)
        noise = self._noise(layout.x, samples, is_paired and not self.approach)
        latent = self._latent(layout, output, noise)
        surface, scatter = latent.surfaces[0], noise.scatter
        if scatter is not None and self._sums:  # it is asked over the factors themselves
            unsummed = Scattered(self._data)
            scatter = fit_scatter(unsummed.x, unsummed.samples(output)[0])
        if scatter is None and (self._options.may_be_random or self._options.noise == "estimate"):
            scatter = estimated_scatter(surface, len(self._data.names))
        if scatter is not None and isinstance(latent.link, Johnson):
            if _is_usable(fitted := self._logarithmic(output, latent.link), True):
                return fitted
            settings = replace(self._settings, two_level=None, transforms={output: "none"})
            return Fitter(self._in_own_units, settings, self.integration, None, self._is_final).fit(
                output
            )
        first = JointResponse(surface, self._scenarios, self.integration, noise.common)
        response = joint_response(
            latent, first, self._sums, self._data.environment, self._settings.seed
        )
        link = latent.link
        is_whole = isinstance(link, Johnson) or link == IDENTITY  # one surface of all results
        suspicion = scattered_suspicion(surface) * is_whole
        fitted = self._scattered(layout, output, response, surface, suspicion)
        columns = self._sums.columns if self._sums else None
        checked = replace(fitted.models[0], left_out=latent.left_out, link=link, columns=columns)
        wild = [(row, float(link.value([np.array(level)]))) for row, level in fitted.wild]
        fitted = replace(fitted, models=[checked], wild=wild, scatter=scatter)
        compression = self._data.compressions.get(output)
        if compression is None or not self._is_final:
            return fitted
        return self._restored(output, fitted, surface, compression)

    def _latent(self, layout: Scattered, output: str, noise: Noise) -> Latent:
        x, y, options = layout.x, layout.y(output), noise.options(self._options)
        start, link = self._starts.get(output), self._links.get(output, IDENTITY)
        is_noisy = noise.variances is not None or options.noise == "estimate"
        if start is not None and len(start.stretch.scales) != x.shape[1]:
            start = None  # from a release that gave an implementation error its own input
        if start is not None and link != IDENTITY and self._chooses_link(output):
            if suits(link, y) and not is_noisy:
                return fit_latent(x, y, link, options, start)
            start = None
        if is_noisy and self._is_local(output):
            distances = self._data.distances[layout.rows]
            plain = fit_locally(x, y, options, distances, noise.variances, start)
        else:
            plain = fit_kriging(x, y, options, variances=noise.variances, start=start)
        if start is not None or not self._chooses_link(output):
            return Latent.warped(IDENTITY, plain)
        if is_noisy:  # a logarithm suits noise that grows with the output, and makes it even
            options = replace(options, noise="estimate")
        return choose_latent(plain, options, is_noisy or (self._data.is_random and plain.noise > 0))

    def _restored(
        self, output: str, fitted: FittedOutput, surface: Kriging, compression: Compression
    ) -> FittedOutput:
        """All but the surface of a fit to compressed results, in the output's own units."""
        scatter = fitted.scatter
        if scatter is not None:
            samples = Scattered(self._in_own_units).samples(output)[0]
            slopes = compression.inverse_slope(surface.predict(surface.x))
            scatter = fit_scatter(surface.x, samples) or residual_scatter(surface, slopes)
        return replace(
            fitted,
            models=[replace(m, left_out=compression.restored(m.left_out)) for m in fitted.models],
            wild=[(row, float(compression.inverse(np.array(level)))) for row, level in fitted.wild],
            scatter=scatter,
        )

    def _scattered(
        self,
        layout: Scattered,
        output: str,
        response: Response,
        model: Kriging | Regression,
        suspicion: Floats,
    ) -> FittedOutput:
        name = output if self.approach else f"mean({output})"
        wild = wild_runs(model.x, model.y, suspicion) if self._is_final and suspicion.any() else []
        return FittedOutput(
            response,
            distinct_points(self._data.decisions[layout.rows]),
            [Validated(name, model, model.leave_one_out, layout.rows)],
            [(int(layout.rows[at]), expected) for at, expected in wild],
        )

    def _rsm(self, layout: Scattered, output: str) -> FittedOutput:
        environment, fine = self._data.environment, self.integration.fine
        natural = environment.box.extended(fine.values) - environment.mean
        covariance = natural.T * fine.weights @ natural
        response = RsmResponse(
            layout.x,
            layout.y(output),
            environment.box,
            environment.mean,
            covariance,
            self.integration,
        )
        regression = response.regression
        if not regression.is_determined:
            cause = f"these runs cannot tell the surface's {len(regression.terms.T)} terms apart"
            raise InputError(f"{self._data.source}: {cause}; add design points")
        noise = self._noise(layout.x, layout.samples(output)[0], False)
        if noise.variances is not None:
            response = replace(response, noise=float(noise.variances.mean()))
        elif self._data.is_random and regression.residual_variance:
            response = replace(response, noise=regression.residual_variance)
            noise = Noise(Scatter.constant(response.noise, layout.x.shape[1]))
        suspicion = np.abs(regression.leave_one_out.standardized)
        return replace(
            self._scattered(layout, output, response, regression, suspicion), scatter=noise.scatter
        )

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
            points, np.ascontiguousarray(table), scenarios, self.integration, options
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


def _statistic_models(response: CrossedResponse, output: str) -> list[Validated]:
    surfaces = {kind: response.surface(kind) for kind in ("mean", "std")}
    return [
        Validated(f"{kind}({output})", surface.kriging, surface.leave_one_out)
        for kind, surface in surfaces.items()
    ]


def require_size(data: Dataset, points: int) -> None:
    if points > limits.KRIGING_POINTS:
        cause = f"{points:,} different points are past Kriging's limit"
        raise InputError(f"{data.source}: {cause} of {limits.KRIGING_POINTS:,}")
