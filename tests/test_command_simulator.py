import json
import os
import signal
import sys

import pandas as pd
import pytest
from programs import needs
from project import call, eoq_cost
from test_python_simulator import SMALL, wait_for, wait_until_all_ended

COST = """awk -v Q="$1" -v a="$2" 'BEGIN {printf "cost = %.17g\\n", a*12000/Q + 10*a + 0.15*Q}'"""


def program(project, body=COST, command="./sim.sh {{Q}} {{a}}", **options):
    """A script that counts its calls, and knows the study's folder as $home."""
    head = '#!/bin/sh\nhome=$(dirname "$0")\necho call >> "$home/calls.log"\n'
    project.write("sim.sh", f"{head}{body}\n").chmod(0o755)
    project.configure(design=SMALL, simulator={"command": command, **options})


def simulate(project, *options, code=0):
    return project("run", "--until", "simulate", *options, code=code)


def assert_costs(project):
    runs = project.table("simulations")
    assert runs["cost"].tolist() == pytest.approx(eoq_cost(**runs).tolist(), rel=1e-14)


@needs("awk")
def test_a_program_in_an_awkward_folder_started_from_elsewhere(shell, tmp_path):
    program(shell, f"echo working >&2\n{COST}")
    words = ("run", shell.folder / "study.yaml", "-r", shell.runs, "--until", "simulate", "-j", 2)
    assert call(*words, cwd=tmp_path, processes=True).code == 0
    assert_costs(shell)
    folders = sorted((shell.runs / "work").iterdir())
    first = shell.table("simulations").iloc[0]
    assert len(folders) == 12
    assert (folders[0] / "stderr.log").read_text() == "working\n"
    assert json.loads((folders[0] / "inputs.json").read_text()) == {
        name: first[name] for name in ("Q", "a", "_seed", "_run", "_replication")
    }


def test_templates_files_stdin_and_a_results_file(project):
    project.write(
        "model.py",
        "import sys\nfrom parts import rate\n"
        "Q, a = map(float, sys.stdin.read().split())\n"
        "K = float(open('data/K.txt').read())\n"
        "open('out.txt', 'w').write(f'TOTAL  {a * K / Q + rate * a + 0.15 * Q!r} EUR')\n",
    )
    for name, text in [("parts.py", "rate = 10"), ("data/K.txt", "12000"), ("out.txt", "TOTAL 1")]:
        project.write(name, text)
    project.write("deck.tmpl", "{{Q}} {{ a }}")
    options = {
        "templates": {"in/deck.inp": "deck.tmpl"},
        "stdin": "in/deck.inp",
        "files": ["data"],
        "results": {"file": "out.txt", "patterns": {"cost": r"TOTAL\s+(\S+)"}},
    }
    program(project, command=[sys.executable, "-S", "model.py", "out.txt"], **options)
    simulate(project)
    assert_costs(project)
    for name in ("parts.py", "deck.tmpl", "data/K.txt", "model.py"):
        before = (project.folder / name).read_text()
        project.write(name, before + " ")
        assert f"{name} changed" in project("fit", code=5).err
        project.write(name, before)
    project.write("out.txt", "TOTAL 2")
    assert project.rerun("--until", "simulate") == ([], 0)


@pytest.mark.parametrize("bounds", [(1000000.1, 1000000.4), (1e-12, 5e-12)])
def test_values_round_trip_and_text_never_meets_a_shell(project, bounds):
    text = "$(touch hacked); 'a b' > c"
    body = 'printf "%s\\n" "$@" > words\necho "{\\"cost\\": $1}"'
    program(project, body, "sim.sh {{x}} {{n}} {{label}}", parameters={"label": text})
    decisions = {"x": dict(zip(("low", "high"), bounds, strict=True))}
    project.configure(decisions=decisions | {"n": {"low": 3, "high": 3, "type": "integer"}})
    simulate(project)
    runs = project.table("simulations")
    assert runs["cost"].tolist() == runs["x"].tolist()
    words = next((project.runs / "work").glob("*/words")).read_text().splitlines()
    assert words[1:] == ["3", text]
    assert not list(project.folder.rglob("hacked"))


@needs("awk")
def test_an_unquoted_list_of_placeholders_and_a_script_without_permission(project):
    program(project)
    (project.folder / "sim.sh").chmod(0o644)
    simulate(project, "--set", "simulator.command=[./sim.sh, {{Q}}, {{a:.17g}}, 010]")
    assert_costs(project)


def test_a_format_that_loses_the_factor_is_reported(project):
    program(project, command="./sim.sh {{Q:.1e}} {{a:.3f}} {{a:.1g}}")
    warnings = project("check").err
    assert "{{a:.1g}} rounds by up to" in warnings
    assert ".3f" not in warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"command": "./sim.sh {{q}}"}, '{{q}}: unknown placeholder; did you mean "Q"?'),
        ({"templates": {"deck": "deck.tmpl"}}, "deck.tmpl: line 2: {{aa}}: unknown placeholder"),
        ({"command": "./sim.sh {{Q:d}}"}, "{{Q:d}}: cannot write"),
        ({"command": "./sim.sh > out"}, '">" needs a shell'),
        ({"command": "./sim.sh 'open"}, "no closing quotation"),
        ({"command": "./missing.sh"}, 'there is no program "./missing.sh"'),
        ({"command": "deck.tmpl"}, "deck.tmpl is not executable"),
        ({"templates": {"../deck": "deck.tmpl"}}, "inside the run's folder"),
        ({"templates": {"deck": "missing"}}, "there is no file"),
        ({"results": {"patterns": {"cost": "("}}}, "no regular expression"),
        ({"results": {"patterns": {"cots": "(.)"}}}, 'did you mean "cost"?'),
        ({"vectorized": True}, "belongs to a `python` simulator"),
    ],
)
def test_a_fault_is_found_before_any_run(project, options, cause):
    project.write("deck.tmpl", "{{Q}}\n{{aa}}")
    program(project, **options)
    message = project("run", code=2).err
    assert "study.yaml:" in message
    assert cause in message
    assert project.calls == 0


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("echo 'cost = 5'; exit 1", "exited with code 1"),
        ("echo 'cost = 5'; echo 'cost = ********'", '"cost" is "********"'),
        ("echo all done", 'found no "cost"'),
        ("kill -SEGV $$", "ended by signal 11"),
    ],
)
def test_a_failure_shows_its_inputs_its_log_and_its_folder(project, body, cause):
    program(project, f"yes filler | head -c 3000000 >&2\necho 'last words' >&2\n{body}")
    message = simulate(project, code=1).err
    assert cause in message
    assert "run 0 (Q = 15000, a = " in message
    assert "last words" in message
    folder = message.split("its folder is ")[1].splitlines()[0]
    assert (project.folder / folder / "inputs.json").exists()
    assert len(message) < 2000
    assert project.calls == 1


