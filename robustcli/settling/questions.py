"""What stands between the runs so far and a settled answer, as sums whose variance must fall.

The rivals of the answer are the optima of plausible truths, as in top-two Thompson sampling (Russo
2016). The questions are whether each is better than the answer, and whether each keeps its limits.
"""

import numpy as np

from robustcli.arrays import Floats, Ints
from robustcli.estimators.model import Model
from robustcli.estimators.propagation import propagate
from robustcli.inference.decision_intervals import Contest, Resampled, regrets_of
from robustcli.inference.verdict import Doubt
from robustcli.problem.expressions import statistics_in
from robustcli.problem.problem import Criterion
from robustcli.settling.learning import Leaf, Question, Term
from robustcli.surrogates.base import thinned
from robustcli.surrogates.linked import leaves
from robustcli.tuning import BudgetTuning

_MOST_SCENARIOS = 96
_STEP = 1e-6


def questions_of(found: Resampled, doubt: Doubt, rng: np.random.Generator) -> list[Question]:
    contest = _in_most_doubt(found, doubt)
    rivals, shares = _rivals(contest, doubt, rng)
    needs, seed, questions = _needs(contest, doubt), int(rng.integers(2**32)), []
    for at, criterion in enumerate(found.problem.criteria):
        if needs[at] <= 1e-3 * needs.max() or not statistics_in(criterion.expression):
            continue
        rows = np.append(0, rivals)
        levels = contest.levels[:, rows, at] - (at == 0) * contest.levels[:, :1, 0]
        is_open = np.minimum((levels > 0).mean(axis=0), (levels < 0).mean(axis=0)) + 0.02
        weights = is_open * np.append(float(at > 0 or not len(rivals)), shares)
        answer = _terms(found.model, criterion, contest.points[0], seed)
        against = [Term(t.leaf, t.point, t.conditions, -t.weights) for t in answer if at == 0]
        for row, weight in zip(rows, needs[at] * weights / weights.sum(), strict=True):
            if weight > 0.01 * needs[at]:
                own = _terms(found.model, criterion, contest.points[row], seed) if row else []
                questions.append(Question(own + against if row else answer, float(weight)))
    return questions


def _in_most_doubt(found: Resampled, doubt: Doubt) -> Contest:
    return max(found.contests[::-1], key=lambda each: float(each.regrets.mean()))


def _rivals(contest: Contest, doubt: Doubt, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Rows of the points, by how much each threatens the answer, and their shares."""
    threats = np.minimum(contest.regrets / max(doubt.leeways[0], 1e-100), BudgetTuning.most_threat)
    threats = (threats + 1e-9) * (contest.winners > 0)
    if not threats.any():
        return np.empty(0, dtype=np.int64), np.empty(0)
    drawn = rng.choice(contest.winners, BudgetTuning.rivals, p=threats / threats.sum())
    rows, counts = np.unique(drawn, return_counts=True)
    return rows, counts / len(drawn)


def _needs(contest: Contest, doubt: Doubt) -> Floats:
    """By function: the expected loss that is due to its error, in leeways (its Shapley value)."""
    levels, typical = contest.levels, np.median(contest.levels, axis=0)
    whole, needs = contest.regrets.mean() - regrets_of(typical), np.zeros(levels.shape[2])
    for at, is_own in enumerate(np.eye(len(needs), dtype=bool)):
        alone, without = (regrets_of(np.where(each, levels, typical)) for each in (is_own, ~is_own))
        needs[at] = max(alone.mean() + whole - without.mean(), 0) / 2
    needs /= max(doubt.leeways[0], 1e-100)
    needs[1:] += levels[:, 0, 1:].clip(0).mean(axis=0) / doubt.leeways[1:].clip(1e-100)
    return needs if needs.any() else np.ones(len(needs))


def _terms(model: Model, criterion: Criterion, point: Floats, seed: int) -> list[Term]:
    """The same `seed` keeps the same scenarios, so that two decisions are compared in pairs."""
    statistics, terms = statistics_in(criterion.expression), []
    slopes = dict.fromkeys(statistics, 1.0)
    if criterion.expression not in statistics:
        values = model.symbols(statistics, point[None])
        steps = {each: _STEP * np.abs(values[each]).clip(1e-12) for each in statistics}
        changes = propagate(criterion.expression, values, steps)
        slopes = {each: float(np.nan_to_num(changes[each] / steps[each])[0]) for each in statistics}
    for statistic, slope in slopes.items():
        estimator = model.estimator(statistic)
        around = estimator.linearization(point)
        order = np.random.default_rng(seed).permutation(len(around.weights))
        conditions, weights = around.conditions[order], slope * around.weights[order]
        for leaf, own in leaves(estimator.surrogate, point, conditions, weights):
            assert isinstance(leaf, Leaf)
            if own.any():
                terms.append(Term(leaf, point, *thinned(conditions, own, _MOST_SCENARIOS)))
    return terms
