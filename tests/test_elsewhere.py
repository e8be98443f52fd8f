"""`export`, and results that come back through `simulate --from`."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook
from project import eoq_cost

from robustcli.store.exports import write_table
from robustcli.store.tables import read_table


@pytest.fixture
def results(project):
    project.configure(simulator={"command": "./only-on-the-cluster"})
    project("design")
    project("export", "design", "-o", "design.csv")
    design = pd.read_csv(project.folder / "design.csv")
    pd.testing.assert_frame_equal(design, project.table("design"), rtol=1e-15)
    return design.assign(cost=eoq_cost(**design))


def bring(project, frame, *options, code=0, **format):
    frame.to_csv(project.folder / "results.csv", index=False, **format)
    return project("simulate", "--from", "results.csv", *options, code=code)


@pytest.mark.parametrize(
    ("columns", "format"),
    [
        (["_run", "cost"], {}),
        (["_run", "Q", "a", "cost"], {"float_format": "%.2f"}),
        (["cost", "a", "Q"], {"float_format": "%.1f", "sep": ";", "decimal": ","}),
        (["Q", "a", "cost"], {"float_format": "%.5E", "encoding": "utf-16"}),
    ],
)
def test_results_are_matched_however_they_were_rounded(project, results, columns, format):
    bring(project, results[columns].sample(frac=1, random_state=0), **format)
    runs = project.table("simulations")
    assert runs["a"].tolist() == project.table("design")["a"].tolist()
    assert runs["cost"].tolist() == pytest.approx(results["cost"].tolist(), rel=1e-5)
    assert project.rerun("--until", "optimize") == (["fit", "optimize"], 0)
    assert project.optimum["Q"] == pytest.approx(38400, rel=2e-3)


def test_partial_results_accumulate(project, results):
    assert "150 still missing" in bring(project, results[:100]).out
    assert "150 runs have no result" in project("fit", code=5).err
    results.loc[240, "cost"] = None
    done = bring(project, results[50:].drop(columns="_run"), "--json", float_format="%.8g").json
    assert (done["imported"], done["missing"], done["failed"]) == (149, 0, 1)
    assert "1 of 250 runs failed" in project("fit").err
    assert bring(project, results[240:241].assign(cost=1.0), "--json").json["failed"] == 0


def test_the_simulator_makes_what_was_not_brought(project):
    project("design")
    design = project.table("design")[:200]
    bring(project, design.assign(cost=eoq_cost(**design)))
    assert project.rerun("--until", "simulate") == (["simulate"], 50)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r: r.assign(_run=r["_run"] + 1)[["_run", "cost"]], "the design has no such run"),
        (lambda r: r.assign(a=r["a"] + 1), "results of another design?"),
        (lambda r: r.assign(a=r["a"] + 1)[["Q", "a", "cost"]], "row 2: no run of the design"),
        (lambda r: r[["Q", "cost"]], 'needs a column "_run", or else "a"'),
        (lambda r: pd.concat([r, r[:1].assign(cost=5)]), "row 252: run 0 (Q = 15000"),
    ],
)
def test_a_table_that_does_not_fit_changes_nothing(project, results, spoil, cause):
    assert cause in bring(project, spoil(results), code=2).err
    assert [path.name for path in project.runs.glob("[!.]*")] == ["design.parquet"]


def test_a_result_is_replaced_only_by_force(project, results):
    bring(project, results)
    changed = results[:1].assign(cost=5.0)
    assert "give --force" in bring(project, changed, code=2).err
    bring(project, changed, "--force")
    assert project.table("simulations")["cost"].tolist() == pytest.approx([5, *results["cost"][1:]])


def test_exports_keep_text_as_text(project):
    project.write("sim.py", "def simulate(**given):\n    return given['=Q'] + given['a']")
    project.configure(decisions={"=Q": {"low": 1, "high": 2}}, optimize={"minimize": "mean(cost)"})
    project("run", "--until", "fit")
    for name in ("out.csv", "out.xlsx", "out.json"):
        project("export", "simulations", "-o", name)
        assert project("simulate", "--from", name, "--json").json["imported"] == 0
    assert "'=Q" in (project.folder / "out.csv").read_text()
    assert load_workbook(project.folder / "out.xlsx").active["G1"].data_type == "s"
    project("export", "model", "-o", "model.json")
    assert json.loads((project.folder / "model.json").read_text())[0]["_type"] == "Model"
    assert 'did you mean "design"' in project("export", "desing", code=2).err
    project("export", "design", "--set", "seed=5", code=5)
    project("export", "design", "-o", "runs/study/simulations.parquet", code=2)


@given(
    st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=8),
    st.sampled_from([".csv", ".tsv", ".json", ".xlsx", ".parquet"]),
)
def test_whatever_is_exported_is_read_back(tmp_path_factory, values, suffix):
    path = tmp_path_factory.mktemp("table") / f"table{suffix}"
    write_table(pd.DataFrame({"débit": values, "note": "a, b; c"}), path)
    found = read_table(path, ["débit"]).numbers("débit")
    assert found.tolist() == pytest.approx(values, rel=1e-15 * (suffix == ".xlsx"), abs=0)


def test_runs_that_are_still_to_come_do_not_count_as_failed(project, results):
    project.configure(simulator={"command": "./only-on-the-cluster", "on_failure": "skip"})
    results.loc[0, "cost"] = None
    bring(project, results[:200])
    warnings = project("fit").err
    assert "1 of 200 runs failed" in warnings
    assert "50 runs have no result yet, and were left out" in warnings
