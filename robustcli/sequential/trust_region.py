"""Domain reduction: the part of the box that is worth more runs, as rows of lows and highs."""

import math

import numpy as np

from robustcli.arrays import Floats
from robustcli.estimators.model import Model, surfaces_of
from robustcli.estimators.propagation import propagate, total_error
from robustcli.latent.links import Johnson
from robustcli.problem.expressions import Expression, statistics_in
from robustcli.problem.problem import Problem
from robustcli.surrogates.linked import LinkedResponse
from robustcli.surrogates.transformed import TransformedResponse
from robustcli.tuning import SequentialTuning

_NARROWEST = 1e-3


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
        is_found |= means[sibling] - means[node] >= SequentialTuning.separation * (
            errors[sibling] + errors[node]
        )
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
    if signal_over_noise < SequentialTuning.signal_over_noise / 2:
        widths = widths * SequentialTuning.grow**pace
    elif not is_gaining and signal_over_noise > SequentialTuning.signal_over_noise:
        widths = widths * SequentialTuning.shrink**pace
    widths = widths.clip(_NARROWEST, 1)
    low = np.clip(best - widths / 2, 0, 1 - widths)
    return np.array([low, low + widths])


def objective_noise(model: Model, problem: Problem, point: Floats) -> float:
    return _noise_of(model, problem.objective.expression, point)


def weakest_signal(
    model: Model, problem: Problem, best: Floats, levels: Floats, spreads: Floats
) -> float:
    """The least spread over noise, among the objective and the limits that nearly bind at `best`.

    A box too small to show a limit's slope loses track of it, and ends up on its wrong side.
    """
    limits = np.append(levels[0], problem.limits)
    ratios = [math.inf]
    for criterion, slack, spread in zip(problem.criteria, limits - levels, spreads, strict=True):
        noise = _noise_of(model, criterion.expression, best)
        if noise and slack < max(spread, noise):
            ratios.append(spread / noise)
    return min(ratios)


def _noise_of(model: Model, expression: Expression, point: Floats) -> float:
    """Its standard deviation, as one more point's runs would show it."""
    used, surfaces = statistics_in(expression), surfaces_of(model)
    noises = {each: np.zeros(1) for each in used}
    for each in (each for each in used if each.output in surfaces and not each.is_spread):
        surface = surfaces[each.output]
        ratio = np.median(surface.noise_ratios.clip(max=surface.noise))
        noises[each] += math.sqrt(ratio * surface.process_variance)
        response = model.response(each.output)
        if isinstance(response, TransformedResponse):
            noises[each] *= response.transform.inverse_slope(surface.predict(point[None]))
        elif isinstance(response, LinkedResponse) and isinstance(link := response.link, Johnson):
            noises[each] *= link.inverse_slope(link(response.values(["mean"], point[None])[0]))
    changes = propagate(expression, model.symbols(used, point[None]), noises)
    return float(np.nan_to_num(total_error(changes, 1)[0], posinf=0))
