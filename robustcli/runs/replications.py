"""Repeating runs of a random simulator: a fixed number of times, or until the mean is precise."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from robustcli.config.study import Study
from robustcli.runs.tables import seeds_for

_CONFIDENCE = 0.95


def _repeated(
    study: Study, rows: pd.DataFrame, replications: np.ndarray, first_run: int
) -> pd.DataFrame:
    more = rows.reset_index(drop=True).assign(_replication=replications)
    more["_run"] = first_run + np.arange(len(more))
    return more.assign(_seed=seeds_for(study, more, replications))


def replicated(study: Study, design: pd.DataFrame, first_run: int = 0) -> pd.DataFrame:
    """Each run as often as `design.replications` starts with, unless it is replicated already."""
    count = study.replications[0]
    if count == 1 or design["_replication"].any():
        return design
    rows = design.iloc[np.repeat(np.arange(len(design)), count)]
    return _repeated(study, rows, np.tile(np.arange(count), len(design)), first_run)


def until_precise(
    study: Study, design: pd.DataFrame, results: Callable[[pd.DataFrame], pd.DataFrame]
) -> tuple[pd.DataFrame, list[str]]:
    """The results, with replications added by equations 10 to 12 of Biles et al. (2007).

    One at a time for each point, and for all points side by side.
    """
    _, most, target = study.replications
    runs = results(design)
    if target is None or runs.empty:
        return runs, []
    while True:
        cells = runs.groupby(["_point", "_scenario"], sort=False)
        errors, made = _relative_errors(study, runs), cells["_replication"].max() + 1
        imprecise = errors.reindex(made.index, fill_value=0.0).to_numpy() > target
        wanted = imprecise & (made.to_numpy() < most)
        if not wanted.any():
            break
        rows = cells.head(1)[wanted][design.columns]
        more = _repeated(study, rows, made.to_numpy()[wanted], int(runs["_run"].max()) + 1)
        runs = pd.concat([runs, results(more)], ignore_index=True)
    warning = (
        f"{imprecise.sum()} of {len(imprecise)} points reached the cap of {most} replications,"
        f" with relative errors up to {errors.max():.2g} where {target:g} was asked"
    )
    return runs, [warning] * bool(imprecise.any())


def _relative_errors(study: Study, runs: pd.DataFrame) -> pd.Series:
    """The t-interval's half-width over the mean, for each point's least precise output."""
    from scipy.special import stdtrit

    good = runs[runs["_status"] == "ok"].groupby(["_point", "_scenario"])[
        list(study.config.outputs)
    ]
    counts = good.count()
    widths = stdtrit(counts - 1, (1 + _CONFIDENCE) / 2) * good.std() / np.sqrt(counts)
    return (widths / good.mean().abs()).mask(widths == 0, 0.0).fillna(np.inf).max(axis=1)
