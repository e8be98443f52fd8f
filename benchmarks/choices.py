"""Categories: the model beside SMT's mixed-integer Kriging, and a noisy queue's search."""

import contextlib
import functools
import io
import itertools
import runpy
import time
import warnings

import numpy as np
import yaml

from benchmarks.harness import ROOT, command, heading, row, study_folder
from robustcli.latent.likeness import categories_of, with_likeness
from robustcli.metamodels.selection import FitOptions, fit_kriging
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.designs import unit_design

SEEDS = 3
CLINIC = ROOT / "configs" / "tools" / "clinic"
_REPLICATIONS, _OF_THE_BEST = 10, 200


def _shifted(x, codes):
    """Each category moves one surface a little, in no order."""
    return np.sin(5 * x[:, 0] + np.array([0.9, 0, 0.6, 0.2, 0.4])[codes[:, 0]]) + x[:, 1] ** 2


def _two_families(x, codes):
    family, level = np.array([[0, 1, 1, 0, 1, 0], [0.3, 0, 0.5, 0.1, 0.2, 0.6]])[:, codes[:, 0]]
    return np.where(family, np.cos(7 * x[:, 0]), 3 * (x[:, 0] - x[:, 1]) ** 2) + level


def _cantilever(x, codes):
    inertia, modulus = np.array([0.083, 0.045, 0.063, 0.02]), np.array([210.0, 70.0, 114.0])
    return (1 + x[:, 0]) ** 3 / (inertia[codes[:, 0]] * modulus[codes[:, 1]] * (1 + x[:, 1]) ** 2)


FUNCTIONS = {"shifted": (_shifted, [5], 40), "two families": (_two_families, [6], 72)}
FUNCTIONS["cantilever"] = _cantilever, [4, 3], 60


def by_smt(x, y, new, counts, kernel):
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    names = [CategoricalVariable(list(map(str, range(count)))) for count in counts]
    space = DesignSpace([FloatVariable(0, 1), FloatVariable(0, 1), *names])
    options = {"corr": "squar_exp", "hyper_opt": "Cobyla", "print_global": False, "seed": 0}
    inner = KRG(design_space=space, categorical_kernel=MixIntKernelType[kernel], **options)
    model = MixedIntegerKrigingModel(surrogate=inner)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        model.set_training_values(x, y)
        model.train()
        return model.predict_values(new).ravel()


def _ours(box, x, y, new):
    options = FitOptions(categories=categories_of(box))
    return with_likeness(fit_kriging(box.to_unit(x), y, options), options).predict(box.to_unit(new))


def errors_and_seconds(name, seed, kernels=("GOWER", "CONT_RELAX")):
    """Ours, and then SMT's with each kernel."""
    (function, counts, runs), rng = FUNCTIONS[name], np.random.default_rng(seed)
    box = Box((Axis(0, 1), Axis(0, 1), *(Axis.of_categories(count, {}) for count in counts)))
    x = box.settle(box.balanced(unit_design("lhs", runs, len(box), rng)))
    new = box.settle(rng.random((500, len(box))))
    y, truth = (function(each[:, :2], each[:, 2:].astype(int)) for each in (x, new))
    fits = [functools.partial(_ours, box, x, y, new)]
    fits += [functools.partial(by_smt, x, y, new, counts, kernel) for kernel in kernels]
    found = []
    for fit in fits:
        started = time.process_time()
        error = np.sqrt(np.mean((fit() - truth) ** 2)) / truth.std()
        found.append((error, time.process_time() - started))
    return np.array(found)


def _clinic():
    config = yaml.safe_load((CLINIC / "study.yaml").read_text())
    config["simulator"]["python"] = f"{CLINIC / 'clinic.py'}:simulate"
    simulate = runpy.run_path(str(CLINIC / "clinic.py"))["simulate"]

    @functools.cache
    def cost(choice, count):
        runs = (
            simulate(*choice, **config["simulator"]["parameters"], rng=np.random.default_rng(seed))
            for seed in range(count)
        )
        return float(np.mean([each["cost"] for each in runs]))

    every = itertools.product(range(3, 9), range(2, 21, 2), config["decisions"]["order"]["values"])
    leaders = sorted(every, key=lambda choice: cost(choice, _REPLICATIONS))[:8]
    best = min(leaders, key=lambda choice: cost(choice, _OF_THE_BEST))
    heading("The clinic", "Runs", "Doctors, seats, order", "Excess cost", "Verdict")
    row("Exhaustive search", 180 * _REPLICATIONS + 8 * _OF_THE_BEST, str(best), "", "")
    for seed in range(5):
        with study_folder(config | {"seed": seed}) as folder:
            stages = command(folder, "run", "--until", "bootstrap")["stages"]
        choice = tuple(stages["optimize"]["optimum"][name] for name in config["decisions"])
        excess = cost(choice, _OF_THE_BEST) / cost(best, _OF_THE_BEST) - 1
        verdict = stages["bootstrap"]["verdict"]["_verdict"]
        row(f"Seed {seed}", stages["refine"]["spent"], str(choice), f"{excess:.2%}", verdict)


def main() -> None:
    titles = ("Runs", "Our error", "SMT's, Gower", "SMT's, one-hot", "Times faster than Gower")
    heading(f"Function, {SEEDS} seeds", *titles)
    for name, (_, _, runs) in FUNCTIONS.items():
        found = np.median([errors_and_seconds(name, seed) for seed in range(SEEDS)], axis=0)
        row(name, runs, *found[:, 0].tolist(), float(found[1, 1] / found[0, 1]))
    _clinic()
