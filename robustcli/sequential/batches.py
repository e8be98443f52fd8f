"""Choosing several runs at once, so that they differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from robustcli._moved import formerly
from robustcli.arrays import Floats, distinct_points
from robustcli.sequential.acquisition import Acquisition
from robustcli.sequential.candidates import SAME_RUN, Admits, cloud_around
from robustcli.tuning import SequentialTuning

_SHORTLIST = 300


@formerly(judge="acquisition")
def batch_of(
    acquisition: Acquisition, points: Floats, criteria: Sequence[str], is_partial: bool
) -> Floats:
    """One of the sorted `points` for each criterion. Each choice is taken as already made, with
    the predicted result, which lowers the errors near it.

    If `is_partial`, a run sees one scenario only, so the same decisions may be worth another.
    """
    if list(criteria) == [acquisition.criterion]:
        return points[:1]
    size = max(_SHORTLIST, 4 * len(criteria))
    if len(points) > size:  # the best, and a sample of the rest
        rest = np.linspace(size // 2, len(points) - 1, size // 2).astype(int)
        points = points[np.append(np.arange(size // 2), rest)]
    roots = acquisition.roots(points, jointly=True)
    predictions, chosen = acquisition.predictions(points, roots), list[int]()
    for criterion in criteria[: len(criteria) if is_partial else len(points)]:
        scores = replace(acquisition, criterion=criterion).scores(predictions)
        scores = np.maximum(scores, -1e300)
        scores[[] if is_partial else chosen] = -np.inf
        chosen.append(best := int(np.argmax(scores)))
        for at, root in enumerate(roots):
            own = root[best] @ root[best]
            noise = own * is_partial + acquisition.noise**2 * (at == 0)
            if own:
                kept = np.sqrt(noise / (own + noise))
                root -= (1 - kept) / own * np.outer(root @ root[best], root[best])
        predictions = replace(
            predictions, errors=np.column_stack([np.linalg.norm(r, axis=1) for r in roots])
        )
        if (
            acquisition.incumbent is not None
            and (predictions.levels[best, 1:] <= acquisition.limits).all()
        ):
            acquisition = replace(
                acquisition,
                incumbent=min(acquisition.incumbent, float(predictions.levels[best, 0])),
            )
    return np.asarray(points[chosen])


@formerly(judge="acquisition")
def spread_out(
    acquisition: Acquisition,
    batch: Floats,
    admits: Admits,
    rng: np.random.Generator,
) -> Floats:
    """The batch's first points, and in place of the others the best of two wide clouds.

    A model that is sure of a gain puts a whole batch in one spot, which teaches it no slope. The
    cloud nearer to the best decisions still serves if the model was wrong.
    """
    kept = batch[: SequentialTuning.aimed]

    def new(points: Floats) -> Floats:
        return np.asarray(points[cdist(points, kept).min(axis=1) > SAME_RUN])

    for turn, share in enumerate(SequentialTuning.centres):
        if not (
            count := len(batch[SequentialTuning.aimed + turn :: len(SequentialTuning.centres)])
        ):
            break
        centre = acquisition.anchor + share * (batch[0] - acquisition.anchor)
        cloud = acquisition.model.box.snap(cloud_around(centre, max(_SHORTLIST, 4 * count), rng))
        cloud = new(distinct_points(cloud[admits(cloud)]))
        if len(cloud):
            cloud = cloud[
                np.argsort(-acquisition.scores(acquisition.predictions(cloud)), kind="stable")
            ]
            kept = np.vstack(
                [kept, batch_of(acquisition, cloud, [acquisition.criterion] * count, False)]
            )
    return np.vstack([kept, new(batch)])[: len(batch)]
