"""One change at a time: exactly which stages rerun, and how many simulator calls are made."""

import json
import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from project import COUNTING_EOQ, STAGES, Project, eoq_cost

SOLVING = ["optimize", "pareto", "bootstrap"]
FITTING = ["fit", *SOLVING]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("original"))
    assert project.rerun() == (STAGES, 250)
    return project


@pytest.fixture
def done(original, project):
    """A finished study, moved to another folder."""
    shutil.copytree(original.folder, project.folder, dirs_exist_ok=True)
    return project


def states(project, code):
    stages = project("status", "--json", code=code).json["stages"]
    return {name: stage["status"] for name, stage in stages.items() if name != "report"}


@pytest.mark.parametrize(
    ("override", "stages", "calls"),
    [
        ("name=Another name", [], 0),
        ("execution.jobs=2", [], 0),
        ("simulator.timeout=60", [], 0),
        ("design.method=auto", [], 0),
        ("bootstrap.resamples=300", ["bootstrap"], 0),
        ("pareto.thresholds=4", ["pareto", "bootstrap"], 0),
        ("optimize.subject_to=[std(cost) <= 8300]", SOLVING, 0),
        ("optimize.minimize=mean(cost) + var(cost) / 1000", SOLVING, 0),
        ("fit.kernel=matern52", FITTING, 0),
        ("outputs=[cost, orders]", STAGES[1:], 0),
        ("simulator.parameters.h=0.31", STAGES[1:], 250),
        ("design.points=19", STAGES, 225),
        ("seed=2", STAGES, 250),
    ],
)
def test_one_changed_key(done, override, stages, calls):
    assert done.rerun("--set", override) == (stages, calls)
    assert done.rerun("--set", override) == ([], 0)
    assert done.rerun() == (stages, 0)


def test_nothing_to_do_refreshes_the_times_in_order(done):
    files = [
        done.runs / f"{name}.parquet" for name in ("design", "simulations", "model", "bootstrap")
    ]
    for file in files:
        os.utime(file, (1, 1))
    before = [file.read_bytes() for file in files]
    assert done("run").err.count("nothing to do") == 6
    times = [file.stat().st_mtime_ns for file in files]
    assert times == sorted(times)
    assert times[0] >= (done.folder / "study.yaml").stat().st_mtime_ns
    assert [file.read_bytes() for file in files] == before


def test_the_order_of_keys_and_line_ends_change_nothing(done):
    done.write("study.yaml", "# A comment\n" + json.dumps(done.config, sort_keys=True))
    (done.folder / "sim.py").write_bytes(COUNTING_EOQ.replace("\n", "\r\n").encode())
    assert done.rerun() == ([], 0)


def test_a_changed_simulator_file(done):
    done.write("sim.py", COUNTING_EOQ.replace("/ 2", "/ 3"))
    assert states(done, 5) == {"design": "fresh"} | dict.fromkeys(STAGES[1:], "stale")
    refusal = done("optimize", code=5).err
    assert "sim.py changed" in refusal
    assert "Run: robustcli run study.yaml --until fit" in refusal
    assert done.rerun() == (STAGES[1:], 250)
    done.write("sim.py", COUNTING_EOQ)
    assert done.rerun() == (STAGES[1:], 0)


def test_an_edit_that_changes_no_result_stops_at_simulate(done):
    done.write("sim.py", COUNTING_EOQ + "# A comment\n")
    assert done.rerun() == (["simulate"], 250)


def test_a_version_stands_in_for_the_code(done):
    assert done.rerun("--set", "simulator.version=3") == (["simulate"], 0)
    done.write("sim.py", COUNTING_EOQ + "# A comment\n")
    assert done.rerun("--set", "simulator.version=3") == ([], 0)
    done.write("sim.py", COUNTING_EOQ)
    assert done.rerun("--set", "simulator.version=4") == (["simulate"], 250)


@pytest.mark.parametrize("file", ["helper.py", "parts/rates.py", "rates.txt"])
def test_imported_modules_and_named_files_count_as_the_simulator(project, file):
    project.write("sim.py", "import helper\n" + COUNTING_EOQ)
    project.write("helper.py", "def later():\n    from parts import rates\n")
    for name in ("parts/__init__.py", "parts/rates.py", "rates.txt", "unrelated.py"):
        project.write(name, "")
    project.configure(simulator=project.config["simulator"] | {"files": ["rates.txt"]})
    project("run", "--until", "simulate")
    project.write("unrelated.py", "# edited")
    assert states(project, 5)["simulate"] == "fresh"
    project.write(file, (project.folder / file).read_text() + "# edited")
    assert f"{file} changed" in project("fit", code=5).err


def test_a_stage_names_the_changed_key_and_the_command(done):
    refusal = done("simulate", "--set", "design.points=12", code=5).err
    assert "design.points changed from 10 to 12" in refusal
    assert "Run: robustcli design study.yaml --set design.points=12" in refusal


def test_force(done):
    assert done.rerun("--force") == (STAGES, 0)
    done("design", "--force")
    assert done.rerun() == ([], 0)
    done("simulate", "--force")
    assert done.calls == 500


