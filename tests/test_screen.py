"""What `run` prints, and the digits of its figures."""

import os
import pty
import re
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import eoq_cost

from robustcli.config.factors import Decision
from robustcli.pipeline import terminal
from robustcli.report.digits import figure, setting, with_interval


def fits_a_screen(text):
    lines = text.splitlines()
    return len(lines) <= 45 and max(map(len, lines)) <= 100


def test_the_answer_comes_first_and_the_rest_with_verbose(project):
    project.configure(pareto=None)
    out = project("run").out
    assert fits_a_screen(out)
    titles = [line.split()[0] for line in out.splitlines() if line[:1].isupper()]
    assert titles == ["Optimum:", "Verdict:", "Against", "Frontier:"]
    assert "Q2" not in out
    assert "Frontier: 5 of 20 points" in out
    verbose = project("run", "-v").out
    assert verbose.endswith(out)
    assert all(text in verbose for text in ("Q2", "multiplier", "along the frontier"))
    assert "Q2" in project("run", "--until", "fit").out
    optimum = project("run", "--json").json["stages"]["optimize"]["optimum"]
    assert optimum["Q"] == project.optimum["Q"]


def test_many_decisions_and_long_names_still_fit(project):
    names = [f"the_thickness_of_plate_number_{at}" for at in range(14)]
    outputs = [f"the_deflection_at_the_far_end_of_the_girder_in_case_{at}" for at in range(7)]

    def plates(**given):
        return {name: at + sum(given[each] for each in names) for at, name in enumerate(outputs)}

    done = project.solve(
        plates,
        "bootstrap",
        decisions={name: {"low": 1, "high": 2} for name in names},
        environment=None,
        outputs=outputs,
        design={"points": 20},
        fit={"kernel": "gaussian", "trend": "linear", "transform": "none"},
        optimize={"maximize": outputs[0], "subject_to": [f"{n} <= 25" for n in outputs[1:]]},
        baseline=dict.fromkeys(names, 1.25),
        pareto={"thresholds": [22, 23]},
        bootstrap={"resamples": 20},
    )
    assert fits_a_screen(done.out)
    assert "and 1 more, which -v shows" in done.out


def test_a_model_of_outputs_near_zero_is_not_judged_by_relative_errors(project):
    out = project.solve(lambda Q, a: eoq_cost(Q, a) - 88000, "fit", design={"approach": 2}).out
    assert float(re.search(r"([\d.e-]+)%", out)[1]) < 1


def test_a_search_shows_its_runs_its_best_and_the_time_left(project, monkeypatch):
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", 0.0)
    project.configure(budget=16, design=None)
    err = project("run", "--until", "refine").err
    line = r"\d+ of \d+ runs made, up to \d:\d\d:\d\d left; best so far: mean\(cost\) = 8[\d.]+\n"
    assert re.search(line, err), err


def test_a_chance_near_one_is_not_rounded_to_certainty():
    assert with_interval(0.99995, 0.9956, 1.0, is_chance=True)[0] == "0.99995"
    assert with_interval(1.0, 1.0, 1.0, is_chance=True) == ("1", "near 1")


def test_a_long_warning_is_folded_between_its_clauses(project):
    err = project.solve(lambda Q, a: np.sin(Q * a), until="fit", design={"approach": 2}).err
    whole = project("fit", "--json").json["warnings"][0]
    assert len(f"warning: {whole}") > 100
    assert fits_a_screen(err)
    assert f"warning: {whole}" in err.replace("\n  ", " ")
    assert f"warning: {whole}" in project("fit").err


def test_on_a_terminal_the_line_is_rewritten_in_place(monkeypatch):
    reader, writer = pty.openpty()
    with open(writer, "w") as stream:
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setenv("TERM", "xterm")
        with terminal.Terminal().progress(4) as advance:
            advance.best = "[bold]y = 3"
            advance()
            time.sleep(0.4)
        shown = ""
        while "\x1b[?25h" not in shown:  # the cursor comes back at the end
            shown += os.read(reader, 10_000).decode()
    os.close(reader)
    assert "1 of 4 runs made, up to 0:00:00 left; best so far: [bold]y = 3" in shown
    assert "\x1b[2K" in shown


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((1234567.0, 4e5, 2.1e6), ("1200000", "400000 to 2100000")),
        ((8.3661, 7.0527, 9.8298), ("8.4", "7.0 to 9.9")),
        ((1.234e-7, 2.1e-8, 5.5e-6), ("1e-07", "2e-08 to 5.5e-06")),
        ((-0.0123, -0.5, 0.4), ("-0.01", "-0.5 to 0.4")),
        ((2.5, 2.5, 2.5), ("2.5", "exact")),
        ((3.0, None, 4.0), ("3.00", "at most 4.00")),
    ],
)
def test_digits_follow_the_uncertainty(values, expected):
    assert with_interval(*values) == expected


@given(st.floats(-1e20, 1e20), st.floats(0, 3), st.floats(0, 3), st.integers(-12, 2))
def test_a_shown_interval_holds_the_true_one(estimate, below, above, power):
    size = (abs(estimate) or 1) * 10.0**power
    lower, upper = estimate - below * size, estimate + above * size
    if (interval := with_interval(estimate, lower, upper)[1]) != "exact":
        ends = np.array(interval.split(" to "), float)
        assert (np.array([1, -1]) * (ends - [lower, upper]) <= 1e-13 * np.abs(ends) + 1e-300).all()


def test_values_that_need_their_digits_keep_them():
    assert with_interval(0.9999993, 0.999999, 0.9999996, is_chance=True)[0] == "0.9999993"
    assert setting(Decision(low=1e9, high=1e9 + 10), 1e9 + 3.14159) == "1000000003.1416"
    assert setting(Decision(values=[1.125, 4.375]), 4.375, margin=2) == "4.375"
    assert setting(Decision(low=0, high=100), 31.41592, margin=40) == "31.42"
    assert figure(float("nan")) == "-"
