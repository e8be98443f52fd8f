"""BoTorch's qLogNEI with its risk measures, on a hard problem. Runs in the peers' environment.

Usage: python -m benchmarks.peers.robust_search PROBLEM SCENARIOS.npz SEED
Its last line is [the recommended decisions, seconds].
"""

import json
import sys
import time
import warnings

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.objective import ExpectationPosteriorTransform, GenericMCObjective
from botorch.acquisition.risk_measures import CVaR, Expectation
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures, InputPerturbation
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.hard.catalogue import PROBLEMS

# Each step takes its own few scenarios, and the best few runs as its baseline. With all of both, a
# study takes hours.
_SCENARIOS, _BASELINE = 16, 10


class Search:
    """Everything is in the unit box, and maximized. A run's scenario is drawn at random."""

    def __init__(self, problem, rule, draws):
        self.problem, self.draws = problem, draws
        self.low, high = np.array([(d["low"], d["high"]) for d in problem.decisions.values()]).T
        self.span, self.width, self.rule = high - self.low, len(high), rule
        self.origin, self.range = draws.min(axis=0), np.ptp(draws, axis=0)
        self.limit = next(iter(problem.limits.values()), None)

    def simulate(self, points, made):
        decisions, scenarios = self.low + points.numpy() * self.span, self.draws[made]
        inputs = dict(zip(self.problem.decisions, decisions.T, strict=True))
        if self.problem.environment:
            inputs |= dict(zip(sorted(self.problem.environment), scenarios.T, strict=True))
            points = torch.hstack([points, torch.tensor((scenarios - self.origin) / self.range)])
        (results,) = self.problem.simulator(**inputs).values()
        sign = 1 if self.limit else -self.problem.sign
        return points, torch.tensor(sign * results)[:, None]

    def fit(self, x, y, rows):
        """With these rows of the rule as the scenarios of its risk measure."""
        self.count = len(rule := self.rule[rows])
        if self.problem.environment:
            transform = AppendFeatures(torch.tensor((rule - self.origin) / self.range))
        else:
            transform = InputPerturbation(torch.tensor(rule / self.span))
        model = SingleTaskGP(x, y, torch.full_like(y, 1e-6 * y.var()), input_transform=transform)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def gain(self, points):
        decisions = torch.tensor(self.low) + points * torch.tensor(self.span)
        return -self.problem.cost(*decisions.unbind(-1))

    @property
    def risk(self):
        is_tail = self.problem.objective.startswith("cvar")
        return CVaR(alpha=0.7, n_w=self.count) if is_tail else Expectation(n_w=self.count)

    def acquisition(self, model, tried):
        goal = {"objective": self.risk}
        if self.limit:  # on a mean, with a cost that the decisions alone give
            goal = {
                "posterior_transform": ExpectationPosteriorTransform(self.count),
                "objective": GenericMCObjective(lambda y, X: self.gain(X) + 0 * y[..., 0]),
                "constraints": [lambda y: y[..., 0] - self.limit],
                "cache_root": False,
            }
        sampler = SobolQMCNormalSampler(torch.Size([128]))
        return qLogNoisyExpectedImprovement(
            model, self.best(model, tried, _BASELINE), sampler, prune_baseline=False, **goal
        )

    def best(self, model, points, count):
        """By the model's mean."""
        with torch.no_grad():
            means = torch.cat([model.posterior(part[:, None]).mean for part in points.split(50)])
        scores = self.risk(means)[:, 0]
        if self.limit:
            scores = self.gain(points) - 1e6 * (scores - self.limit).clamp(min=0)
        return points[scores.argsort(descending=True)[:count]]


def main(name, scenarios, seed):
    warnings.simplefilter("ignore")
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    torch.manual_seed(int(seed))
    problem, data, started = PROBLEMS[name], np.load(scenarios), time.process_time()
    search, first = Search(problem, data["rule"], data["draws"]), int(data["first"])
    points = torch.quasirandom.SobolEngine(search.width, scramble=True).draw(first)
    x, y = search.simulate(points, np.arange(first))
    box = torch.tensor([[0.0], [1.0]]).expand(2, search.width)
    while len(x) < problem.budget:
        rows = (len(x) * _SCENARIOS + np.arange(_SCENARIOS)) % len(search.rule)
        acquisition = search.acquisition(search.fit(x, y, rows), x[:, : search.width])
        point = optimize_acqf(acquisition, box, 1, 4, 128, options={"maxiter": 50})[0].detach()
        x, y = map(torch.vstack, zip((x, y), search.simulate(point, [len(x)]), strict=True))
    others = torch.quasirandom.SobolEngine(search.width).draw(2000)
    best = search.best(
        search.fit(x, y, slice(None)), torch.vstack([x[:, : search.width], others]), 1
    )
    answer = search.low + best[0].numpy() * search.span
    print(json.dumps([answer.tolist(), time.process_time() - started]))


if __name__ == "__main__":
    main(*sys.argv[1:])