@needs("awk")
def test_a_mended_pattern_reads_the_finished_runs_again(project):
    program(project, results={"patterns": {"cost": r"cost = (\d)\d"}})
    simulate(project)
    simulate(project, "--set", r"simulator.results.patterns.cost='cost = (\S+)'")
    assert_costs(project)
    assert project.calls == 12
    project("simulate", "--force")
    assert project.calls == 24


@needs("awk")
def test_retries_keep_each_attempts_log(project):
    program(project, f'[ $(wc -l < "$home/calls.log") -le 2 ] && exit 1\n{COST}', retries=2)
    simulate(project)
    assert_costs(project)
    assert project.calls == 14
    assert len(list((project.runs / "work").glob("run-000000-*/stdout.log"))) == 3


# The grandchild leaves both the process group and the tree.
HANGING = f"""\
if [ "$1" = 25000 ] && [ ! -e "$home/go" ]; then
    (setsid sleep 60 & echo $! > "$home/pids.tmp")
    echo $$ >> "$home/pids.tmp"; mv "$home/pids.tmp" "$home/pids"; echo thinking
    sleep 60
fi
{COST}"""


@needs("awk", "setsid")
def test_a_timeout_leaves_no_process_and_only_that_run_is_repeated(project):
    program(project, HANGING, timeout=1, on_failure="skip")
    project.configure(
        environment=None, simulator=project.config["simulator"] | {"parameters": {"a": 8000}}
    )
    assert "1 of 4 runs failed, within Q 25000 to 25000" in simulate(project).err
    wait_until_all_ended(project)
    runs = project.table("simulations")
    assert runs["_status"].tolist() == ["ok", "timeout", "ok", "ok"]
    assert "thinking" in runs["_error"][1]
    assert project.rerun("--until", "simulate") == ([], 0)
    assert (
        "1 runs have no result" in project("fit", "--set", "simulator.on_failure=stop", code=5).err
    )
    project.write("go", "")
    assert project("simulate", "--json").json["made"] == 1
    assert project.calls == 5
    assert project("simulate", "--json").json["status"] == "fresh"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@needs("awk", "setsid")
def test_a_signal_to_the_whole_group_leaves_no_process_and_resumes(project, number):
    program(project, HANGING)
    project("design")
    process = project.start("simulate", start_new_session=True)
    wait_for((project.folder / "pids").exists)
    os.killpg(process.pid, number)
    assert "Traceback" not in process.communicate()[1]
    wait_until_all_ended(project)
    project.write("go", "")
    project("simulate")
    assert_costs(project)
    assert project.calls == 13


@needs("awk")
def test_a_dakota_driver(project):
    body = (
        """awk '$2=="Q"{Q=$1} $2=="a"{a=$1} $2=="K"{K=$1} $2=="functions"{n=$1}"""
        """ END{printf "%.17g f1\\n%d f2\\n[ 1 2 ]\\n", a*K/Q+10*a+0.15*Q, n}' "$1" > "$2\""""
    )
    program(project, body, "./sim.sh", protocol="dakota", parameters={"K": 12000})
    project.configure(outputs=["cost", "count"])
    simulate(project)
    assert_costs(project)
    assert set(project.table("simulations")["count"]) == {2}
    assert "order of names" in project("fit", "--set", "outputs=[count, cost]", code=5).err


@pytest.mark.parametrize(("options", "threads"), [([], 1), (["--set", "execution.threads=3"], 3)])
def test_threads_are_capped(project, monkeypatch, options, threads):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    program(project, "echo $OMP_NUM_THREADS")
    simulate(project, "-j", "2", *options)
    assert set(project.table("simulations")["cost"]) == {threads}


@needs("awk")
def test_jobs_change_nothing_even_with_failures(project):
    program(project, f'[ "$1" = 45000 ] && echo diverged && exit 3\n{COST}', on_failure="skip")
    tables = []
    for jobs in ("1", "2"):
        simulate(project, "-j", jobs, "-r", jobs)
        tables.append(pd.read_parquet(project.folder / jobs / "simulations.parquet"))
    pd.testing.assert_frame_equal(*tables)
    assert (tables[0]["_status"] == "failed").sum() == 3


def test_a_factor_that_has_no_placeholder_is_reported(project):
    program(project, command="./sim.sh {{Q}} {a}")
    assert "no word of the command has {{a}};" in project("check").err


def test_a_silent_program_gets_a_hint_about_its_file(project):
    program(project, "echo 1 > report.txt")
    assert "simulator.results.file" in project("check", "--trial", code=None).err
