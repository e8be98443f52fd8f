"""The part of a first design that the finished runs leave missing."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from robustcli.adapters.design import build_design
from robustcli.adapters.factors import decision_box, environment_of
from robustcli.adapters.observations import is_modelled
from robustcli.config.study import Study
from robustcli.pipeline.context import Context
from robustcli.runs.finished import numbered_after, with_other_runs
from robustcli.runs.ledger import journal_to_read, with_recorded
from robustcli.runs.tables import coded
from robustcli.sampling.axes import Box

_MARGIN = 0.1  # of a factor's range: this near to the runs' range, a point counts as within it


def design_within_budget(context: Context) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs to make, and those that there are."""
    study, planned, journal = context.study, build_design(context.study), journal_to_read(context)
    known = with_other_runs(context, with_recorded(study, planned[:0], journal, {}), journal)
    room = max((study.budget or 0) - journal.spent, 0) * context.makes_runs
    if not len(known) and len(planned) <= room:
        return planned, known
    return missing(study, planned, known, room), known


def missing(study: Study, planned: pd.DataFrame, known: pd.DataFrame, room: int) -> pd.DataFrame:
    """The planned points that lie farthest from the known runs, as far as those are too few or
    leave a part of the ranges empty."""
    box, each = decision_box(study), study.scenarios * study.replications[0]
    names = study.varying_factors if study.is_joint else study.free_decisions
    box = Box(box.axes + environment_of(study).box.axes * study.is_joint)
    usable = known[(known["_status"] == "ok").to_numpy() & is_modelled(study, known)]
    groups = planned.groupby(names, sort=False).ngroup().to_numpy() if names else planned["_point"]
    points = box.to_unit(coded(study, planned, names))[np.unique(groups, return_index=True)[1]]
    runs = np.unique(box.to_unit(coded(study, usable, names)), axis=0)
    # A model sees an implementation error only in its sum with the decision.
    seen = [at for at, name in enumerate(names) if name in study.inputs]
    points, runs = points[:, seen], runs[:, seen]
    low, high = runs.min(axis=0, initial=np.inf), runs.max(axis=0, initial=-np.inf)
    outside = ((points < low - _MARGIN) | (points > high + _MARGIN)).any(axis=1)
    for at in np.flatnonzero(box.unordered[seen]):
        outside |= ~np.isin(points[:, at], runs[:, at])
    lacking = len(points) - int((np.abs(runs - 0.5) <= 0.5 + 3 * _MARGIN).all(axis=1).sum())
    # Where a model can be fitted already, the search is left its half.
    most = room // (each * study.replications[1] // study.replications[0])
    count = min(max(lacking, min(int(outside.sum()), most // 2)), most)
    nearest, chosen = cdist(points, runs).min(axis=1, initial=1e9), list[int]()
    while len(chosen) < count and nearest.max() > 0:
        chosen.append(int(np.argmax(nearest + outside * (nearest > 0))))
        nearest = np.minimum(nearest, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return numbered_after(study, planned[:0], planned[np.isin(groups, chosen)])