@pytest.mark.parametrize("columns", [["Q", "a", "cost"], slice(None)], ids=["bare", "whole"])
def test_a_replaced_simulations_file(done, columns):
    own = done.table("simulations").loc[:, columns]
    done.put("simulations", own.assign(cost=own["cost"] + 1000).sample(frac=1, random_state=0))
    before = (done.runs / "simulations.parquet").read_bytes()
    assert states(done, 5) == dict.fromkeys(STAGES[:2], "fresh") | dict.fromkeys(FITTING, "stale")
    assert done.rerun() == (FITTING, 0)
    assert done.optimum[["Q", "mean(cost)"]].tolist() == pytest.approx([38400, 89260], rel=2e-4)

    done.write("sim.py", COUNTING_EOQ + "# edited\n")
    assert done.rerun("--set", "design.points=12") == (["design"], 0)
    assert "--force" in done("simulate").err
    assert (done.runs / "simulations.parquet").read_bytes() == before
    done("run", "--force")
    assert done.optimum["mean(cost)"] == pytest.approx(88260, rel=2e-4)
    assert [file.read_bytes() for file in (done.runs / "replaced").iterdir()] == [before]


def test_an_edit_that_keeps_our_metadata_is_still_seen(done):
    path = done.runs / "simulations.parquet"
    table = pq.read_table(path)
    edited = table.set_column(
        table.column_names.index("cost"), "cost", [table["cost"].to_numpy() + 1000]
    )
    pq.write_table(edited.replace_schema_metadata(table.schema.metadata), path)
    assert done.rerun() == (FITTING, 0)
    assert done.optimum["mean(cost)"] == pytest.approx(89260, rel=2e-4)


def test_saving_a_file_again_unchanged_makes_nothing_stale(done):
    for name in ("design", "simulations"):
        done.put(name, done.table(name).iloc[:, ::-1])
    assert done.rerun() == ([], 0)


def test_a_users_own_design(done):
    grid = pd.merge(
        pd.DataFrame({"Q": range(15000, 45001, 3000)}),
        pd.DataFrame({"a": range(5000, 11001, 1000)}),
        how="cross",
    )
    done.put("design", grid)
    assert done.rerun() == (STAGES[1:], 77)
    # Equal weights on this grid would make the std of demand 2,160 instead of 800.
    assert done.optimum["Q"] == pytest.approx(38400, rel=1e-3)
    pd.testing.assert_frame_equal(done.table("design"), grid)


def test_weights_from_another_distribution_are_not_trusted(done):
    done.put("simulations", done.table("simulations").assign(note="mine"))
    done("run", "--set", "environment.a.std=400", "--set", "optimize.subject_to=[]")
    assert done.optimum["std(cost)"] == pytest.approx(8379.47 / 2, rel=1e-4)


def test_own_simulations_need_no_design_and_no_simulator(project):
    runs = project.results_from(eoq_cost)[["Q", "a", "cost"]]
    shutil.rmtree(project.runs)
    (project.folder / "sim.py").unlink()
    project.put("simulations", runs)
    project("fit")
    project.put("simulations", runs.drop(columns="a"))
    assert 'simulations.parquet: no column "a"' in project("fit", code=2).err


@pytest.mark.parametrize(("name", "stages"), [("moments", ["fit"]), ("simulations", ["simulate"])])
def test_a_deleted_artifact_is_rebuilt_without_runs(done, name, stages):
    (done.runs / f"{name}.parquet").unlink()
    assert done.rerun() == (stages, 0)


def test_runs_survive_the_loss_of_the_journal(done):
    shutil.rmtree(done.runs / "journal")
    assert done.rerun("--set", "design.points=19") == (STAGES, 225)


def test_a_broken_file_is_rebuilt_unless_it_may_hold_runs(done):
    (done.runs / "model.parquet").write_text("broken")
    assert done.rerun() == (["fit"], 0)
    (done.runs / "simulations.parquet").write_text("Q,a,cost")
    assert "simulations.parquet is not a readable parquet file" in done("run", code=2).err
    assert (done.runs / "simulations.parquet").read_text() == "Q,a,cost"


def test_artifacts_record_their_making_and_a_newer_format_is_refused(done):
    path = done.runs / "simulations.parquet"
    table = pq.read_table(path)
    record = json.loads(table.schema.metadata[b"robustcli"])
    assert (record["format_version"], record["stage"]) == (5, "simulate")
    assert set(record["inputs"]) == {"design.parquet", "sim.py"}
    assert record["config"]["simulator.parameters.h"] == 0.3
    assert len(record["config_hash"]) == 64
    newer = json.dumps(record | {"format_version": 99})
    pq.write_table(table.replace_schema_metadata({"robustcli": newer}), path)
    assert "format version 99" in done("run", "--force", code=2).err


def test_counts_that_leave_the_model_the_same_still_change_a_worst_case(project):
    def solved(counts, *options):
        environment = {"a": {"values": [6000, 8000, 10000], "counts": counts}}
        project.configure(environment=environment, optimize={"minimize": "worst_mean(cost)"})
        stages = project("run", "--until", "bootstrap", "--json", *options).json["stages"]
        return stages["optimize"]["optimum"], stages["bootstrap"]["intervals"]

    few, many = solved([5, 10, 5]), solved([500, 1000, 500])
    assert many == solved([500, 1000, 500], "-r", "afresh")
    assert [each[0]["worst_mean(cost)"] for each in (few, many)] == pytest.approx(
        [95585.93, 88400.08]
    )


def test_another_kernel_makes_refine_stale_and_it_keeps_its_runs(project):
    project.configure(design={"approach": 2, "points": 10}, refine={"budget": 2})
    project("run", "--until", "refine")
    project.configure(fit={"kernel": "matern32"})
    assert states(project, 5)["refine"] == "stale"
    assert project.rerun("--until", "refine") == (["refine"], 0)


def test_a_stage_that_was_run_by_name_goes_stale_too(done):
    done("confirm", "--set", "confirm.runs=3")
    assert done("export", "confirmation_runs", "--json").json["rows"] == 9
    done.configure(optimize={"minimize": "mean(cost)"})
    done("run", "--until", "optimize")
    assert "Run: robustcli confirm" in done("export", "confirmation", code=5).err
