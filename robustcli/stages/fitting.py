"""Fitting one output by the approach that the study asks for."""

from dataclasses import dataclass, field, replace

import numpy as np

from robustcli.arrays import Floats, Ints, distinct_points
from robustcli.errors import InputError
from robustcli.metamodels.kriging import Kriging, LeaveOneOut
from robustcli.metamodels.outliers import crossed_suspicion, scattered_suspicion, wild_runs
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.robust.crossed import CrossedResponse
from robustcli.robust.crossed_fit import fill_gaps, fit_crossed
from robustcli.robust.joint import CrossedSurface, JointResponse
from robustcli.robust.response import Response
from robustcli.robust.two_level import TwoLevelResponse
from robustcli.sampling.designs import decision_points
from robustcli.sampling.environment import Environment
from robustcli.sampling.streams import stream
from robustcli.sampling.weighted import Scenarios
from robustcli.stages.observations import Crossed, Observations, Scattered
from robustcli.stages.run_tables import describe_run

_SAMPLED_SCENARIOS = 1000


@dataclass(frozen=True)
class Validated:
    name: str
    kriging: Kriging
    left_out: LeaveOneOut
    rows: Ints | None = None  # the run behind each point, where there is one


@dataclass(frozen=True)
class FittedOutput:
    response: Response
    points: Floats  # the decision points of moments.parquet
    models: list[Validated]
    wild: list[tuple[int, float]] = field(default_factory=list)  # run row, expected value


class Fitter:
    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self._config = config = observations.study.config
        from_table = config.simulator.table is not None
        self._options = FitOptions(config.fit.kernel, config.fit.noise, may_be_random=from_table)
        self.integration = observations.environment.integration(stream(config.seed, "integration"))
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
        if approach == 2 or not len(observations.environment):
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
            if interpolated:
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
        joint, fitted = self._joint(self._layout, output)
        if self._config.fit.two_level is None or self.approach is None:
            return fitted
        second = self._second_level(joint)
        models = fitted.models + _statistic_models(second, output)
        return FittedOutput(TwoLevelResponse(joint, second), second.along.x, models, fitted.wild)

    def _fit_table(self, points: Floats, table: Floats, scenarios: Scenarios) -> CrossedResponse:
        return fit_crossed(
            points,
            table,
            scenarios,
            self.integration,
            self._options,
            interpolated=self.interpolated,
        )

    def _crossed(self, layout: Crossed, output: str) -> FittedOutput:
        table = fill_gaps(layout.table(output), layout.conditions, self._options)
        response = self._fit_table(layout.points, table, self._scenarios)
        real = layout.rows >= 0
        rows, suspicion = (
            layout.rows[real],
            crossed_suspicion(layout.points, layout.conditions, table),
        )
        wild = wild_runs(self._observations.inputs[rows], table[real], suspicion[real])
        named = [(int(rows[at]), expected) for at, expected in wild]
        return FittedOutput(response, layout.points, _statistic_models(response, output), named)

    def _joint(self, layout: Scattered, output: str) -> tuple[JointResponse, FittedOutput]:
        surface = fit_kriging(layout.x, layout.y(output), self._options)
        response = JointResponse(surface, self._scenarios, self.integration)
        name = output if self.approach else f"mean({output})"
        models = [Validated(name, surface, surface.leave_one_out, layout.rows)]
        wild = wild_runs(surface.x, surface.y, scattered_suspicion(surface))
        named = [(int(layout.rows[at]), expected) for at, expected in wild]
        points = self._observations.decisions[layout.rows]
        return response, FittedOutput(response, distinct_points(points), models, named)

    def _second_level(self, joint: JointResponse) -> CrossedResponse:
        """Steps 1 to 5 of the paper's section 5.2.2."""
        box, environment = self._observations.box, self._observations.environment
        sizes, seed = self._config.fit.two_level, self._config.seed
        assert sizes is not None
        sampled = environment
        # The paper redraws a scenario that its design did not cover.
        if self._config.design.sampling != "auto":
            ranges = [(factor, *factor.three_sigma_range()) for factor in environment.factors]
            sampled = Environment(tuple(replace(f, low=low, high=high) for f, low, high in ranges))
        scenarios = environment.in_unit(
            sampled.scenarios("lhs", sizes.scenarios, stream(seed, "scenarios"))
        )
        points = box.to_unit(
            decision_points("auto", sizes.points, box, stream(seed, "second level"))
        )
        table = CrossedSurface(joint.surface, scenarios).table(points)
        return self._fit_table(points, np.ascontiguousarray(table), scenarios)


def _statistic_models(response: CrossedResponse, output: str) -> list[Validated]:
    surfaces = {kind: response.surface(kind) for kind in ("mean", "std")}
    return [
        Validated(f"{kind}({output})", surface.kriging, surface.leave_one_out)
        for kind, surface in surfaces.items()
    ]
