"""Runs on new seeds and new scenarios, the same at each of some decisions, and their statistics."""

from typing import Any

import numpy as np
import pandas as pd

from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.robust.evidence import resampling_weights, sample_statistic
from robustcli.robust.model import Model
from robustcli.robust.statistics import SIDED, Statistic
from robustcli.sampling.streams import stream
from robustcli.stages.run_tables import factor_columns, runs_frame, seeds_for
from robustcli.stages.space import environment_of

_FIRST_REPLICATION = 1_000_000  # beyond any of the design, so that the seeds are new
_MOST_WORST_SCENARIOS = 30


class FreshRuns:
    """A sample is independent draws, as a t-test needs. No sample shows a worst case, so each is
    run in the scenarios on which the model rests it."""

    def __init__(
        self, study: Study, model: Model, places: Floats, count: int, is_random: bool
    ) -> None:
        self._study, self._places = study, places
        self.points = model.box.to_unit(places)
        environment = environment_of(study)
        self._count = count if is_random or len(environment) else 1
        averaged = study.config.optimize.randomness == "average" and any(model.scatters)
        # Two replications in each scenario tell the noise from the environment's effect.
        self._each = 2 if averaged and len(environment) else 1
        self._pooled = averaged and not len(environment)
        sample = environment.scenarios(
            "random", self._count, stream(study.config.seed, "confirm")
        ).values
        sample = np.resize(sample, (self._count, len(environment)))
        blocks: list[tuple[int, int, Floats, Any]] = [
            (point, -1, np.repeat(sample, self._each, axis=0), 0.0) for point in range(len(places))
        ]
        self._worst = [s for s in study.problem.statistics if s.kind in SIDED and s.kind != "cvar"]
        for point, (at, statistic) in (
            (p, pair) for p in range(len(places)) for pair in enumerate(self._worst)
        ):
            focus = model.views[statistic.output].focus(statistic, self.points[point])
            kept = np.argsort(-focus.weights)[:_MOST_WORST_SCENARIOS]
            repeats = max(count // len(kept), 2) if is_random else 1
            conditions = environment.nearest_possible(
                environment.box.extended(focus.conditions[kept])
            )
            weights = np.repeat(focus.weights[kept] / focus.weights[kept].sum(), repeats)
            blocks.append((point, at, np.repeat(conditions, repeats, axis=0), weights))
        self.design = self._frame(blocks, is_random)
        self.freedom = max(self._count - 1, 1)

    def _frame(self, blocks: list[tuple[int, int, Floats, Any]], is_random: bool) -> pd.DataFrame:
        study = self._study
        values = np.vstack(
            [np.hstack([np.tile(self._places[p], (len(c), 1)), c]) for p, _, c, _ in blocks]
        )
        within = np.concatenate([np.arange(len(conditions)) for _, _, conditions, _ in blocks])
        sizes = [len(conditions) for _, _, conditions, _ in blocks]
        frame = runs_frame(
            study,
            dict(zip(study.varying_factors, values.T, strict=True)),
            _point=np.repeat([block[0] for block in blocks], sizes),
            _replication=(_FIRST_REPLICATION + within) * is_random,
            _weight=np.concatenate([np.broadcast_to(block[3], len(block[2])) for block in blocks]),
        )
        purposes = ["sample" if at < 0 else str(self._worst[at]) for _, at, _, _ in blocks]
        return frame.assign(
            _seed=seeds_for(study, frame, _FIRST_REPLICATION + within),
            _purpose=np.repeat(purposes, sizes),
        )

    def decisions(self, point: int) -> dict[str, Any]:
        values = dict(zip(self._study.free_decisions, self._places[point, :, None], strict=True))
        columns = factor_columns(self._study, values, 1)
        return {name: columns[name].item() for name in self._study.config.decisions}

    def samples(self, runs: pd.DataFrame) -> dict[int, dict[Any, Floats]] | None:
        """For each decision with enough results: each statistic, then its resampled values."""
        sample = runs[runs["_purpose"] == "sample"]
        shape = (len(self._places), self._count, self._each)
        ok = (sample["_status"] == "ok").to_numpy().reshape(shape).all(axis=2)
        usable = 2 * (ok & ok[0]).sum(axis=1) > self._count
        usable[runs["_point"][(runs["_purpose"] != "sample") & (runs["_status"] != "ok")]] = False
        shared = ok[usable].all(axis=0)  # comparisons are paired
        if not usable[0] or shared.sum() < min(2, self._count):
            return None
        self.freedom = max(int(shared.sum()) - 1, 1)
        rng = stream(self._study.config.seed, "evidence")
        weights, found = resampling_weights(int(shared.sum()), rng), {}
        for point in map(int, np.flatnonzero(usable)):
            own: dict[Any, Floats] = {}
            for statistic in self._study.reported_statistics:
                values = sample[statistic.output].to_numpy().reshape(shape)[point, shared]
                if statistic in self._worst:
                    own[statistic] = self._worst_case(
                        statistic, runs[runs["_point"] == point], len(weights)
                    )
                elif self._pooled:
                    own[statistic] = _of_a_mean(statistic, values, weights)
                else:
                    own[statistic] = sample_statistic(statistic, values, weights)
            found[point] = own
        return found

    def _worst_case(self, statistic: Statistic, runs: pd.DataFrame, size: int) -> Floats:
        own = runs[runs["_purpose"] == str(statistic)]
        groups = own.groupby("_scenario")
        outputs, weights = groups[statistic.output], groups["_weight"].sum() / own["_weight"].sum()
        error = np.sqrt((weights**2 * outputs.var().fillna(0) / outputs.size()).sum())
        scores = stream(self._study.config.seed, "worst").standard_normal(size)
        scores[0] = 0
        return np.asarray((weights * outputs.mean()).sum() + error * scores)


def _of_a_mean(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """With no environment, the output averaged over replications is one number."""
    means = weights @ values[:, 0]
    if statistic.kind == "prob":
        return np.asarray(
            statistic.side * means <= statistic.side * (statistic.level or 0), dtype=float
        )
    return np.asarray(means * (not statistic.is_spread))
