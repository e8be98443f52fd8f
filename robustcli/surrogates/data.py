"""The finished runs, as the numerics take them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustcli.arrays import Flags, Floats, Ints, distinct_rows
from robustcli.errors import InputError
from robustcli.metamodels.transforms import Compression, Transform
from robustcli.sampling.axes import Box, ErrorForm
from robustcli.sampling.environment import Environment


@dataclass(frozen=True)
class Dataset:
    """Arrays have a row for each run. Points are in the unit box of `box` and `environment`."""

    source: str  # the file to name in messages
    names: tuple[str, ...]  # of the factors that vary: the decisions, then the environment
    fixed: Mapping[str, float]  # the decisions that do not
    box: Box
    environment: Environment
    values: Floats  # (run, factor), in their own units
    outputs: Mapping[str, Floats]
    ok: Flags
    failed: Flags  # a run that is neither has not been made yet
    scenarios: Ints  # the labels that tell which runs share their random numbers
    replications: Ints
    seeds: Ints
    weights: Floats
    is_random: bool = False  # the simulator asks for a seed
    is_narrowed: bool = False  # `refine` reduced the box, and some runs lie outside it
    compressions: Mapping[str, Compression] = field(default_factory=dict)  # by output, for models
    errors: Mapping[int, int] = field(default_factory=dict)  # by decision: the factor added to it
    error_forms: Mapping[int, ErrorForm] = field(default_factory=dict)  # by decision

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints) -> "Dataset":
        columns = ("values", "ok", "failed", "scenarios", "replications", "seeds", "weights")
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return replace(self, outputs=outputs, **{n: getattr(self, n)[rows] for n in columns})

    def within(self, ends: Floats) -> "Dataset":
        """For a part of the box, given as rows of lows and highs."""
        is_narrowed = bool(((np.ptp(ends, axis=0) < 1) & ~self.box.unordered).any())
        return replace(self, box=self.box.part(ends), is_narrowed=is_narrowed)

    @cached_property
    def decisions(self) -> Floats:
        return self.box.to_unit(self.values[:, : len(self.box)])

    @cached_property
    def conditions(self) -> Floats:
        return self.environment.box.to_unit(self.values[:, len(self.box) :])

    @cached_property
    def inputs(self) -> Floats:
        return np.hstack([self.decisions, self.conditions])

    def to_unit(self, values: Floats) -> Floats:
        """Of other runs."""
        return Box(self.box.axes + self.environment.box.axes).to_unit(values)

    @cached_property
    def distances(self) -> Floats:
        """How far each run's decisions lie outside the box, in its widths."""
        outside = np.maximum(-self.decisions, self.decisions - 1) - 1e-9
        return np.asarray(np.sqrt((outside.clip(0) ** 2).sum(axis=1)))

    def compressed(self) -> "Dataset":
        return self.transformed(self.compressions)

    def transformed(self, transforms: Mapping[str, Transform]) -> "Dataset":
        """By each point's mean, or the skew of its replications would move that."""
        if not transforms or not self.ok.any():
            return self
        groups, outputs = distinct_rows(self.inputs[self.ok])[1], dict(self.outputs)
        for name, transform in transforms.items():
            values = outputs[name] = outputs[name].copy()
            means = (np.bincount(groups, values[self.ok]) / np.bincount(groups))[groups]
            drawn_in = transform(means)
            deviations = (values[self.ok] - means) / transform.inverse_slope(drawn_in)
            values[self.ok] = drawn_in + deviations
        return replace(self, outputs=outputs)

    def samples(self, output: str, rows: Ints, groups: Ints, size: int) -> tuple[Floats, bool]:
        """The rows' outputs as (group, replication), padded with NaN, and whether they are paired.

        They are if each replication is labelled, and has one seed throughout a scenario.
        """
        values, seeds = self.outputs[output][rows], self.seeds[rows]
        labels = np.unique(self.replications[rows], return_inverse=True)[1]
        streams = self.scenarios[rows], labels
        count = len(_firsts(*streams))
        shares_seeds = len(rows) > count == len(_firsts(*streams, seeds))
        if labels.any():  # a run that stands in the table twice, as sampled scenarios can, is one
            kept = _firsts(groups, labels, seeds, values)
            groups, labels, values = groups[kept], labels[kept], values[kept]
        is_labelled = bool(labels.any()) and len(_firsts(groups, labels)) == len(groups)
        if not is_labelled:
            order = np.lexsort((values, groups))
            groups, values = groups[order], values[order]
            labels = np.arange(len(groups)) - np.searchsorted(groups, groups)
        table = np.full((size, labels.max() + 1), np.nan)
        table[groups, labels] = values
        return table, is_labelled and shares_seeds

    def require_variation(self, rows: Ints) -> None:
        """A factor that never moves would silently seem to have no effect."""
        if not len(rows):
            raise InputError(f"{self.source}: too few runs have results to fit a model")
        for name, values in zip(self.names, self.inputs[rows].T, strict=True):
            if not np.ptp(values):
                cause = "has one value in all usable runs, so its effect cannot be learnt"
                raise InputError(f'{self.source}: column "{name}" {cause}')


def _firsts(*columns: Floats | Ints) -> Ints:
    """One row for each combination of values in the columns."""
    order = np.lexsort(columns)
    differs = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    return np.asarray(order[np.append(True, differs)])
