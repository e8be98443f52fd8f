import numpy as np
import openpyxl
import pandas as pd
import pytest
from project import eoq_cost

POINTS = "label;Q\n=1+1;17000,5\n<script>;38400\n"


@pytest.mark.parametrize(
    "sections",
    [
        {"design": {"points": 7}},
        {"design": {"points": 10, "sampling": "lhs"}},
        {"design": {"points": 6, "scenarios": 1100, "sampling": "random"}},
        {"design": {"approach": 2, "points": 25}},
        {"design": {"approach": 2, "points": 40}, "fit": {"two_level": {}}},
    ],
)
def test_standard_errors_account_for_the_real_errors(project, sections):
    optimize = {"minimize": "mean(cost) + var(cost)"}
    project.solve(eoq_cost, until="fit", optimize=optimize, **sections)
    quantities = np.linspace(16000, 44000, 23)
    pd.DataFrame({"Q": quantities}).to_csv(project.folder / "points.csv")
    project("predict", "points.csv", "-o", "out.parquet")
    found, std = pd.read_parquet(project.folder / "out.parquet"), 9.6e6 / quantities + 8000
    for name, truth in {"mean": eoq_cost(quantities, 8000), "std": std, "var": std**2}.items():
        error = found[f"se({name}(cost))"]
        assert (np.abs(found[f"{name}(cost)"] - truth) < 3.5 * error).all()
        assert (error < 0.1 * truth).all()


def test_labels_pass_through_and_stay_text(project):
    project.solve(eoq_cost, until="fit")
    project.write("points.csv", POINTS)
    for name in ("out.csv", "out.xlsx", "out.json"):
        project("predict", "points.csv", "-o", name)
    assert pd.read_csv(project.folder / "out.csv")["label"].tolist() == ["'=1+1", "<script>"]
    cell = openpyxl.load_workbook(project.folder / "out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    rows = pd.read_json(project.folder / "out.json")
    assert list(rows) == [
        "label",
        "Q",
        "mean(cost)",
        "se(mean(cost))",
        "std(cost)",
        "se(std(cost))",
    ]
    assert rows["Q"].tolist() == [17000.5, 38400]
    # Between the design's points, the model is only as exact as its standard error says.
    errors = rows["mean(cost)"] - eoq_cost(rows["Q"], 8000)
    assert (errors.abs() < 3.5 * rows["se(mean(cost))"]).all()
    assert "88260" in project("predict", "points.csv").out


def test_bad_requests(project):
    project.write("points.csv", "Q\n50000\n")
    project("predict", "points.csv", code=5)
    project.solve(eoq_cost, until="fit")
    assert "extrapolates" in project("predict", "points.csv").err
    assert "must end in one of" in project("predict", "points.csv", "-o", "out.doc", code=2).err
    project.write("points.csv", "quantity\n1\n")
    assert 'points.csv: no column "Q"' in project("predict", "points.csv", code=2).err
