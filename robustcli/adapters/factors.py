"""From a study's named factors to the boxes and distributions that the numerics take."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from robustcli import limits
from robustcli.config.histories import Listed, Observed
from robustcli.config.study import Study
from robustcli.errors import InputError
from robustcli.estimators.quadrature import Quadrature
from robustcli.pipeline.facts import constraints_on_decisions
from robustcli.problem.feasible import allowed_by
from robustcli.sampling.allowed import Allowed
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.dependent import DependentEnvironment, normal_correlations
from robustcli.sampling.distributions import FAMILIES, Distribution
from robustcli.sampling.environment import Environment
from robustcli.sampling.history import FEWEST_PER_CELL, History
from robustcli.store.provenance import hash_file
from robustcli.store.reading.histories import observations
from robustcli.store.reading.options import Options
from robustcli.store.tables import read_table

_LEAST_MASS = 1e-200


def decision_box(study: Study) -> Box:
    return Box(tuple(study.config.decisions[name].axis for name in study.free_decisions))


def fixed_symbols(study: Study) -> dict[str, float]:
    """The decisions that do not vary, and the properties of those that are categories."""
    fixed = sorted(study.config.decisions.keys() & study.constants.keys())
    properties = study.properties.items()
    own = {name: next(iter(values.values())) for name, (f, values) in properties if f in fixed}
    return {name: study.constants[name] for name in fixed} | own


def allowed_of(study: Study, box: Box) -> Allowed:
    constraints = constraints_on_decisions(study)
    return allowed_by(constraints, box, study.free_decisions, fixed_symbols(study))


def environment_of(study: Study) -> Environment:
    histories = _histories(study)
    observed = {j: h.marginal(at) for h in histories for at, j in enumerate(h.columns)}
    factors = tuple(
        observed.get(j) or _distribution(study, name)
        for j, name in enumerate(study.uncertain_factors)
    )
    names, ranks = study.rank_correlations
    if not histories and not names:
        return Environment(factors)
    values, vectors = np.linalg.eigh(normal_correlations(ranks))
    mixing = vectors * np.sqrt(values.clip(0)) @ vectors.T
    correlated = tuple(map(study.uncertain_factors.index, names))
    return DependentEnvironment(factors, tuple(histories), correlated, mixing)


def _refuse_many_cells(study: Study, histories: list[History]) -> None:
    cells = math.prod(history.cell_count for history in histories)
    if cells > limits.CELLS and any(each.measure.is_ambiguous for each in study.all_statistics):
        cause = f"makes {cells:,} joint cells; the limit is {limits.CELLS:,}"
        raise study.error(("environment",), cause)


def quadrature_of(study: Study) -> Quadrature:
    options = study.config.optimize
    return Quadrature(
        environment_of(study),
        study.config.seed,
        options.ambiguity.divergence,
        options.ambiguity.alpha,
        includes_noise=options.randomness == "include",
    )


def _distribution(study: Study, name: str) -> Distribution:
    factor = study.environment[name]
    low, high = factor.bounds
    distribution = replace(FAMILIES[factor.dist](**factor.arguments), low=low, high=high)
    key = study.key_of(name)
    if not distribution.mass > _LEAST_MASS:
        raise study.error(key, "the distribution has no probability between low and high")
    if not distribution.axis.low < distribution.axis.high < float("inf"):
        raise study.error(key, "the distribution is too narrow or too wide to compute with")
    return distribution


def _histories(study: Study) -> list[History]:
    histories = []
    for column, name in enumerate(study.uncertain_factors):
        factor = study.environment[name]
        if isinstance(factor, Listed):
            values, weights = np.array(factor.numbers), np.array(factor.weights, dtype=float)
            history = History.of_values(column, values, weights, factor.sample_size)
            properties = {key: own.values() for key, own in factor.properties.items()}
            named = Axis.of_categories(len(values), properties) if factor.categories else None
            histories.append(replace(history, named=named))
    histories += [_from_file(study, factors)[0] for factors in _by_file(study)]
    _refuse_many_cells(study, histories)
    return histories


def history_notes(study: Study) -> list[str]:
    """What was passed over in the files."""
    return [note for factors in _by_file(study) for note in _from_file(study, factors)[1]]


def _by_file(study: Study) -> list[dict[str, Observed]]:
    by_file: dict[object, dict[str, Observed]] = {}
    for name in study.uncertain_factors:
        if isinstance(factor := study.environment[name], Observed):
            key = study.file(factor.data).resolve(), factor.data.options.sheet
            by_file.setdefault(key, {})[name] = factor
    return list(by_file.values())


def _from_file(study: Study, factors: dict[str, Observed]) -> tuple[History, list[str]]:
    file = next(iter(factors.values())).data
    path = study.file(file)
    for name, factor in factors.items():
        if factor.data.options != file.options:
            cause = f"the columns of {path.name} are read together; give each the same keys"
            raise study.error((*study.key_of(name), "data"), cause)
    columns = tuple(factor.column or name for name, factor in factors.items())
    places = tuple(map(study.uncertain_factors.index, factors))
    asked = {name: factor.cells for name, factor in factors.items() if factor.cells}
    most = max(asked.values(), default=None)
    history, notes = _read(path, hash_file(path), file.options, columns, places, most)
    for name, cells in asked.items():
        key = (*study.key_of(name), "cells")
        if cells != max(asked.values()):
            raise study.error(key, f"the columns of {path.name} share their cells; give one number")
        if (needed := cells * FEWEST_PER_CELL) > history.observations:
            cause = f"too few observations: {cells} cells of {FEWEST_PER_CELL} need {needed}"
            raise study.error(key, f"{cause}, and {path} has {history.observations}")
    return history, notes


@lru_cache(maxsize=8)
def _read(
    path: Path,
    digest: str,
    options: Options,
    columns: tuple[str, ...],
    places: tuple[int, ...],
    cells: int | None,
) -> tuple[History, list[str]]:
    """Every stage asks for it, and a long one takes seconds. `digest` is the file's."""
    table, data = observations(read_table(path, list(dict.fromkeys(columns)), (), options), columns)
    if len(data) < limits.FEWEST_OBSERVATIONS:
        cause = f"too few observations: {len(data)}, and two cells of {FEWEST_PER_CELL} need"
        raise InputError(f"{path}: {cause} {limits.FEWEST_OBSERVATIONS}")
    for column, values in zip(columns, data.T, strict=True):
        if not np.ptp(values):
            cause = "has one value throughout; give it under simulator.parameters instead"
            raise InputError(f'{path}: column "{column}" {cause}')
        last, others = values[-1], values[:-1]
        if abs(last) > 3 * np.abs(others).max() and math.isclose(last, others.sum(), rel_tol=1e-3):
            raise table.error(-1, column, "is the sum of the rows above; remove that row")
    return History.of_data(places, data, cells), table.notes
