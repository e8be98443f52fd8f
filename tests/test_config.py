import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustcli.config.issues import Issues
from robustcli.config.load import load_study
from robustcli.config.yaml_reader import read_yaml
from robustcli.errors import InputError

CLEAN = """\
decisions:
  Q: {low: 15000, high: 45000}
environment:
  débit:
    dist: normal
    mean: 8000
    std: 800
simulator:
  python: sim.py:simulate
outputs: [cost]
optimize:
  minimize: mean(cost)
  subject_to:
    - std(cost) <= 8250
"""
CONSTRAINT = "  subject_to:\n    - std(cost) <= 8250"


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "study.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_study(path, overrides)

    return load


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1.0e3", 1000.0),
        ("-.5", -0.5),
        ("010", 10),
        ("15_000", 15000),
        ("NO", "NO"),
        ("on", "on"),
        ("'1,5'", "1,5"),
        ("2026-01-01", "2026-01-01"),
        ("true", True),
    ],
)
def test_scalars(text, value):
    issues = Issues("study.yaml")
    found = read_yaml(f"key: {text}", issues)["key"]
    assert (found, type(found), issues.has()) == (value, type(value), False)


@given(
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}"]),
)
def test_any_written_float_is_read_exactly(value, form):
    assert read_yaml(form.format(value), Issues("study.yaml")) == value


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("normal", "Normal"),
        CLEAN.replace("std: 800", "std:\t800\t# a tenth"),
        CLEAN.replace("  mean", "\u00a0\u00a0mean"),
        CLEAN.replace(CONSTRAINT, "  subject_to: std(cost) <= 8250"),
        CLEAN.replace("[cost]", "cost") + "pareto:\nfit:\n",
        CLEAN.replace("    dist: normal", "    <<: &base {dist: normal, std: 1}"),
    ],
    ids=range(12),
)
def test_an_ordinary_file_gives_the_clean_files_study(load, content):
    assert load(content).config == load(CLEAN).config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("std: 800", "sdt: 800", ':7: environment.débit.sdt: unknown key; did you mean "std"?'),
        (
            "std: 800",
            "std: 800\n    std: 9",
            ":8: environment.débit.std: given twice, first on line 7",
        ),
        ("    std: 800", "\tstd: 800", ":7: a tab indents this line"),
        ("std: 800", "std: 1,5", ':7: environment.débit.std: "1,5" has a comma'),
        ("high: 45000", "high: 45,000", ':2: decisions.Q.high: "45,000" has a comma'),
        ("simulate\n", "simulate\n  parameters: {h: 0,3}\n", ':10: simulator.parameters.h: "0,3"'),
        (
            "simulate\n",
            "simulate\n  timeout: 1:30\n",
            ':10: simulator.timeout: "1:30" is not a number',
        ),
        ("std: 800", "std: -1", ":7: environment.débit.std: must be at least 0, but is -1"),
        ("std: 800", "std: true", ":7: environment.débit.std: expected a number, found true"),
        ("std: 800", "std: .nan", ":7: environment.débit.std: expected a finite number"),
        ("    std: 800\n", "", ":4: environment.débit.std: required, but missing"),
        ("    - std", "    -std", ":13: optimize.subject_to: a list's dash needs a space"),
        ("[cost]", "cost, delay", ":10: outputs[0]: several outputs need brackets"),
        (CONSTRAINT, "subject_to: x", ":13: subject_to: unknown key; indent it under optimize"),
        ("normal", "nromal", ':5: environment.débit.dist: unknown distribution "nromal"; did you'),
        ("    dist: normal\n", "", ":4: environment.débit.dist: required"),
        ("low: 15000", "low: 50000", ":2: decisions.Q.low: low (50000) is above high (45000)"),
        ("low: 15000", "low: 0, scale: log", ":2: decisions.Q.low: must be above 0 on a log scale"),
        ("low: 15000", "low: 1, type: int", ':2: decisions.Q.type: "int" is not a choice'),
        ("{low: 15000, high: 45000}", "[1, 2]", ":2: decisions.Q: expected keys with values"),
        ("45000}", "45000", ":3: not valid YAML"),
        ("débit", "Q", ':4: environment.Q: "Q" is already the name of a decision'),
        ("débit", "_run", ":4: environment._run: a name must not start with _"),
        (
            "python: sim.py:simulate",
            "python: sim.py",
            ":9: simulator.python: expected file.py:function",
        ),
        ("simulate\n", "simulate\n  table: a.csv\n", ":8: simulator: needs exactly one of"),
        (
            "simulate\n",
            "simulate\n  parameters: {Q: 1}\n",
            ':10: simulator.parameters.Q: "Q" is also',
        ),
        ("mean(cost)", "open('x').read()", ':12: optimize.minimize: in "open'),
        ("mean(cost)", "!!python/name:os.system", ":12: optimize.minimize: the tag"),
        (
            CONSTRAINT,
            "  subject_to: [std(cost, 0.95) <= 9e4]",
            ':13: optimize.subject_to[0]: in "std(cost, 0.95) <= 9e4"',
        ),
        (
            "outputs:",
            "design: {points: 1e9}\noutputs:",
            ":10: design.points: the design has 25,000,000,000 runs; the limit is 10,000,000",
        ),
        (
            "outputs:",
            "design: {points: 16000}\noutputs:",
            ":10: design.points: 16,000 points are past",
        ),
        ("outputs:", "design: {approach: 3}\noutputs:", ":10: design.approach: 3 is not a choice"),
        ("outputs:", "fit: {two_level: {}}\noutputs:", ":10: fit.two_level: belongs to Approach 2"),
        (
            "outputs:",
            "fit: {require: {Q2: 1}}\noutputs:",
            ':10: fit.require.Q2: unknown key; did you mean "q2"',
        ),
        (
            "outputs:",
            "pareto: {thresholds: 8250.5}\noutputs:",
            ":10: pareto.thresholds: expected a count",
        ),
        (
            "outputs:",
            "bootstrap: {confidence: 90}\noutputs:",
            ":10: bootstrap.confidence: must be below 1",
        ),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(load, old, new, message):
    with pytest.raises(InputError, match=re.escape("study.yaml" + message)):
        load(CLEAN.replace(old, new))


