"""Every module, function and class of a release still imports, and takes its arguments."""

import dataclasses
import importlib
import inspect
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from project import ROOT, eoq_cost
from released_names import arguments


def released():
    names = {}
    for line in (ROOT / "tests" / "data" / "released-names.txt").read_text().splitlines():
        if line.endswith(":"):
            own = names.setdefault(line[:-1], [])
        else:
            own.append(line.strip())
    return names


def faults_of(module, line):
    path, is_called, listed = line.rstrip(")").partition("(")
    *holders, name = path.split(".")
    holder = getattr(module, holders[0]) if holders else module
    if not hasattr(holder, name):
        declared = set(getattr(holder, "model_fields", ()))
        for base in getattr(holder, "__mro__", ()):
            declared |= inspect.get_annotations(base).keys()
        return [] if name in declared else [f"{path} is gone"]
    if not is_called:
        return []
    thing, old = getattr(holder, name), [word for word in listed.split(",") if word]
    function = thing.__init__ if inspect.isclass(thing) else thing
    former = {new: old for old, new in getattr(function, "former_arguments", {}).items()}
    now = [
        former.get(w.rstrip("="), w.rstrip("=")) + "=" * w.endswith("=") for w in arguments(thing)
    ]
    keeps = all(new in (word, word + "=") for word, new in zip(old, now, strict=False))
    adds_options = all(word.endswith("=") or word[0] == "*" for word in now[len(old) :])
    return [] if keeps and adds_options and len(now) >= len(old) else [f"{line} is now {now}"]


def test_names_and_arguments():
    names = released()
    assert len(names) > 180
    assert [
        f"{module}: {fault}"
        for module, lines in names.items()
        for line in lines
        for fault in faults_of(importlib.import_module(module), line)
    ] == []


def test_the_check_sees_a_lost_name_and_a_changed_argument():
    lines = [
        "is_dataclass(obj)",
        "is_dataclass(thing)",
        "is_dataclass(obj=)",
        "is_dataclass()",
        "x",
    ]
    assert [bool(faults_of(dataclasses, line)) for line in lines] == [False] + [True] * 4


@pytest.mark.parametrize(
    "module",
    [
        "robust.view",
        "stages.runner",
        "metamodels.focus",
        "simulators.worker",
        "config.environment_checks",
    ],
)
def test_an_old_path_can_be_the_first_import(module):
    code = f"import robustcli.{module}; print(robustcli.{module}.__name__)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.startswith("robustcli."), done.stderr


def test_a_module_that_moved_whole_is_one_object():
    import robustcli.robust.trust as old
    import robustcli.solver.near_runs as new

    assert old is new
    assert new.__spec__.name == "robustcli.solver.near_runs"
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("robustcli.robust.no_such_module")


def test_a_program_written_against_the_first_layout(project):
    from robustcli.config.load import load_study
    from robustcli.robust.improvement import Judge
    from robustcli.robust.risk import risk_of
    from robustcli.robust.risk_errors import other_error, surface_root
    from robustcli.robust.statistics import Statistic
    from robustcli.stages.fit import build_model
    from robustcli.stages.fitting import Fitter
    from robustcli.stages.observations import Observations
    from robustcli.stages.search_step import Searcher
    from robustcli.stages.space import decision_box, environment_of, outlook_of

    project.configure(design={"approach": 2, "points": 40}, refine={"budget": 1})
    runs = project.results_from(eoq_cost).assign(_status="ok", _error="")
    study = load_study(project.folder / "study.yaml")
    seen = Observations(study, "runs", runs, decision_box(study), environment_of(study))
    model = build_model(seen, {"cost": Fitter(observations=seen, diagnose=False).fit("cost")})
    model = replace(model, outlook=outlook_of(study))
    view, point = model.views["cost"], np.array([0.5])
    both = [Statistic("mean", "cost"), Statistic("quantile", "cost", 0.5)]
    truth = pytest.approx([eoq_cost(30000, 8000)] * 2, rel=1e-4)
    assert view.values(both, point[None])[0] == truth
    assert view.draws(both, point[None], 9, "auto", np.random.default_rng(0), 0)[3, 0] == truth
    slope = (0.15 - 8000 * 12000 / 30000**2) * 30000
    assert view.gradients(both, point)[1][:, 0] == pytest.approx([slope] * 2, rel=0.01)
    risk = risk_of(both[1], view.response, outlook=model.outlook, scatter=None)
    error = np.hypot(np.linalg.norm(surface_root(risk, point[None])), other_error(risk, point))
    assert view.standard_errors(both, point[None])[0, 1] == pytest.approx(error)
    judge = Judge(model, study.problem, point, "ei", trust=0.5)
    halved = judge.prospects(point[None]).errors
    assert replace(judge, trust=1).prospects(point[None]).errors == pytest.approx(2 * halved)
    searcher = Searcher(seen, study.config.refine)
    assert searcher.step(runs, searcher.start(), 0).best == pytest.approx([38400], rel=0.01)
