"""Narrowing a search to the part of the box that is worth it. Boxes are rows of lows and highs."""

import numpy as np

from robustcli.arrays import Floats

_SEPARATION = 3.0
_SHRINK, _GROW = 0.8, 1.1
_NARROWEST = 1e-3
_SIGNAL_OVER_NOISE = 1.2


def promising_region(points: Floats, costs: Floats) -> Floats:
    """Section 2.2 of Wan et al. (2005), for points in the unit box.

    From a regression tree's best leaf, go up until a node is clearly better than its sibling. The
    paper's standard deviations are read as those of the nodes' means.
    """
    from sklearn.tree import DecisionTreeRegressor

    width = points.shape[1]
    box, leaf = np.array([np.zeros(width), np.ones(width)]), max(8, 2 * width)
    if len(points) < 3 * leaf or not np.ptp(costs):
        return box
    scaled = (costs - costs.mean()) / costs.std()
    tree = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0).fit(points, scaled).tree_
    left, right, means = tree.children_left, tree.children_right, tree.value.ravel()
    errors = np.sqrt(tree.impurity.clip(0) / tree.n_node_samples)
    parents = {
        int(child): node
        for node in np.flatnonzero(left >= 0)
        for child in (left[node], right[node])
    }
    node, is_found = int(np.argmin(np.where(left < 0, means, np.inf))), False
    while node in parents:
        parent = parents[node]
        sibling = left[parent] + right[parent] - node
        is_found |= means[sibling] - means[node] >= _SEPARATION * (errors[sibling] + errors[node])
        if is_found:
            column, cut = tree.feature[parent], tree.threshold[parent]
            if node == left[parent]:
                box[1, column] = min(box[1, column], cut)
            else:
                box[0, column] = max(box[0, column], cut)
        node = int(parent)
    return box


def followed(
    box: Floats, best: Floats, is_gaining: bool, signal_over_noise: float, pace: float
) -> Floats:
    """A box around the best decisions. It keeps its size while it yields gains, and otherwise
    shrinks, until its variation would drown in the noise. `pace` is 1 for a step that renews the
    model."""
    widths = box[1] - box[0]
    if signal_over_noise < _SIGNAL_OVER_NOISE / 2:
        widths = widths * _GROW**pace
    elif not is_gaining and signal_over_noise > _SIGNAL_OVER_NOISE:
        widths = widths * _SHRINK**pace
    widths = widths.clip(_NARROWEST, 1)
    low = np.clip(best - widths / 2, 0, 1 - widths)
    return np.array([low, low + widths])
