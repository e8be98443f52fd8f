"""Runs on new seeds and new scenarios, the same at each of some decisions, and their estimates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustcli._moved import formerly
from robustcli.adapters.factors import decision_box, quadrature_of
from robustcli.arrays import Floats
from robustcli.config.schema import Confirm
from robustcli.config.study import Study
from robustcli.estimators.model import Model
from robustcli.inference.confirmation import (
    from_mean,
    from_scenarios,
    resampling_weights,
    sample_of,
    single_run,
)
from robustcli.inference.neighbours import neighbour_offsets
from robustcli.inference.strata import has_strata, most_stratified_runs, strata_of
from robustcli.inference.tail_runs import rare_tails, tail_runs_of
from robustcli.problem.measures import Mean
from robustcli.problem.samples import SampleEstimate
from robustcli.problem.statistics import Statistic
from robustcli.runs.tables import factor_columns, runs_frame, seeds_for
from robustcli.sampling.streams import stream
from robustcli.simulators.kinds import kind_of

_FIRST_REPLICATION = 1_000_000  # beyond any of the design, so that the seeds are new
_SAMPLE = "sample"  # the purpose of a run that is not for a worst case


def most_runs(study: Study) -> int:
    options = study.config.confirm or Confirm()
    fit, is_averaged = study.config.fit, study.config.optimize.randomness == "average"
    is_smoothed = study.replications[0] > 1 or fit.noise == "estimate" or fit.metamodel == "lssvm"
    is_noisy = is_smoothed or kind_of(study).takes_seed()
    each = options.runs * (2 if is_noisy and is_averaged and study.uncertain_factors else 1)
    each += sum(map(has_strata, study.problem.statistics)) * most_stratified_runs(options.runs)
    each += (
        len(rare_tails(study.problem))
        * options.runs
        * (bool(study.uncertain_factors) and not is_noisy)
    )
    places = len(neighbour_offsets(decision_box(study), options.neighbours))
    return (places + (study.baseline is not None)) * each


def _results(statistic: Statistic, outputs: dict[str, Floats]) -> Floats:
    """What its measure takes, as (scenario, replication)."""
    return statistic.event.excess(outputs) if statistic.event else outputs[statistic.output]


@formerly("samples")
class FreshRuns:
    """At each place: independent draws, each worst case's strata, and runs in each rare tail."""

    def __init__(
        self, study: Study, model: Model, places: Floats, count: int, is_random: bool
    ) -> None:
        self._study, self._places, self.points = study, places, model.box.to_unit(places)
        quadrature, seed = model.quadrature or quadrature_of(study), study.config.seed
        environment = quadrature.environment
        self._is_noisy, self.is_certain = is_random, not (is_random or len(environment))
        self.count = 1 if self.is_certain else count
        averaged = is_random and not quadrature.includes_noise
        # Two replications in each scenario tell the noise from the environment's effect.
        self._each = 2 if averaged and len(environment) else 1
        self._pooled = not len(environment) and (averaged or not is_random)
        self._model = replace(model, quadrature=replace(quadrature, includes_noise=self._each == 1))
        sample = environment.scenarios("random", self.count, stream(seed, "confirm")).values
        sample = np.repeat(np.resize(sample, (self.count, len(environment))), self._each, axis=0)
        blocks = [(point, _SAMPLE, sample, np.zeros(len(sample))) for point in range(len(places))]
        self._strata = {
            (at, each): strata_of(
                self._model, each, point, count, is_random, stream(seed, "strata")
            )
            for at, point in enumerate(self.points)
            for each in filter(has_strata, study.problem.statistics)
        }
        tails = rare_tails(study.problem) if len(environment) and not is_random else {}
        self._tails = {
            (at, each): found
            for at, point in enumerate(self.points)
            for each, far in tails.items()
            if (found := tail_runs_of(self._model, each, far, point, count, stream(seed, "tail")))
        }
        for (point, statistic), strata in (self._strata | self._tails).items():
            weights = np.repeat(strata.weights, strata.conditions.shape[1])
            conditions = strata.conditions.reshape(len(weights), len(environment))
            blocks.append((point, str(statistic), environment.from_unit(conditions), weights))
        self.design = self._frame(blocks, is_random)
        self.freedom = max(self.count - 1, 1)
        self.lost = 0  # of the draws, to failed runs

    def _frame(
        self, blocks: list[tuple[int, str, Floats, Floats]], is_random: bool
    ) -> pd.DataFrame:
        study, (points, purposes, conditions, weights) = self._study, zip(*blocks, strict=True)
        sizes = list(map(len, conditions))
        values = np.hstack(
            [np.repeat(self._places[list(points)], sizes, axis=0), np.vstack(conditions)]
        )
        replications = _FIRST_REPLICATION + np.concatenate(list(map(np.arange, sizes)))
        frame = runs_frame(
            study,
            dict(zip(study.varying_factors, values.T, strict=True)),
            _point=np.repeat(points, sizes),
            _replication=replications * is_random,
            _weight=np.concatenate(weights),
        )
        seeds = seeds_for(study, frame, replications)
        return frame.assign(_seed=seeds, _purpose=np.repeat(purposes, sizes))

    def decisions(self, point: int) -> dict[str, Any]:
        values = dict(zip(self._study.free_decisions, self._places[point, :, None], strict=True))
        columns = factor_columns(self._study, values, 1)
        return {name: columns[name].item(0) for name in self._study.config.decisions}

    def estimates(
        self, runs: pd.DataFrame, design: pd.DataFrame | None = None
    ) -> dict[int, dict[Statistic, SampleEstimate]] | None:
        """For each place with enough results. None if the optimum has too few.

        The `design`'s results tell how far an output can go that these runs leave unmoved.
        """
        sample = runs[runs["_purpose"] == _SAMPLE]
        shape = len(self._places), self.count, self._each
        ok = (sample["_status"] == "ok").to_numpy().reshape(shape).all(axis=2)
        usable = 2 * (ok & ok[0]).sum(axis=1) > self.count
        usable[runs["_point"][(runs["_purpose"] != _SAMPLE) & (runs["_status"] != "ok")]] = False
        shared = ok[usable].all(axis=0)  # comparisons are paired
        if not usable[0] or shared.sum() < min(2, self.count):
            return None
        self.freedom, self.lost = max(int(shared.sum()) - 1, 1), int((~shared).sum())
        design = runs[:0] if design is None else design[design["_status"] == "ok"]
        earlier = {
            name: design.drop_duplicates([*self._study.free_decisions, name])[name].to_numpy(float)
            for name in self._study.config.outputs
        }
        weights = resampling_weights(int(shared.sum()), stream(self._study.config.seed, "evidence"))
        found: dict[int, dict[Statistic, SampleEstimate]] = {}
        for point in map(int, np.flatnonzero(usable)):
            predicted = {
                name: self._model.distribution(name, self.points[point]) for name in earlier
            }
            found[point] = {}
            for each in self._study.reported_statistics:
                table = {
                    name: sample[name].to_numpy().reshape(shape)[point, shared]
                    for name in each.outputs
                }
                results = _results(each, table)
                known = predicted.get(each.output) or (results[:, 0], weights[0])
                own = self._estimate(
                    each, point, results, weights, runs, known, earlier.get(each.output)
                )
                if tail := self._tails.get((point, each)):
                    rows = runs[(runs["_point"] == point) & (runs["_purpose"] == str(each))]
                    table = {name: rows[[name]].to_numpy() for name in each.outputs}
                    own = tail.estimate(
                        _results(each, table)[:, 0], own, stream(self._study.config.seed, "tail")
                    )
                found[point][each] = own
        return found

    def _estimate(
        self,
        statistic: Statistic,
        point: int,
        results: Floats,
        weights: Floats,
        runs: pd.DataFrame,
        predicted: tuple[Floats, Floats],
        earlier: Floats | None,
    ) -> SampleEstimate:
        config, measure, quadrature = self._study.config, statistic.measure, self._model.quadrature
        assert quadrature is not None
        sample_from = partial(sample_of, weights=weights, predicted=predicted, earlier=earlier)
        means = results.mean(axis=1)
        if len(results) > 1:
            mean = Mean(statistic.output).from_sample(sample_from(means), None)
        else:
            mean = single_run(means[0], len(weights), self.is_certain)
        if strata := self._strata.get((point, statistic)):
            own = runs[(runs["_point"] == point) & (runs["_purpose"] == str(statistic))]
            if measure.needs == "range" and not self._is_noisy:  # any run shows how bad it can be
                mean = single_run(measure.side * (measure.side * means).max(), len(weights), True)
            values, rng = own[statistic.output].to_numpy(), stream(config.seed, "worst")
            return strata.estimate(
                values, mean, self.count, rng, earlier if self._is_noisy else None
            )
        if self._pooled or len(results) == 1:
            found = from_mean(measure, mean)
            return found if self._pooled else replace(found, own_bounds=mean.own_bounds)
        ambiguity = quadrature.ambiguity if measure.is_ambiguous else None
        confidence = (config.confirm or Confirm()).confidence
        return from_scenarios(measure, results, sample_from, ambiguity, confidence)
