"""The finished runs as the numerics take them: in the unit box, scattered or as a crossed table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from robustcli import limits
from robustcli.arrays import Flags, Floats, Ints, distinct_rows
from robustcli.config.study import Study
from robustcli.errors import InputError
from robustcli.metamodels.compression import Compression
from robustcli.robust.crossed_fit import MOST_INTERPOLATED_SCENARIOS
from robustcli.sampling.axes import Box
from robustcli.sampling.environment import Environment
from robustcli.sampling.weighted import Scenarios
from robustcli.stages.run_tables import matrix


@dataclass(frozen=True)
class Observations:
    study: Study
    source: str  # the file to name in messages
    runs: pd.DataFrame
    box: Box
    environment: Environment
    is_seeded: bool = False  # the simulator asks for a seed, so it is known to be random
    is_narrowed: bool = False  # `refine` reduced the box, and some runs lie outside it
    compressions: Mapping[str, Compression] = field(default_factory=dict)  # by output, for models

    @cached_property
    def decisions(self) -> Floats:
        return self.box.to_unit(matrix(self.runs, self.study.free_decisions))

    @cached_property
    def conditions(self) -> Floats:
        return self.environment.box.to_unit(matrix(self.runs, self.study.uncertain_factors))

    @cached_property
    def inputs(self) -> Floats:
        return np.hstack([self.decisions, self.conditions])

    @cached_property
    def distances(self) -> Floats:
        """How far each run's decisions lie outside the box, in its widths."""
        outside = np.maximum(-self.decisions, self.decisions - 1) - 1e-9
        return np.asarray(np.sqrt((outside.clip(0) ** 2).sum(axis=1)))

    @cached_property
    def ok(self) -> Flags:
        return np.asarray(self.runs["_status"] == "ok")

    @property
    def is_replicated(self) -> bool:
        return bool(self.runs.duplicated(["_point", "_scenario"]).any())

    def output(self, name: str) -> Floats:
        return np.asarray(self.runs[name], dtype=float)

    def compressed(self) -> "Observations":
        """By each point's mean, or the skew of its replications would move that."""
        if not self.compressions or not self.ok.any():
            return self
        groups, columns = distinct_rows(self.inputs[self.ok])[1], {}
        for name, compression in self.compressions.items():
            values = columns[name] = self.output(name).copy()
            means = (np.bincount(groups, values[self.ok]) / np.bincount(groups))[groups]
            drawn_in = compression(means)
            values[self.ok] = drawn_in + (values[self.ok] - means) / compression.undoing_slope(
                drawn_in
            )
        return replace(self, runs=self.runs.assign(**columns))

    def samples(self, output: str, rows: Ints, groups: Ints, size: int) -> tuple[Floats, bool]:
        """The rows' outputs as (group, replication), padded with NaN, and whether they are paired.

        They are if each replication is labelled, and has one seed throughout a scenario.
        """
        runs, values = self.runs.iloc[rows], self.output(output)[rows]
        labels = np.unique(runs["_replication"], return_inverse=True)[1]
        # One run that stands in the table twice, as sampled scenarios can, is no replication.
        own = pd.DataFrame(
            {"group": groups, "label": labels, "seed": runs["_seed"].to_numpy(), "value": values}
        )
        own = own.drop_duplicates() if labels.any() else own
        labelled = bool(labels.any()) and not own.duplicated(["group", "label"]).any()
        if not labelled:
            own = own.sort_values("value")
            own["label"] = own.groupby("group").cumcount()
        table = np.full((size, own["label"].max() + 1), np.nan)
        table[own["group"], own["label"]] = own["value"]
        shared = runs.groupby(["_scenario", "_replication"])["_seed"].agg(["nunique", "size"])
        return table, bool(labelled and (shared["nunique"] == 1).all() and shared["size"].max() > 1)

    def require_variation(self, rows: Ints) -> None:
        """A factor that never moves would silently seem to have no effect."""
        if not len(rows):
            raise InputError(f"{self.source}: too few runs have results to fit a model")
        names = self.study.varying_factors
        for name, values in zip(names, self.inputs[rows].T, strict=True):
            if not np.ptp(values):
                cause = "has one value in all usable runs, so its effect cannot be learnt"
                raise InputError(f'{self.source}: column "{name}" {cause}')

    def require_size(self, points: int) -> None:
        if points > limits.KRIGING_POINTS and self.study.config.fit.metamodel != "rsm":
            cause = f"{points:,} different points are past Kriging's limit"
            raise InputError(f"{self.source}: {cause} of {limits.KRIGING_POINTS:,}")


def _averages(values: Floats, groups: Ints, size: int) -> Floats:
    """The mean of each group, NaN for an empty one. Sorting makes it independent of row order."""
    order = np.argsort(values)
    totals = np.bincount(groups[order], values[order], size)
    counts = np.bincount(groups, minlength=size)
    return np.asarray(totals / np.where(counts, counts, np.nan))


