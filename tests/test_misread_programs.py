"""Programs from which a wrong number could come in silence."""

import pytest
from test_command_simulator import program, simulate


def three_runs(project, body, command="./sim.sh {{x}}", **options):
    program(project, body, command, **options)
    project.configure(
        decisions={"x": {"low": 1, "high": 3}},
        environment=None,
        design={"points": 3},
        optimize={"minimize": "cost"},
        pareto=None,
    )


def costs(project):
    return project.table("simulations")["cost"].fillna(-1).tolist()


@pytest.mark.parametrize(
    ("write", "results"),
    [
        ('echo "cost = $1" > model/out.txt', {"file": "model/out.txt"}),
        ('echo "cost = $1" > model/out.txt', {"file": "model/*.txt"}),
        ('echo "cost = $1" >> model/out.txt', {"file": "model/out.txt"}),
    ],
)
def test_an_old_results_file_is_not_read(project, write, results):
    project.write("model/out.txt", "cost = 3\n")  # as the last run will write it
    nothing = "echo no licence >> model/out.txt" if ">>" in write else ":"
    body = f"if [ $1 = 2 ]; then {nothing}; else {write}; fi"
    three_runs(project, body, files=["model"], results=results, on_failure="skip")
    simulate(project)
    assert costs(project) == [1, -1, 3]


def test_old_rows_of_a_table_do_not_count(project):
    project.write("out.csv", "t,y\n0,100\n")
    three_runs(project, "echo 1,$1 >> out.csv", files=["out.csv"], results={"table": "out.csv"})
    project.configure(outputs={"cost": "max(y)"})
    simulate(project)
    assert costs(project) == [1, 2, 3]


def test_nor_is_an_old_file_read_from_a_finished_folder(project):
    project.write("out.txt", "cost = 42\n")
    three_runs(project, "echo cost = $1", files=["out.txt"])
    simulate(project)
    failure = simulate(project, "--set", "simulator.results.file=out.txt", code=1).err
    assert "wrote no out.txt" in failure


@pytest.mark.parametrize(
    "options", [{"on_failure": "skip"}, {"results": {"patterns": {"cost": r"cost = ([\d.]+)"}}}]
)
def test_a_unit_that_changes_stops_the_study_for_good(project, options):
    three_runs(project, "[ $1 = 1 ] && echo cost = 950 mV || echo cost = 1.2 V", **options)
    for command in ("run", "run", "check"):
        assert '"mV" at x = 1, and "V" at x = 2' in project(command, code=1).err
    assert project.calls == 2


def test_the_unit_of_a_result_that_becomes_an_output_counts_too(project):
    three_runs(project, "echo cost = $1 days; [ $1 = 1 ] && echo t = 50 s || echo t = 2 min")
    assert "warning" not in simulate(project).err
    assert 'unit of "t" differs' in simulate(project, "--set", "outputs=[cost, t]", code=1).err


@pytest.mark.parametrize(
    ("write", "results", "cause"),
    [
        ('printf "t,y\\n[s],[$u]\\n0,1\\n" > t.csv', {"table": "t.csv"}, "differs between runs"),
        ("echo y 5$u", {"series": [r"y (?P<y>[0-9]+)"]}, "differs between runs"),
        ("echo y 5 $u; echo y 1 V", {"series": [r"y (?P<y>\S+)"]}, 'units "V" and "mV"'),
    ],
)
def test_and_so_does_that_of_a_series(project, write, results, cause):
    three_runs(project, f"[ $1 = 1 ] && u=V || u=mV\n{write}", results=results)
    project.configure(outputs={"cost": "max(y)"})
    assert cause in simulate(project, code=1).err


def test_forced_runs_of_a_mended_program_clear_the_units(project):
    three_runs(project, "echo cost = $1 m$1", version="1")
    simulate(project, code=1)
    three_runs(project, "echo cost = $1 m", version="1")
    project("simulate", "--force")
    assert "unit" not in project("check").err


def test_other_words_after_a_number_get_a_warning(project):
    three_runs(project, "[ $1 = 1 ] && echo cost = 1 T || echo cost = $1 F")
    assert simulate(project).err.count("if these are units") == 1
    assert costs(project) == [1, 2, 3]


def test_a_value_that_overflows_its_field(project):
    options = {"templates": {"deck": "deck.tmpl"}, "inputs": {"load": "5000 * x"}}
    three_runs(project, "echo 1", **options)
    project.write("deck.tmpl", "{{load:8.3f}}{{x:8.3f}}")
    for command in ("check", "run"):
        cause = 'deck.tmpl: {{load:8.3f}}: "10000.000" does not fit the width of 8'
        assert cause in project(command, code=2).err
    assert project.calls == 0
    project.write("deck.tmpl", "{{load:8.3f}} {{x:1.3f}}")
    assert simulate(project).err.count("does not fit") == 1


@pytest.mark.parametrize(
    "command",
    ["./sim.sh {{x}}\n./b.sh\n", "./sim.sh {{x}}; b", "./sim.sh;./b", "a&&b", "a| b", "a $(b)"],
)
def test_a_second_command_is_refused(project, command):
    three_runs(project, "echo 1", command)
    assert "`steps`" in project("run", code=2).err


def test_what_only_looks_like_one_is_passed_on(project):
    three_runs(project, "echo $#", "./sim.sh\n  --x {{x}} a;b \\; --if='a && b\nc' \\\n deck\n")
    assert "warning" not in simulate(project).err
    assert costs(project) == [6] * 3


def test_a_second_program_in_a_list_gets_a_warning(project):
    project.write("post.sh", "#!/bin/sh\necho 7")
    three_runs(project, "echo 0", ["./sim.sh", "./post.sh"])
    assert '"./post.sh" is only an argument of ./sim.sh' in project("check").err


def test_scripts_that_nothing_watches_are_named_until_they_are_listed(project):
    project.write("post.sh", 'awk -f "$home/lib/sum.awk" "$home/rates.txt" > "$home/out.txt"')
    for name in ("lib/sum.awk", "rates.txt", "out.txt", "plot.py"):
        project.write(name, "")
    three_runs(project, '# see plot.py\n[ -f "$home/post.sh" ] && echo 1')
    for _ in range(2):  # also when the runs are up to date
        warnings = simulate(project).err
        assert "sim.sh names post.sh beside the config" in warnings
        assert "post.sh names lib/sum.awk, rates.txt beside the config" in warnings
    listed = "simulator.files=[post.sh, lib, rates.txt]"
    assert "warning" not in project("check", "--set", listed).err


def test_so_is_a_script_that_a_function_runs(project):
    project.write("solve.sh", "")
    project.write("sim.py", "import os\ndef simulate(**x):\n    return os.system('sh solve.sh')")
    assert "sim.py names solve.sh" in project("check").err
