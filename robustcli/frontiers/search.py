"""The frontier of a fitted model, by a memetic search.

Every point that is tried stays in an archive. Offspring of its efficient points fill the frontier
and find its other pieces, and gradient descents bring some of them onto it exactly.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from robustcli.arrays import CHUNK_ELEMENTS, Floats, Ints, distinct_points, in_chunks
from robustcli.estimators.focus import needs_focus, roughly_around
from robustcli.estimators.model import Model
from robustcli.frontiers.scaling import Scaling
from robustcli.frontiers.spacing import efficient, evenly, far_apart, nondominated
from robustcli.problem.problem import Constraint, Problem, on_margin
from robustcli.solver.focused import FocusedSolver
from robustcli.solver.functions import Functions, Goal, functions_of
from robustcli.solver.global_search import Search
from robustcli.solver.local_search import descend
from robustcli.solver.safety import Margins, with_margins
from robustcli.solver.shortlist import shortlist
from robustcli.solver.solver import Solution
from robustcli.tuning import FrontierTuning

_ROUNDS, _GENERATIONS, _OFFSPRING, _DESCENTS = 3, 3, 200, 4  # descents for each objective
_PARENTS, _NEIGHBOURS, _FOCUSES, _LISTED, _VERIFIED = 100, 6, 5, 100, 40
_SLACK = 1e-4  # of its range, which a descent may give up in an objective


class FrontierSearch:
    """With `is_rough` it is quick, and only good enough to aim runs."""

    def __init__(
        self,
        model: Model,
        problem: Problem,
        rng: np.random.Generator,
        safety: float | None = None,
        is_rough: bool = False,
    ) -> None:
        self._model, self._problem, self._rng, self._safety = model, problem, rng, safety
        self._is_rough, self._count = is_rough, len(problem.objectives)
        self._allowed, self._needs_focus = model.allowed(problem), needs_focus(model, problem)
        self._adapt(model.box.snap(rng.random((2, len(model.box)))))
        known = np.vstack([self._listed(), model.explored])
        search = Search(self._functions, known, rng, is_rough or self._needs_focus)
        for objective in range(self._count):
            search.solve(objective, self._limits, 1 if is_rough else 4)
        self._points, self._table, self._spreads = search.points, search.table, search.scales
        self._is_complete = model.box.size <= len(self._points)
        for number in range(1 if is_rough else _ROUNDS):
            if self._needs_focus or (safety and not number):
                self._adapt(self._points[self._spread_out(_FOCUSES)])
                self._table = in_chunks(self._functions.values, self._points, 100)
            self._breed(_OFFSPRING)
            self._descend(self._spread_out(_DESCENTS * self._count))

    @property
    def is_feasible(self) -> bool:
        return bool(len(self._usable()))

    @property
    def front(self) -> tuple[Floats, Floats]:
        """The efficient points so far and their levels, or else the least-violating one."""
        rows = self._efficient()
        return self._points[rows], self._table[rows, : self._count]

    @property
    def scaling(self) -> Scaling:
        return self._scaling_of(self.front[1])

    def frontier(self, count: int) -> tuple[list[Solution], Scaling]:
        """At most `count` solutions, from the best in the first objective on. None if infeasible.

        The objective of each is its distance from the ideal point.
        """
        if not self.is_feasible:
            return [], self.scaling
        size = max(_OFFSPRING, 3 * count)
        self._breed(size)
        points = self._descend(self._covering(max(count, _VERIFIED)))
        if self._margins is not None and self._margins.learn(points[:: 1 + len(points) // 10]):
            points = self._improved(points)
        # Many points beside a frontier are beaten by no other that was tried, and a descent would
        # move them far. So the last choice is among those on it, and those between them.
        if len(rows := self._efficient_among(points)):
            self._points, self._table = self._points[:0], self._table[:0]
            self._add(points[rows], singly=True)
            self._breed(size, is_only_between=True)
        self._add(self._compromise()[None])
        points = self._descend(self._covering(count))
        solutions = self._solutions(points[self._efficient_among(points)])
        if not solutions:
            return [], self.scaling
        levels = np.array([self._levels_of(each) for each in solutions])
        rows = nondominated(levels)
        rows = rows[np.argsort(levels[rows, 0], kind="stable")]
        scaling = self._scaling_of(levels[rows])
        distances = scaling.distances(levels).tolist()
        return [replace(solutions[row], objective=distances[row]) for row in rows], scaling

    def scaling_at(self, solution: Solution) -> Scaling:
        """Of a frontier that is this one point."""
        return self._scaling_of(self._levels_of(solution)[None])

    def _scaling_of(self, levels: Floats) -> Scaling:
        return Scaling.of(self._problem, levels, self._spreads[: self._count])

    def _adapt(self, points: Floats) -> None:
        """Take smooth functions, whose rules and margins are right around these points."""
        model, problem = self._model, self._problem
        if self._needs_focus:
            problem = replace(problem, constraints=tuple(map(on_margin, problem.constraints)))
            model = roughly_around(replace(model, adapts_rules=True), problem.statistics, [*points])
        elif model.quadrature and model.quadrature.dense.is_exact:
            problem = problem.with_quantiles()
        self._fixed, self._smooth = replace(model, adapts_rules=False), problem
        others = (Constraint(each.expression, each.text, each.sign) for each in problem.others)
        stacked = Problem(problem.objective, (*others, *problem.constraints))
        self._functions = functions_of(self._fixed, stacked)
        self._limits = np.append(np.full(self._count, np.inf), problem.limits)
        self._margins = margins = (
            Margins(self._fixed, problem, self._safety) if self._safety else None
        )
        if margins is not None:
            margins.learn(points)
            before = ((0, 0), (len(problem.others), 0))
            self._functions = with_margins(self._functions, lambda x: np.pad(margins(x), before))
        self._functions = replace(self._functions, precision=1e-4 if self._is_rough else 1e-6)

    def _listed(self) -> Floats:
        ends = (Problem(each, self._smooth.constraints) for each in self._problem.objectives)
        return np.vstack([shortlist(self._fixed, each, _LISTED, self._rng) for each in ends])

    @property
    def _goal(self) -> Goal:
        return Goal(0, self._limits, self._spreads, self._functions.hard)

    def _is_usable(self, table: Floats) -> Ints:
        return np.flatnonzero(~self._goal.violated(table).any(axis=1) & np.isfinite(table).all(1))

    def _usable(self) -> Ints:
        return self._is_usable(self._table)

    def _efficient(self) -> Ints:
        if not len(rows := self._usable()):
            return self._goal.order(self._table)[:1]
        least = FrontierTuning.least_range * self._spreads[: self._count]
        return np.asarray(rows[efficient(self._table[rows, : self._count], least)])

    def _efficient_among(self, points: Floats) -> Ints:
        table = in_chunks(self._functions.values, points, CHUNK_ELEMENTS)
        rows = self._is_usable(table)
        return np.asarray(rows[nondominated(table[rows, : self._count])] if len(rows) else rows)

    def _spread_out(self, count: int) -> Ints:
        rows = self._efficient()
        shares = np.nan_to_num(self.scaling.shares(self._table[rows, : self._count]))
        return np.asarray(rows[far_apart(shares, count, shares.argmin(axis=0).tolist())])

    def _covering(self, count: int) -> Ints:
        """With the ends of each range, and the point nearest the ideal."""
        rows, scaling = self._efficient(), self.scaling
        shares = scaling.shares(levels := self._table[rows, : self._count])
        kept = [*shares.argmin(axis=0), scaling.distances(levels).argmin()]
        return np.asarray(rows[evenly(shares, count, list(map(int, kept)))])

    def _add(self, points: Floats, singly: bool = False) -> None:
        """A batch rounds differently, and could push a descent's end back over its limit."""
        table = in_chunks(self._functions.values, points, CHUNK_ELEMENTS if singly else 100)
        self._points, self._table = (
            np.vstack([self._points, points]),
            np.vstack([self._table, table]),
        )

    def _breed(self, size: int, is_only_between: bool = False) -> None:
        """Half lie on lines through neighbours on the frontier, and half are mutations."""
        box, rng, least = self._model.box, self._rng, 0.0 if is_only_between else -0.5
        for _ in range(0 if self._is_complete else _GENERATIONS):
            rows = self._spread_out(max(_PARENTS, size // 3))
            shares = np.nan_to_num(self.scaling.shares(self._table[rows, : self._count]))
            ranks = list(range(1, min(_NEIGHBOURS, len(rows)) + 1))
            near, parents = KDTree(shares).query(shares, ranks)[1], self._points[rows]
            first = rng.integers(len(rows), size=size)
            second = near[first, rng.integers(len(ranks), size=size)]
            steps = (parents[second] - parents[first]) * rng.uniform(least, 1, (size, 1))
            radii = np.exp(rng.uniform(np.log(1e-3), 0, (size, 1)))
            moves = rng.random(steps.shape) < 2 / max(len(box), 1)
            mutations = np.where(box.integers, radii.clip(0.3), radii) * moves
            if not is_only_between:
                steps[::2] = (mutations * rng.standard_normal(steps.shape))[::2]
            placed = self._allowed.nearest if self._allowed.equalities else box.snap
            self._add(distinct_points(placed((parents[first] + steps).clip(0, 1))))

    def _descend(self, rows: Ints) -> Floats:
        points = self._points[rows]
        if not self._is_complete and self.is_feasible:
            self._add(points := self._improved(points), singly=True)
        return points

    def _improved(self, points: Floats) -> Floats:
        """Benson's method: lower the sum of the objectives, and let none of them rise."""
        scales, count = self.scaling.scales, self._count
        summed, found = _with_sum(self._functions, 1 / scales), []
        sizes = np.concatenate([[1.0], scales, self._spreads[count:]])
        for point, row in zip(points, self._functions.values(points), strict=True):
            limits = np.concatenate([[np.inf], row[:count] + _SLACK * scales, self._limits[count:]])
            if (row[count:] > self._limits[count:] + _SLACK * sizes[count + 1 :]).any():
                limits[1 : count + 1] += 0.05 * scales  # a margin has grown, and it must give way
            goal = Goal(0, limits, sizes, summed.hard)
            found.append(descend(summed, goal, point[None], is_near=True)[0])
        return np.array(found)

    def _compromise(self) -> Floats:
        (points, levels), scaling = self.front, self.scaling
        start = points[scaling.distances(levels).argmin()]
        if self._is_complete:
            return np.asarray(start)
        problem = replace(scaling, problem=self._smooth).compromise()
        functions = functions_of(self._fixed, problem)
        if self._margins is not None:
            functions = with_margins(functions, self._margins)
        sizes = np.append(1, self._spreads[self._count :])
        goal = Goal(0, np.append(np.inf, problem.limits), sizes, functions.hard)
        return descend(functions, goal, start[None], is_near=True)[0]

    def _solutions(self, points: Floats) -> list[Solution]:
        """A limit on a rare tail was met by a small rule, and is now met by each point's own."""
        problem, model, scaling = self._problem, self._model, self.scaling
        if not (problem.constraints and needs_focus(model, _limits_of(problem))):
            levels = functions_of(model, problem).values(points)[:, 1:]
            signed = levels * [each.sign for each in problem.constraints]
            pairs = zip(points, signed.tolist(), strict=True)
            return [Solution(point, 0.0, tuple(own), ()) for point, own in pairs]
        references = self._functions.values(points)[:, : self._count]
        found = (
            FocusedSolver(model, scaling.achievement(own), self._rng, self._safety).near(point)
            for point, own in zip(points, references, strict=True)
        )
        return [each for each in found if each.feasible]

    def _levels_of(self, solution: Solution) -> Floats:
        model, point = solution.model or self._model, solution.point[None]
        each = (functions_of(model, Problem(objective)) for objective in self._problem.objectives)
        return np.array([functions.values(point)[0, 0] for functions in each])


def _limits_of(problem: Problem) -> Problem:
    return Problem(problem.constraints[0], problem.constraints)


def _with_sum(functions: Functions, weights: Floats) -> Functions:
    """A weighted sum of the first functions goes before them all."""
    count = len(weights)

    def values(points: Floats) -> Floats:
        table = functions.values(points)
        return np.column_stack([table[:, :count] @ weights, table])

    def gradients(point: Floats) -> tuple[Floats, Floats]:
        levels, slopes = functions.gradients(point)
        return (
            np.append(weights @ levels[:count], levels),
            np.vstack([weights @ slopes[:count], slopes]),
        )

    hard = np.append(np.zeros(count + 1, dtype=bool), functions.hard[count:])
    return replace(functions, values=values, gradients=gradients, hard=hard)
