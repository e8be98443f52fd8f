"""A policy: from the runs so far to the next ones. `policies` has its variants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Flags, Floats
from robustcli.estimators.model import Model
from robustcli.problem.problem import Problem
from robustcli.problem.statistics import Statistic
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.streams import stream
from robustcli.sequential.acquisition import Acquisition
from robustcli.sequential.batches import batch_of
from robustcli.sequential.candidates import Admits, candidates, untried
from robustcli.sequential.forecasts import forecasts
from robustcli.sequential.local_model import LocalModel
from robustcli.sequential.next_scenario import next_scenario
from robustcli.sequential.state import SearchState
from robustcli.sequential.trust_region import promising_region
from robustcli.solver.functions import functions_of, levels_of
from robustcli.surrogates.data import Dataset

_SCENARIO_OPTIONS = 200


@dataclass(frozen=True)
class Proposal:
    values: Floats  # the next points in their own units: decisions, and under Approach 2 a scenario
    best: Floats  # the best decisions so far, in their own units
    objective: float
    is_feasible: bool
    criterion: str
    gain: float  # the criterion's value
    state: SearchState
    forecasts: Mapping[str, Floats] = field(default_factory=dict)  # by output, for each point
    is_settled: bool = False  # with room to spare
    objectives: Mapping[str, float] = field(default_factory=dict)  # at `best`, if there are several


class Policy:
    """Maximizes the criterion that was asked for, in a domain that a regression tree reduces."""

    def __init__(self, local: LocalModel, allowed: Allowed) -> None:
        self.local, self._allowed, self._settings = local, allowed, local.settings

    def propose(self, data: Dataset, state: SearchState, number: int) -> Proposal:
        """Step `number`. It depends on no budget, so that one can be raised."""
        local, rng = self.local, stream(self.local.seed, f"refine {number}")
        model, state = self.advanced(data, state, rng)
        problem, best = local.optimum(model, state, rng)
        problem, model = local.focused(fitted := model, problem, [best])
        criteria = self._criteria(len(data) - len(local.first))
        acquisition = self._acquisition(Acquisition(model, problem, best, criteria[0]))
        allowed = replace(self._allowed, box=model.box)
        is_finite = math.isfinite(model.box.size)
        may_repeat = local.approach == 2 or (acquisition.noise > 0 and is_finite)

        def admits(points: Floats) -> Flags:
            return allowed.holds(points) & (may_repeat or untried(model, points))

        pool = np.empty((0, len(best)))
        if allowed.excess(model.box.settle(best[None])).size:
            pool = rng.permutation(allowed.pool(20, rng))[:200]
        effort = 1.0 if local.approach is None else 0.3
        placed = allowed.nearest if allowed.equalities else None
        points, scores = candidates(acquisition, admits, pool, effort, rng, placed)
        gain, box = math.exp(min(scores.max(initial=-np.inf), 700)), np.array(state.box)
        chosen = points
        if len(points):
            chosen = self._batch(acquisition, points, criteria, gain, admits, number, rng)
        if local.approach == 2:
            values = self._with_scenarios(
                model, problem, replace(data, box=model.box), chosen, points
            )
        else:
            values = model.box.settle(chosen)

        seeks_feasible = acquisition.incumbent is None and criteria[0] != "variance"
        is_gain = not seeks_feasible and criteria[0] != "variance"
        state = replace(
            state,
            best=(box[0] + best * (box[1] - box[0])).tolist(),
            first_gain=state.first_gain or (gain if is_gain else None),
        )
        level = functions_of(
            replace(model, adapts_rules=bool(model.rules)), Problem(local.problem.objective)
        ).values(best[None])[0, 0]
        expected = {}
        if local.approach != 1:
            runs = replace(data, box=model.box).to_unit(values)
            expected = forecasts(fitted, runs, local.compressions(state))
        return Proposal(
            values=values,
            best=model.box.settle(best),
            objective=float(local.problem.objective.sign * level),
            is_feasible=acquisition.with_incumbent(best[None]).incumbent is not None,
            criterion="feasibility" if seeks_feasible else criteria[0],
            gain=gain,
            state=state,
            forecasts=expected,
        )

    def advanced(
        self, data: Dataset, state: SearchState, rng: np.random.Generator
    ) -> tuple[Model, SearchState]:
        """The model of the runs so far, in the box that they now call for."""
        local = self.local
        if state.problem != local.problem_text:
            state = local.start()
        if not self._settings.domain_reduction:
            return local.fit(data, replace(state, box=local.start().box))
        model, state = local.fit(data, state)
        best = local.optimum(model, state, rng)[1]
        reduced, moved = self._reduced(model, data, state, best, rng)
        moved = replace(moved, box=local.first.box.aligned(reduced).tolist())
        return (model, state) if moved.box == state.box else local.fit(data, moved)

    def _reduced(
        self,
        model: Model,
        data: Dataset,
        state: SearchState,
        best: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, SearchState]:
        """The next box, and the state that goes with it."""
        box, (points, costs) = np.array(state.box), self._costs(model, data)
        return box[0] + promising_region(points, costs) * (box[1] - box[0]), state

    def _costs(self, model: Model, data: Dataset) -> tuple[Floats, Floats]:
        """Of the runs in the box: as observed if one run shows it, and inflated if infeasible."""
        seen, problem = replace(data, box=model.box), self.local.problem
        rows = seen.ok & (seen.distances == 0)
        points = seen.decisions[rows].clip(0, 1)
        values = model.symbols(problem.statistics, points)
        if self.local.approach is None:
            values.update(
                {s: seen.outputs[s.output][rows] for s in problem.statistics if s.is_mean}
            )
        costs = levels_of(problem, values, len(points))[:, 0]
        broken = ~np.isfinite(costs)
        for each in problem.constraints:
            broken |= each.excess(values) > 0
        if broken.all():
            return points[:0], costs[:0]
        return points, np.where(broken, np.nanmax(costs) + np.ptp(costs[np.isfinite(costs)]), costs)

    def _criteria(self, made: int) -> list[str]:
        """One for each point of the batch, after `made` further runs."""
        return [self._settings.criterion] * self._settings.batch

    def _acquisition(self, plain: Acquisition) -> Acquisition:
        inside = plain.model.explored_inside
        # With an environment no run shows a statistic, so the model's own best is the one to beat.
        is_shown = self.local.approach is None and len(inside)
        return plain.with_incumbent(inside if is_shown else plain.anchor[None])

    def _batch(
        self,
        acquisition: Acquisition,
        points: Floats,
        criteria: list[str],
        gain: float,
        admits: Admits,
        number: int,
        rng: np.random.Generator,
    ) -> Floats:
        """From the sorted `points`, the first of which promises `gain`."""
        return batch_of(acquisition, points, criteria, self.local.approach == 2)

    @property
    def _worst_cases(self) -> list[Statistic]:
        return [each for each in self.local.problem.statistics if each.measure.needs == "range"]

    @cached_property
    def _scenario_options(self) -> Floats:
        """In their own units: spread like a design's, with the range's edges for a worst case."""
        environment, rng = self.local.first.environment, stream(self.local.seed, "options")
        options = environment.spread(rng.random((_SCENARIO_OPTIONS, len(environment))))[0]
        if self._worst_cases:
            edges = rng.permutation(self.local.quadrature.reach.candidates)[: 2 * _SCENARIO_OPTIONS]
            options = np.vstack([options, environment.from_unit(edges)])
        return np.unique(options, axis=0)

    def _with_scenarios(
        self, model: Model, problem: Problem, seen: Dataset, chosen: Floats, spare: Floats
    ) -> Floats:
        environment, picks = seen.environment, list[Floats]()
        # A design's scenarios do not reach these.
        outlying = self._worst_cases + [
            each for each in problem.statistics if each.is_far or each.event
        ]
        pending, failed = np.empty((0, len(seen.names))), seen.inputs[~seen.ok]
        for point in np.vstack([chosen, spare[:100]]):
            if len(picks) == len(chosen):
                break
            worst = (model.estimator(s).linearization(point).thinned().conditions for s in outlying)
            options = np.vstack([self._scenario_options, *map(environment.from_unit, worst)])
            unit = environment.box.to_unit(options)
            if (row := next_scenario(model, problem, point, unit, pending, failed)) is not None:
                pending = np.vstack([pending, np.append(point, unit[row])])
                picks.append(np.append(model.box.settle(point), options[row]))
        return np.reshape(picks, (-1, len(seen.names)))
