import pytest
from project import eoq_cost

UNCONSTRAINED = {"minimize": "mean(cost)"}


def test_listed_thresholds_with_an_infeasible_one(project):
    project.solve(eoq_cost, pareto={"thresholds": [8600, 8100, 8250]})
    done = project("pareto")
    frontier = project.table("pareto")
    assert frontier["_threshold"].tolist() == [8100, 8250, 8600]
    assert frontier["_feasible"].tolist() == [False, True, True]
    assert frontier["Q"].tolist() == pytest.approx([45000, 38400, 25298.22], rel=5e-4)
    assert "the lowest attainable std(cost) is 8213.33" in done.out
    project("pareto", "--set", "pareto.thresholds=[8000]", code=3)


def test_vary_without_a_constraint(project):
    pareto = {"vary": "var(cost)", "thresholds": [8250**2]}
    project.solve(eoq_cost, until="bootstrap", optimize=UNCONSTRAINED, pareto=pareto)
    assert project.optimum["Q"] == pytest.approx(25298.22, rel=5e-4)
    assert project.table("pareto")[["Q", "var(cost)"]].iloc[0].tolist() == pytest.approx(
        [38400, 8250**2], rel=5e-4
    )
    assert project.table("bootstrap")["_statistic"].tolist() == [
        "mean(cost)",
        "mean(cost)",
        "var(cost)",
    ]


def test_vary_picks_one_constraint_and_keeps_the_others(project):
    constraints = ["Q <= 44000", "mean(cost) <= 88260", "std(cost) <= 8300"]
    optimize = UNCONSTRAINED | {"subject_to": constraints}
    project.solve(eoq_cost, until="pareto", optimize=optimize, pareto={"vary": "std(cost)"})
    assert project.table("pareto")["_threshold"][0] == pytest.approx(8250, abs=0.01)


def test_with_nothing_to_vary_run_skips_the_frontier(project):
    project.solve(eoq_cost, until="bootstrap")
    project.configure(optimize=UNCONSTRAINED)
    assert project("run", "--json").json["stages"]["pareto"]["status"] == "skipped"
    assert project.table("bootstrap")["_solution"].tolist() == ["optimum"]
    assert "skipped" in project("status", code=None).out
    assert "pareto.vary" in project("pareto", code=2).err
