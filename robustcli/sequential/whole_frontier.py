"""Sequential sampling for several objectives."""

import copy
from dataclasses import replace

from robustcli.frontiers.scaling import probes
from robustcli.frontiers.search import FrontierSearch
from robustcli.problem.problem import Problem
from robustcli.sampling.streams import stream
from robustcli.sequential.policies import policy_for
from robustcli.sequential.policy import Policy, Proposal
from robustcli.sequential.state import SearchState
from robustcli.surrogates.data import Dataset


class ParEgoPolicy(Policy):
    """Knowles (2006): each step follows a policy for one objective, to another part of the
    frontier."""

    def propose(self, data: Dataset, state: SearchState, number: int) -> Proposal:
        local, rng = self.local, stream(self.local.seed, f"frontier {number}")
        state = state if state.problem == local.problem_text else local.start()
        model, state = local.fit(data, state)
        search, aimed = FrontierSearch(model, local.problem, rng, is_rough=True), copy.copy(local)
        options = probes(search.scaling, search.front[1], rng)
        aimed.problem = options[rng.integers(len(options))]
        step = policy_for(aimed, self._allowed).propose(data, state, number)
        return at_compromise(step, search, local.problem, data)


def at_compromise(
    step: Proposal, search: FrontierSearch, problem: Problem, data: Dataset
) -> Proposal:
    """A step names as its best the point that `optimize` would."""
    points, levels = search.front
    row = int((distances := search.scaling.distances(levels)).argmin())
    pairs = zip(problem.objectives, levels[row].tolist(), strict=True)
    return replace(
        step,
        best=data.box.settle(points[row]),
        objective=float(distances[row]),
        is_feasible=search.is_feasible,
        objectives={each.column: each.sign * level for each, level in pairs},
    )
