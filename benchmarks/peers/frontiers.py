"""BoTorch's qLogNEHVI on statistics over the environment. Runs in the peers' environment.

Usage: python -m benchmarks.peers.frontiers PROBLEM "[RUNS, ...]" SEED
Its last line has, for each number of runs, the decisions on the frontier of its model's mean.
"""

import json
import sys
import warnings

import torch
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.multi_output_risk_measures import (
    MultiOutputRiskMeasureMCObjective,
)
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from botorch.utils.sampling import draw_sobol_normal_samples
from gpytorch.mlls import ExactMarginalLogLikelihood

from benchmarks.trade_offs import PROBLEMS, TAIL

_IN_A_STEP, _IN_THE_ANSWER, _BASELINE = 8, 32, 12
_WIDTH = 6  # stds of the environment in its unit interval


class Statistics(MultiOutputRiskMeasureMCObjective):
    """Negated, since BoTorch maximizes."""

    def __init__(self, problem, count):
        super().__init__(n_w=count)
        self.problem = problem

    def forward(self, samples, X=None):
        table, worst = self._prepare_samples(samples), round((1 - TAIL) * self.n_w)
        reductions = {
            "mean": lambda y: y.mean(-1),
            "std": lambda y: y.std(-1),
            "cvar": lambda y: y.topk(worst, -1).values.mean(-1),
        }
        outputs = dict(zip(self.problem.outputs, table.unbind(-1), strict=True))
        return -torch.stack([reductions[k](outputs[y]) for k, y in self.problem.objectives], -1)


def fitted(problem, x, y, count):
    scenarios = draw_sobol_normal_samples(problem.factors, count) / _WIDTH + 0.5
    noise = 1e-6 * y.var(0).expand_as(y)
    model = SingleTaskGP(x, y, noise, input_transform=AppendFeatures(scenarios))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model, Statistics(problem, count)


def predicted(model, statistics, points):
    with torch.no_grad():
        means = [model.posterior(part[:, None]).mean for part in points.split(200)]
    return statistics(torch.cat(means))[:, 0]


def next_point(problem, x, y):
    width, (model, statistics) = len(problem.grid), fitted(problem, x, y, _IN_A_STEP)
    levels = predicted(model, statistics, x[:, :width])
    is_best = is_non_dominated(levels)
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        infer_reference_point(levels[is_best]),
        x[is_best, :width][-_BASELINE:],
        SobolQMCNormalSampler(torch.Size([32])),
        statistics,
        cache_root=False,
    )
    box = torch.tensor([[0.0], [1.0]]).expand(2, width)
    return optimize_acqf(acquisition, box, 1, 4, 64, options={"maxiter": 30})[0].detach()


def main(name, ladder, seed):
    warnings.simplefilter("ignore")
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    torch.manual_seed(int(seed))
    problem, ladder, found = PROBLEMS[name], json.loads(ladder), {}
    width, lattice = len(problem.grid), torch.tensor(problem.lattice())
    draws = draw_sobol_normal_samples(problem.factors, ladder[-1])

    def simulate(points, made):
        scenarios = draws[made : made + len(points)]
        results = problem.simulate(*points.numpy().T, *scenarios.numpy().T)
        outputs = torch.stack([torch.tensor(results[name]) for name in problem.outputs], -1)
        return torch.hstack([points, scenarios / _WIDTH + 0.5]), outputs

    first = min(2 * (width + problem.factors + 1), ladder[0])
    x, y = simulate(torch.quasirandom.SobolEngine(width, scramble=True).draw(first), 0)
    for runs in ladder:
        while len(x) < runs:
            more = simulate(next_point(problem, x, y), len(x))
            x, y = map(torch.vstack, zip((x, y), more, strict=True))
        levels = predicted(*fitted(problem, x, y, _IN_THE_ANSWER), lattice)
        found[runs] = lattice[is_non_dominated(levels)].tolist()
    print(json.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