def test_all_faults_come_at_once_in_the_order_of_the_file(project):
    text = CLEAN.replace("std: 800", "sdt: 800").replace("45000", "lots").replace("std(", "sd(")
    project.write("study.yaml", text + "seed: 1\nseed: 2\n")
    lines = project("check", code=2).err.splitlines()
    assert [line.split(":")[1] for line in lines] == ["2", "7", "14", "16"]


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [x, x]\n"
        + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30)),
        "a: &a [*a]",
        "a: " + "[" * 5000 + "]" * 5000,
        "# " + "x" * 2_000_000,
    ],
    ids=["aliases", "recursion", "nesting", "size"],
)
def test_unbounded_files_are_refused_by_a_named_limit(load, text):
    with pytest.raises(InputError, match=r"study\.yaml.*limit of"):
        load(text)


@pytest.mark.parametrize(
    "content", [b"", b"just text", b"- 1", bytes(range(256)), b"a: 1\n---\nb: 2"]
)
def test_what_is_no_config_at_all(load, content):
    with pytest.raises(InputError, match=r"study\.yaml:\d+: "):
        load(content)


def test_set_takes_yaml_and_reaches_into_lists(load):
    study = load(
        CLEAN,
        "design.points=2e1",
        "optimize.subject_to.0=std(cost) <= 1",
        "pareto={thresholds: [1, 2]}",
    )
    assert (study.points, study.problem.constraints[0].bound) == (20, 1)
    assert study.config.pareto.thresholds == (1, 2)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("design.pionts=3", r'\(--set\): design.pionts: unknown key; did you mean "points"'),
        ("seed", "expected KEY=VALUE"),
        ("outputs.x=1", "outputs has no part"),
    ],
)
def test_a_bad_set_is_blamed_on_the_option(load, override, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN, override)


def test_unusual_names_are_names_like_any_other(project):
    names = ["NO", "on", "lambda", "débit", "weight", "seed", "lead time", "\u00b5"]
    decisions = "".join(f"  {name}: {{low: 1, high: 2}}\n" for name in names)
    project.write(
        "sim.py", "def f(seed, \u00b5, **rest):\n    return seed + \u00b5 + sum(rest.values())"
    )
    project.write(
        "study.yaml",
        f"decisions:\n{decisions}simulator: {{python: sim.py:f}}\noutputs: [null]\n"
        "design: {points: 30}\noptimize: {minimize: mean(null), subject_to: lead time >= 1.5}",
    )
    project("run")
    assert project.optimum[names].tolist() == pytest.approx([1, 1, 1, 1, 1, 1, 1.5, 1], abs=1e-6)
    assert project.optimum["mean(null)"] == pytest.approx(8.5, abs=1e-3)


def test_bounds_that_leave_no_probability(project):
    project.configure(environment={"a": {"dist": "gamma", "shape": 2, "scale": 1, "high": -1}})
    assert "environment.a: the distribution has no probability" in project("check", code=2).err