class Scattered:
    """Points over decisions and environment together. Repeated ones are averaged."""

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        self._good = np.flatnonzero(observations.ok)
        observations.require_variation(self._good)
        first, self._groups = distinct_rows(observations.inputs[self._good])
        observations.require_size(len(first))
        self.rows = self._good[first]
        self.x = observations.inputs[self.rows]

    def y(self, output: str) -> Floats:
        return _averages(self._observations.output(output)[self._good], self._groups, len(self.x))

    def samples(self, output: str) -> tuple[Floats, bool]:
        if len(self._good) == len(self.x):
            return self.y(output)[:, None], False
        return self._observations.samples(output, self._good, self._groups, len(self.x))


class Crossed:
    """Decision points by scenarios. A point that has under half of its results is left out."""

    def __init__(self, observations: Observations) -> None:
        self._observations = observations
        point_rows, points = distinct_rows(observations.decisions)
        # Runs added at a point of their own must not bring scenarios that all other points lack.
        scenarios = distinct_rows(observations.conditions)[1]
        tried = np.bincount(np.unique(np.column_stack([points, scenarios]), axis=0)[:, 0])
        self._regular = (2 * tried >= tried.max())[points]
        self._ok = observations.ok & self._regular
        regular = np.flatnonzero(self._regular)
        self._scenario_of = np.zeros(len(points), dtype=np.int64)
        first, self._scenario_of[regular] = distinct_rows(observations.conditions[regular])
        self._scenario_rows = regular[first]
        self._shape = len(point_rows), len(first)
        self._cells = points * self._shape[1] + self._scenario_of
        self._all_point_rows = point_rows

    @property
    def is_crossed(self) -> bool:
        # Counted without the table itself, which scattered runs would make enormous.
        filled, scenarios = np.unique(self._cells[self._regular]), self._shape[1]
        points = len(np.unique(filled // scenarios))
        return bool(self._regular.mean() > 0.5 and 2 * len(filled) > points * scenarios)

    @property
    def left_out_rows(self) -> Ints:
        """A run at each point that is left out."""
        return self._all_point_rows[~self.kept]

    def _counts(self, rows: Flags) -> Ints:
        counts = np.bincount(self._cells[rows], minlength=self._shape[0] * self._shape[1])
        return counts.reshape(self._shape)

    @cached_property
    def kept(self) -> Flags:
        present = (self._counts(self._ok) > 0).sum(axis=1)
        return np.asarray(present >= max(self._shape[1] / 2, 2))

    @cached_property
    def point_rows(self) -> Ints:
        """A run at each kept point."""
        observations = self._observations
        usable = self._ok & self.kept[self._cells // self._shape[1]]
        observations.require_variation(np.flatnonzero(usable))
        observations.require_size(int(self.kept.sum()))
        return self._all_point_rows[self.kept]

    @property
    def points(self) -> Floats:
        return self._observations.decisions[self.point_rows]

    @property
    def conditions(self) -> Floats:
        return self._observations.conditions[self._scenario_rows]

    @cached_property
    def rows(self) -> Ints:
        """A successful run in each cell, and -1 in a gap."""
        rows = np.full(self._shape[0] * self._shape[1], -1)
        good = np.flatnonzero(self._ok)
        rows[self._cells[good]] = good
        return np.asarray(rows.reshape(self._shape)[self.kept])

    def table(self, output: str) -> Floats:
        ok, size = self._ok, self._shape[0] * self._shape[1]
        cells = _averages(self._observations.output(output)[ok], self._cells[ok], size)
        return np.asarray(cells.reshape(self._shape)[self.kept])

    def samples(self, output: str) -> tuple[Floats, bool]:
        """As (point, scenario, replication), and whether points share their random numbers."""
        if self._counts(self._ok).max() == 1:
            return self.table(output)[..., None], False
        rows, size = np.flatnonzero(self._ok), self._shape[0] * self._shape[1]
        table, is_paired = self._observations.samples(output, rows, self._cells[rows], size)
        return table.reshape(*self._shape, -1)[self.kept], is_paired

    def scenarios(self, fine: Scenarios) -> tuple[Scenarios, bool]:
        """The weighted scenarios, and whether their weights are too rough to take statistics with.

        Under `sampling: auto`, the runs' own weights count only if they give the environment's
        means and variances. A user's table, or ours after an edit, may have none that do.
        """
        observations, count = self._observations, self._shape[1]
        if not self.kept.any():
            raise InputError(
                f"{observations.source}: no decision point has results in two scenarios"
            )
        if observations.study.config.design.sampling == "auto":
            given = observations.output("_weight")[self._regular]
            weights = _averages(given, self._scenario_of[self._regular], count)
            natural = matrix(observations.runs, observations.study.uncertain_factors)[
                self._scenario_rows
            ]
            weighted = Scenarios(natural, weights / (weights.sum() or 1))
            if observations.environment.is_represented_by(weighted):
                return Scenarios(self.conditions, weighted.weights), False
            if count <= MOST_INTERPOLATED_SCENARIOS:
                distances, nearest = KDTree(self.conditions).query(fine.values)
                shares = np.bincount(nearest, fine.weights, count).astype(float)
                return Scenarios(self.conditions, shares), bool(distances.max() > 1e-8)
        # A sample of a discrete factor repeats its values; a repeat of every run does not count.
        repeats = np.maximum(np.median(self._counts(self._regular)[self.kept], axis=0), 1).astype(
            int
        )
        repeats //= np.gcd.reduce(repeats)
        return Scenarios(self.conditions, repeats / repeats.sum(), int(repeats.sum())), False
