"""Fitting one output by the approach that the study asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from robustcli.arrays import Floats, Ints, distinct_points
from robustcli.errors import InputError
from robustcli.metamodels.compression import Compression
from robustcli.metamodels.focus import fit_focused
from robustcli.metamodels.kriging import Kriging, LeaveOneOut
from robustcli.metamodels.lssvm import lssvm_options
from robustcli.metamodels.outliers import crossed_suspicion, scattered_suspicion, wild_runs
from robustcli.metamodels.regression import Regression
from robustcli.metamodels.replications import Scatter, counts_of, mean_errors
from robustcli.metamodels.selection import FitOptions, Hyperparameters, fit_kriging
from robustcli.metamodels.trends import DEGREES
from robustcli.robust.crossed import CrossedResponse
from robustcli.robust.crossed_fit import fill_gaps, fit_crossed
from robustcli.robust.joint import CrossedSurface, JointResponse
from robustcli.robust.response import Response
from robustcli.robust.rsm import RsmResponse
from robustcli.robust.two_level import TwoLevelResponse
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.sampling.designs import decision_points
from robustcli.sampling.environment import Environment
from robustcli.sampling.streams import stream
from robustcli.sampling.weighted import Integration, Scenarios
from robustcli.stages.compressions import limited_outputs
from robustcli.stages.noise import Noise, estimated_scatter, noise_of
from robustcli.stages.observations import Crossed, Observations, Scattered
from robustcli.stages.run_tables import describe_run

_SAMPLED_SCENARIOS = 1000


@dataclass(frozen=True)
class Validated:
    name: str
    kriging: Kriging | Regression
    left_out: LeaveOneOut
    rows: Ints | None = None  # the run behind each point, where there is one


@dataclass(frozen=True)
class FittedOutput:
    response: Response
    points: Floats  # the decision points of moments.parquet
    models: list[Validated]
    wild: list[tuple[int, float]] = field(default_factory=list)  # run row, expected value
    scatter: Scatter | None = None


def fit_options(observations: Observations) -> FitOptions:
    config = observations.study.config
    may_be_random = config.simulator.table is not None or observations.is_seeded
    fit = config.fit
    options = FitOptions(
        fit.kernel, fit.noise, may_be_random, DEGREES[fit.trend], fit.engine, bool(config.refine)
    )
    return lssvm_options(options) if fit.metamodel == "lssvm" else options


class Fitter:
    def __init__(
        self,
        observations: Observations,
        integration: Integration | None = None,
        starts: Mapping[str, Hyperparameters] | None = None,
        diagnose: bool = True,
    ) -> None:
        """A search that fits many times hands on what it can, and looks for no wild runs."""
        self._starts, self._diagnose = starts or {}, diagnose
        self._observations = observations.compressed()
        self._config = config = observations.study.config
        self._options = fit_options(observations)
        self.integration = integration or observations.environment.integration(
            stream(config.seed, "integration")
        )
        self.warnings: list[str] = []
        self._layout = self._choose_layout()
        self._scenarios, self.interpolated = self._choose_scenarios()

    @property
    def approach(self) -> int | None:
        if not len(self._observations.environment):
            return None
        return 1 if isinstance(self._layout, Crossed) else 2

    def _choose_layout(self) -> Crossed | Scattered:
        observations, approach = self._observations, self._config.design.approach
        if (
            approach == 2
            or not len(observations.environment)
            or self._config.fit.metamodel == "rsm"
        ):
            return Scattered(observations)
        crossed = Crossed(observations)
        if not crossed.is_crossed and approach is None:
            return Scattered(observations)
        if not crossed.is_crossed:
            raise InputError(
                f"{observations.source}: Approach 1 needs the same scenarios at every decision"
                " point, and these runs are not crossed so; set design.approach to 2"
            )
        if gaps := int((crossed.rows < 0).sum()):
            self.warnings.append(f"missing results predicted from their points' other runs: {gaps}")
        if len(left_out := crossed.left_out_rows):
            first = describe_run(observations.study, observations.runs, int(left_out[0]))
            self.warnings.append(
                f"decision points left out for lacking most scenarios: {len(left_out)}, such as"
                f" that of {first}; design.approach 2 would use their runs"
            )
        return crossed

    def _choose_scenarios(self) -> tuple[Scenarios, bool]:
        environment, design = self._observations.environment, self._config.design
        if isinstance(self._layout, Crossed):
            scenarios, interpolated = self._layout.scenarios(self.integration.fine)
            # A history's cells stand for its rows by design, and need no warning.
            if interpolated and not isinstance(environment, DependentEnvironment):
                self.warnings.append(
                    "the scenarios have no weights that give the environment's means and variances,"
                    " so the outputs were interpolated between them and integrated over its"
                    " distributions; for plain sample statistics, set design.sampling to random"
                )
            return scenarios, interpolated
        if design.sampling == "auto" or self._config.fit.two_level:
            return self.integration.fine, False
        count, rng = design.scenarios or _SAMPLED_SCENARIOS, stream(self._config.seed, "scenarios")
        return environment.in_unit(environment.scenarios(design.sampling, count, rng)), False

    def fit(self, output: str) -> FittedOutput:
        if isinstance(self._layout, Crossed):
            return self._crossed(self._layout, output)
        if self._config.fit.metamodel == "rsm":
            return self._rsm(self._layout, output)
        joint, fitted = self._joint(self._layout, output)
        if self._config.fit.two_level is None or self.approach is None:
            return fitted
        second = self._second_level(joint)
        models = fitted.models + _statistic_models(second, output)
        return replace(
            fitted, response=TwoLevelResponse(joint, second), points=second.along.x, models=models
        )

    def _noise(self, x: Floats, samples: Floats, is_paired: bool) -> Noise:
        if self._options.noise == "replications" and counts_of(samples).max() < 2:
            cause = "fit.noise is replications, but no run is replicated"
            raise InputError(f"{self._observations.source}: {cause}")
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
        table = fill_gaps(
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
        scatter = noise.scatter
        if scatter is None and response.is_smoothed and response.across is not None:
            scatter = estimated_scatter(response.across, self._observations.inputs.shape[1])
        real = layout.rows >= 0
        rows, suspicion = (
            layout.rows[real],
            crossed_suspicion(layout.points, layout.conditions, table),
        )
        wild = wild_runs(
            self._observations.inputs[rows], table[real], suspicion[real] * self._diagnose
        )
        named = [(int(rows[at]), expected) for at, expected in wild]
        return FittedOutput(
            response, layout.points, _statistic_models(response, output), named, scatter
        )

    def _is_focused(self, output: str) -> bool:
        """A limit needs its far runs: only they show clearly on which side of the box it lies."""
        return self._observations.is_narrowed and (
            self.approach is not None
            or output not in limited_outputs(self._observations.study.problem)
        )

    def _joint(self, layout: Scattered, output: str) -> tuple[JointResponse, FittedOutput]:
        samples, is_paired = layout.samples(output)
        noise = self._noise(layout.x, samples, is_paired and not self.approach)
        options, y = noise.options(self._options), layout.y(output)
        variances, start = noise.variances, self._starts.get(output)
        compression = self._observations.compressions.get(output)
        is_noisy = variances is not None or options.noise == "estimate"
        if is_noisy and self._is_focused(output):
            distances = self._observations.distances[layout.rows]
            surface = fit_focused(layout.x, y, options, distances, variances, start)
        else:
            surface = fit_kriging(layout.x, y, options, variances=variances, start=start)
        response = JointResponse(surface, self._scenarios, self.integration, noise.common)
        scatter = noise.scatter
        if scatter is None and (options.may_be_random or options.noise == "estimate"):
            scatter = estimated_scatter(surface, layout.x.shape[1])
        fitted = self._scattered(layout, output, response, surface, scattered_suspicion(surface))
        fitted = replace(fitted, scatter=scatter)
        return response, fitted if compression is None else _in_own_units(fitted, compression)

    def _scattered(
        self,
        layout: Scattered,
        output: str,
        response: Response,
        model: Kriging | Regression,
        suspicion: Floats,
    ) -> FittedOutput:
        name = output if self.approach else f"mean({output})"
        wild = wild_runs(model.x, model.y, suspicion) if self._diagnose else []
        return FittedOutput(
            response,
            distinct_points(self._observations.decisions[layout.rows]),
            [Validated(name, model, model.leave_one_out, layout.rows)],
            [(int(layout.rows[at]), expected) for at, expected in wild],
        )

    def _rsm(self, layout: Scattered, output: str) -> FittedOutput:
        environment, fine = self._observations.environment, self.integration.fine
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
            raise InputError(f"{self._observations.source}: {cause}; add design points")
        noise = self._noise(layout.x, layout.samples(output)[0], False)
        if noise.variances is not None:
            response = replace(response, noise=float(noise.variances.mean()))
        elif self._observations.is_seeded and regression.residual_variance:
            response = replace(response, noise=regression.residual_variance)
            noise = Noise(Scatter.constant(response.noise, layout.x.shape[1]))
        suspicion = np.abs(regression.leave_one_out.standardized)
        return replace(
            self._scattered(layout, output, response, regression, suspicion), scatter=noise.scatter
        )

    def _second_level(self, joint: JointResponse) -> CrossedResponse:
        """Steps 1 to 5 of the paper's section 5.2.2."""
        box, environment = self._observations.box, self._observations.environment
        sizes, seed = self._config.fit.two_level, self._config.seed
        assert sizes is not None
        sampled = environment
        # The paper redraws a scenario that its design did not cover.
        if self._config.design.sampling != "auto" and type(environment) is Environment:
            ranges = [(factor, *factor.three_sigma_range()) for factor in environment.factors]
            sampled = Environment(tuple(replace(f, low=low, high=high) for f, low, high in ranges))
        scenarios = environment.in_unit(
            sampled.scenarios("lhs", sizes.scenarios, stream(seed, "scenarios"))
        )
        points = box.to_unit(
            decision_points("auto", sizes.points, box, stream(seed, "second level"))
        )
        options = replace(
            self._options,
            noise="none" if self._options.noise != "auto" else "auto",
            may_be_random=False,
        )
        table = CrossedSurface(joint.surface, scenarios).table(points)
        return fit_crossed(
            points, np.ascontiguousarray(table), scenarios, self.integration, options
        )


def _statistic_models(response: CrossedResponse, output: str) -> list[Validated]:
    surfaces = {kind: response.surface(kind) for kind in ("mean", "std")}
    return [
        Validated(f"{kind}({output})", surface.kriging, surface.leave_one_out)
        for kind, surface in surfaces.items()
    ]


def _in_own_units(fitted: FittedOutput, compression: Compression) -> FittedOutput:
    """What users see of a fit to compressed results."""
    return replace(
        fitted,
        models=[replace(m, left_out=compression.restored(m.left_out)) for m in fitted.models],
        wild=[(row, float(compression.undone(np.array(level)))) for row, level in fitted.wild],
    )
