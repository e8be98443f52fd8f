"""The grammar of formulas, their functions, and how series are found and packed."""

import math
import pickle
from array import array

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from robustcli import limits
from robustcli.errors import InputError
from robustcli.grammar.arithmetic import ExpressionError
from robustcli.grammar.formulas import Formula
from robustcli.grammar.functions import NoValueError
from robustcli.simulators.outputs import read_results
from robustcli.simulators.results.series import as_series, flattened, matched_series, table_series
from robustcli.store.series import Series, SeriesFile

VALUES = {
    "time": [0, 1, 2, 4],
    "y": [0, 2, -2, 1],
    "gap": [1, math.nan, 3, 4],
    "k": 3,
    "v(out)": 5,
    "a.b[1]": 7,
    "lead-time": 2,
}


def value(text, **values):
    return Formula.parse(text, ["lead-time"]).number(VALUES | values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-k ^ 2 + 2 ** -1", -8.5),
        ("`v(out)` * a.b[1] - lead-time", 33),
        ("sum(y > 0) + (k == 3) + (k != 3)", 3),
        ("sum(0 <= y < 2 or time >= 2 and y < 0)", 3),
        ("max(y) + max(1, k, 2) + sum(min(y, 0))", 3),
        ("hypot(k, 4) + sqrt(16) + log(exp(2)) + log10(1000) + abs(-1) + cos(pi)", 14),
        ("mean(y) + first(y) + last(y)", 1.25),
        ("rms(y)", 1.5),
        ("std(y)", math.sqrt(2.25 - 1 / 16)),
        ("quantile(time, 0.5)", 1.5),
        ("integral(y, time)", 0),
        ("integral(k, time)", 12),
        ("at(y, time, 3)", -0.5),
        ("crossing(y, time, 1)", 0.5),
        ("crossing(y, time, -1)", 1.75),
        ("crossing(y, time, 0)", 0),
        ("crossing(y, time, 2)", 1),
        ("settling(y, time, -0.5, 1)", 3),
        ("settling(y, time, -9, 9)", 0),
        ("min(where(y, time >= 1 and y > -2))", 1),
        ("where(y, time == 2)", -2),
        ("integral(where(y, time >= 2), time)", -1),
        ("integral(where(y, time >= 2), where(time, time >= 2))", -1),
        ("at(where(where(y, time > 0), y > 0), time, 2.5)", 1.5),
        ("last(gap) + sum(where(gap, time > 1))", 11),
    ],
)
def test_values_that_one_can_check_in_the_head(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("crossing(y, time, 3)", "never reaches 3"),
        ("settling(y, time, -1, 0)", "ends at 1, outside"),
        ("at(y, time, 5)", "outside the times"),
        ("sum(where(y, time > 9))", "no values"),
        ("k / 0", "divides by zero"),
        ("min(1 / time)", "divides by zero"),
        ("sum(1 / time > 1)", "divides by zero"),
        ("sum(where(y, gap > 9))", "divides by zero"),
        ("sqrt(-1) ^ 0", "out of range"),
        ("y", "series of 4 values"),
        ("integral(time, y)", "must not fall"),
        ("at(y, time, y)", "one number for when"),
        ("sum(where(y, y > 0) * where(y, time > 0))", "series of 2 and 3"),
    ],
)
def test_what_has_no_value(text, cause):
    with pytest.raises(NoValueError, match=cause):
        value(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not a function"),
        ("intgral(y, time)", 'did you mean "integral"'),
        ("at(y, 3)", r"expected at\(y, time, when\)"),
        ("quantile(y, 95)", "from 0 to 1"),
        ("y[-1]", "use first, last"),
        ("y = 1", "written =="),
        ("max(y", "ends too early"),
        ("abs(" * 99 + "y" + ")" * 99, "limit"),
    ],
    ids=lambda each: each[:20],
)
def test_what_lies_outside_the_grammar(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        Formula.parse(text)


FORMS = ["{} + {}", "{} - {}", "{} * {}", "min(({}) / 3, {})", "max({}, {})", "({} <= {})"]
TERMS = st.recursive(
    st.sampled_from(["k", "1.5", "-2"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=8,
)


@given(TERMS)
def test_arithmetic_is_pythons(text):
    assert value(text) == pytest.approx(float(eval(text, {"k": 3})))


def test_the_longest_formula_reaches_a_worker():
    formula = Formula.parse("+".join(["k"] * (limits.EXPRESSION_TOKENS // 2)))
    assert pickle.loads(pickle.dumps(formula)).number({"k": 1}) == limits.EXPRESSION_TOKENS // 2


@given(st.floats(0.15, 0.6))
def test_a_damped_oscillation_against_its_closed_forms(zeta):
    turn = math.sqrt(1 - zeta**2)

    def response(t):
        return 1 - np.exp(-zeta * t) * np.sin(turn * t + math.acos(zeta)) / turn

    time = np.linspace(0, 1, 20_001) ** 1.5 * 120
    found = [
        value(text, y=response(time), time=time)
        for text in ("max(y) - 1", "crossing(y, time, 1)", "integral((1 - y)^2, time)")
    ]
    rise = (math.pi - math.acos(zeta)) / turn
    assert found == pytest.approx(
        [math.exp(-math.pi * zeta / turn), rise, zeta + 0.25 / zeta], 1e-4
    )
    peak = math.floor(math.log(20) / zeta * turn / math.pi) * math.pi / turn  # the last outside
    settled = brentq(lambda t: abs(response(t) - 1) - 0.05, peak, peak + rise)
    assert value("settling(y, time, 0.95, 1.05)", y=response(time), time=time) == pytest.approx(
        settled, 1e-3
    )


def listed(series):
    return {name: list(values) for name, values in series.items()}


@given(
    st.dictionaries(
        st.text('ab"\n\u00b5', max_size=5), st.lists(st.floats(), max_size=30), max_size=4
    )
)
def test_series_come_back_bit_for_bit(lists):
    arrays = {name: array("d", values) for name, values in lists.items()}
    back = pickle.loads(pickle.dumps(Series(arrays))).unpack()
    assert {n: a.tobytes() for n, a in back.items()} == {n: a.tobytes() for n, a in arrays.items()}


def test_packing_is_compact_and_limited(tmp_path, monkeypatch):
    time = np.arange(10_000) / 4
    packed = Series({"time": time, "field": np.zeros(limits.SERIES_VALUES), "u": time[:9]}).pack()
    assert len(packed.data) < time.nbytes / 10
    assert (packed.dropped, list(packed.unpack())) == (["field"], ["time", "u"])
    monkeypatch.setattr(limits, "SERIES_BYTES", len(packed.data) + 1)
    file = SeriesFile(tmp_path / "series.bin")
    reference, refused = file.append(packed), file.append(packed)
    file.take_file().close()
    assert (file.read(reference).data, refused) == (packed.data, None)
    file.path.write_bytes(packed.data[::-1])
    assert file.read(reference) is None


def test_series_in_what_python_returns():
    frame = pd.DataFrame({"y": [1, 2], "label": ["a", "b"]}, pd.Index([0.5, 1.5], name="t"))
    returned = {"path": frame, "deep": {"grid": np.eye(2), "rows": [{"n": 1}, {"n": 2}]}}
    returned["self"] = returned["again"] = returned
    found = {name: as_series(each) for name, each in flattened(returned) if name[0] in "pd"}
    assert found.pop("path.label") is None
    assert listed(found) == {
        "path.t": [0.5, 1.5],
        "path.y": [1, 2],
        "deep.grid": [1, 0, 0, 1],
        "deep.rows.n": [1, 2],
    }


def test_series_in_what_a_program_prints():
    text = 'n = 2\n{"a": {"b": 3, "y": [[1, 2], [3, 4]]}, "steps": [{"t": 0}, {"t": 5}]}'
    result = read_results(text, [], {})
    assert result.outputs == {"n": 2, "a.b": 3}
    assert listed(result.series) == {"a.y": [1, 2, 3, 4], "steps.t": [0, 5]}
    found, _ = matched_series("x 1 1.5D+03\nno x 9 9\nx ** 2\n", [r"^x (?P<n>\S+) (?P<y>[\d.]+)"])
    np.testing.assert_equal(listed(found), {"n": [1, math.nan], "y": [1500, 2]})


@pytest.mark.parametrize(
    "text",
    [
        "t,y,state\n0,1.5,on\n1,2.5e0,off\n",
        '"t","y",\n0, 1.5,\n1, 2.5,\n',
        "Run 7 of the solver\n\nt;y\n[s];[m]\n0;1,5\n1;2,5\n",
        "# written by solve\n#  t   y\n 0.0  1.5D+00\n\n# half way\n 1.0  2.5D+00\n",
        "t\ty\r\n0\t1.5\r\nt\ty\r\n1\t2.5\r\n",
    ],
)
def test_a_table_in_any_layout(tmp_path, text):
    (tmp_path / "out").write_text(text)
    assert listed(table_series(tmp_path / "out", ["y"])[0]) == {"t": [0, 1], "y": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,y\n0,1\n1,oops\n", 'row 3, column "y"'),
        ("t,y\n0,1\n1,2,5\n", "more cells"),
        ("y,y\n0,1\n", "several columns"),
        ("0,1\n1,2\n", "no row of names"),
    ],
)
def test_a_faulty_table_is_never_misread(tmp_path, text, cause):
    (tmp_path / "out").write_text(text)
    with pytest.raises(InputError, match=cause):
        table_series(tmp_path / "out", ["y"])
