"""`predict`: the statistics at a user's own decisions, with their standard errors."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from robustcli.adapters.solutions import points_of, read_model
from robustcli.arrays import Floats
from robustcli.config.study import Study
from robustcli.config.values.tables import table_argument
from robustcli.errors import InputError
from robustcli.pipeline.context import Context
from robustcli.runs.tables import check_domain, factor_columns, read_factor, tell_notes
from robustcli.store.tables import Table, read_table, table_of


def predict(context: Context, path: Path | pd.DataFrame) -> pd.DataFrame:
    """At the rows of a file, or of a frame, which keeps its index and its columns."""
    study, model = context.study, read_model(context)
    if isinstance(path, pd.DataFrame):
        table = table_of(path, model.decisions, model.fixed_names)
    else:
        file, options = table_argument(path)
        table = read_table(file, model.decisions, model.fixed_names, options)
    values = {name: _decision(context, table, name) for name in table.columns}
    tell_notes(table, context.reporter.warn)
    if ignored := [name for name in study.environment if name in table.header]:
        cause = "the statistics are over the whole environment"
        context.reporter.warn(f"{table.path}: ignoring {', '.join(ignored)}, as {cause}")
    frame = path.copy() if isinstance(path, pd.DataFrame) else _as_given(study, table, values)
    points, statistics = points_of(model, pd.DataFrame(values)), study.reported_statistics
    estimates = errors = dict.fromkeys(statistics, np.empty(0))
    if len(points):
        with threadpool_limits(1):
            estimates = model.statistics(statistics, points)
            errors = model.standard_errors(statistics, points)
    for statistic in statistics:
        frame[str(statistic)], frame[f"se({statistic})"] = estimates[statistic], errors[statistic]
    return frame


def as_frame(decisions: Any) -> pd.DataFrame:
    """Whatever pandas makes a frame of. Single values by name are one row."""
    if isinstance(decisions, pd.Series | Mapping) and not any(
        map(np.ndim, dict(decisions).values())
    ):
        decisions = [decisions]
    try:
        return pd.DataFrame(decisions)
    except (TypeError, ValueError) as error:
        raise InputError(f"the frame: is no table: {error}") from error


def _decision(context: Context, table: Table, name: str) -> Floats:
    study, values = context.study, read_factor(context.study, table, name)
    check_domain(study, table, name, values)
    low, high = study.config.decisions[name].bounds
    outside = (values < low) | (values > high)
    if outside.any() and low == high:
        cause = f"the study fixes it at {low:.12g}, so the model knows no other value"
        raise table.error(int(np.argmax(outside)), name, cause)
    if outside.any():
        context.reporter.warn(
            f"{table.path}: the model extrapolates where {name} lies outside {low:.12g} to"
            f" {high:.12g}, first in row {table.rows[int(np.argmax(outside))][0]}"
        )
    axis = study.config.decisions[name].axis
    if not np.allclose(values, axis.nearest(values), rtol=1e-12, atol=0):
        cause = "is an integer decision, but has fractions here"
        if axis.step or axis.levels:
            cause = "has values here that are not among its choices"
        context.reporter.warn(f"{table.path}: {name} {cause}")
    return values


def _as_given(study: Study, table: Table, values: dict[str, Floats]) -> pd.DataFrame:
    """The user's other columns pass through, so that labels stay with their rows."""
    decisions = factor_columns(study, values, len(table.rows))
    names = {position: name for name, position in table.columns.items()}
    columns: dict[str, Any] = {}
    for position, title in enumerate(table.header):
        if position in names:
            columns[names[position]] = decisions[names[position]]
        elif title in columns:
            raise InputError(f'{table.path}: two columns are called "{title}"')
        elif title:
            cells = table.cells(position)
            kinds = {
                float if type(cell) is int else type(cell) for cell in cells if cell is not None
            }
            as_text = [None if cell is None else str(cell) for cell in cells]
            columns[title] = as_text if len(kinds) > 1 else cells  # parquet needs one type
    return pd.DataFrame(columns)
