"""The reader of users' tables, and the `table` simulator."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import eoq_cost

from robustcli.errors import InputError
from robustcli.fitting.layouts import Crossed, Scattered
from robustcli.metamodels.noise import noise_of
from robustcli.sampling.axes import Axis, Box
from robustcli.sampling.distributions import FAMILIES
from robustcli.sampling.environment import Environment
from robustcli.store.numbers import Notation
from robustcli.store.tables import read_table
from robustcli.surrogates.data import Dataset

NAMES = ["s", "S", "coût"]
CLEAN = "s,S,coût\n1,20,1234.5\n2,30,-0.25\n"
VALUES = [[1, 2], [20, 30], [1234.5, -0.25]]


def read(folder, content, gaps=False):
    path = folder / "runs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, NAMES)
    return [table.numbers(name, gaps).tolist() for name in NAMES]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Runs of s and S for coût\n\n" + CLEAN.replace("\n", "\n,,\n"),
        'note, S ,Coût ,s\n"a, b",20,"1,234.5",1\n,30,-2.5D-01,2\n',
        "s;S;coût\n1;20;1.234,5\n2;30;\u22120,25\n",
        "s;S;coût\n1;20;1\u00a0234,5\n2;30;-2,5E-1\n",
    ],
    ids=range(12),
)
def test_an_ordinary_file_gives_the_clean_files_values(tmp_path, content):
    assert read(tmp_path, content) == VALUES


def test_xlsx_and_parquet_are_known_by_their_content(tmp_path):
    frame = pd.DataFrame(dict(zip(NAMES, VALUES, strict=True)))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["this study"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Runs", startrow=3, startcol=1)
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == VALUES
    assert read(tmp_path, frame.to_parquet()) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("1234.5", '"1,234"'),
            'row 2, column "coût": "1,234" could be 1234 or 1.234',
        ),
        ("s;S;coût\n1;20;1.234\n", 'row 2, column "coût": "1.234" could be'),
        (CLEAN.replace("30", "many"), 'row 3, column "S": "many" is not a number'),
        (CLEAN.replace("30", ""), 'row 3, column "S": needs a number'),
        (CLEAN.replace(".", ","), "row 2: has 4 cells under 3 column names"),
        (CLEAN.replace("s,S", "x,S"), 'no column "s"; found: x, S, coût'),
        ("s,S,Coût,COÛT\n1,2,3,4", 'row 1: "coût" matches ambiguously'),
        ("s,S,coût\n", "the table has a header and no rows"),
        ("", "the table is empty"),
        (b"PK\x03\x04 cut short", "not a readable xlsx file"),
    ],
)
def test_a_fault_is_named_with_its_row_and_column(tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(f"runs.csv: {message}")):
        read(tmp_path, content)


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from(["{!r}", "{:.4f}", "{:,.2f}", "{:.6E}"]),
    st.booleans(),
)
def test_numbers_are_read_as_written_in_either_notation(values, form, continental):
    plain = [form.format(value) for value in [*values, 0.5]]
    cells = [text.translate(str.maketrans(".,", ",.")) for text in plain] if continental else plain
    notation = Notation.of(cells, semicolons=continental)
    assert list(map(notation.number, cells)) == [float(text.replace(",", "")) for text in plain]


def use_table(project, frame, **sections):
    frame.to_csv(project.folder / "results.csv", index=False)
    project.configure(**{"simulator": {"table": "results.csv"}, "design": None} | sections)


def crossed_runs():
    Q, a = np.meshgrid(np.linspace(15000, 45000, 9), np.linspace(5000, 11000, 9))
    return pd.DataFrame({"Q": Q.ravel(), "a": a.ravel(), "cost": eoq_cost(Q, a).ravel()})


def scattered_runs(count=70):
    Q, a = np.random.default_rng(0).uniform([15000, 5000], [45000, 11000], (count, 2)).T
    return pd.DataFrame({"Q": Q, "a": a, "cost": eoq_cost(Q, a)})


@pytest.mark.parametrize(("runs", "approach"), [(crossed_runs(), 1), (scattered_runs(), 2)])
def test_a_table_gets_the_approach_that_fits_it_in_any_order_of_rows(project, runs, approach):
    use_table(project, runs)
    assert project("run", "--json").json["stages"]["fit"]["approach"] == approach
    first = project.table("optimum")
    assert first["Q"][0] == pytest.approx(38400, rel=1e-3)
    use_table(project, runs.sample(frac=1, random_state=1))
    assert "results.csv changed" in project("status", code=5).out
    project("run")
    pd.testing.assert_frame_equal(project.table("optimum"), first, check_exact=True)


def saved(values, form):
    return np.char.mod(form, values).astype(float)


def dataset(values, y):
    """One decision and one environmental factor, over the ranges of the values."""
    (low, least), (high, most), count = values.min(axis=0), values.max(axis=0), len(y)
    box, environment = Box((Axis(low, high),)), Environment((FAMILIES["uniform"](least, most),))
    ok, labels = np.ones(count, bool), np.zeros(count, int)
    columns = {"y": y}, ok, ~ok, labels, labels, labels, np.ones(count)
    return Dataset("table", ("x", "z"), {}, box, environment, values, *columns)


def grid_of_runs(unit, origin):
    x, z = np.meshgrid(*np.random.default_rng(0).random((2, 6)))
    y = np.exp(x) + z * z
    return origin + unit * np.column_stack([x.ravel(), z.ravel()]), origin + unit * y.ravel()


@pytest.mark.parametrize("form", ["%.10g", "%.8g", "%.6g", "%.10f", "%.8f", "%.6f"])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (3e7, 0), (0.01, 0), (5, -300)])
def test_rows_that_repeat_others_with_fewer_digits_change_nothing(form, unit, origin):
    values, y = grid_of_runs(unit, origin)
    clean = dataset(values, y)
    some = np.r_[0:36:2, 0:5]  # some of them twice, and all before the rows that they repeat
    more = dataset(np.vstack([saved(values[some], form), values]), np.r_[saved(y[some], form), y])
    more = replace(more, box=clean.box, environment=clean.environment)
    assert Scattered(more).x == pytest.approx(Scattered(clean).x, abs=1e-13)
    assert Scattered(more).y("y") == pytest.approx(Scattered(clean).y("y"), rel=1e-14)
    assert noise_of(Scattered(more).x, Scattered(more).samples("y")[0]).scatter is None
    assert Crossed(more).points == pytest.approx(Crossed(clean).points, abs=1e-13)
    assert Crossed(more).conditions == pytest.approx(Crossed(clean).conditions, abs=1e-13)
    assert Crossed(more).table("y") == pytest.approx(Crossed(clean).table("y"), rel=1e-14)


def test_close_runs_with_all_their_digits_stay_apart():
    values, y = grid_of_runs(1, 0)
    layout = Scattered(dataset(np.vstack([values, values + 1e-7 / 3]), np.r_[y, y + 1e-7 / 3]))
    assert len(layout.x) == 72


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_replications_at_rounded_factors_show_their_noise(unit):
    values, y = grid_of_runs(1, 0)
    noisy = unit * (np.r_[y, y] + np.random.default_rng(1).normal(0, 0.01, 72))
    layout = Scattered(dataset(np.vstack([values, saved(values, "%.6g")]), saved(noisy, "%.6g")))
    scatter = noise_of(layout.x, layout.samples("y")[0]).scatter
    assert len(layout.x) == 36
    assert np.sqrt(scatter.variance(layout.x).mean()) == pytest.approx(0.01 * unit, rel=0.3)


@pytest.mark.parametrize("runs", [crossed_runs() * 1.0001234567, scattered_runs()])
def test_a_table_with_rounded_repeats_has_the_same_optimum(project, runs):
    use_table(project, runs)
    project("run", "--until", "optimize")
    first = project.table("optimum")
    use_table(project, pd.concat([runs, runs[:20].apply(saved, form="%.6g")]))
    project("run", "--until", "optimize")
    pd.testing.assert_frame_equal(project.table("optimum"), first, rtol=1e-6)


def test_approach_1_refuses_runs_that_are_not_crossed(project):
    use_table(project, scattered_runs(), design={"approach": 1})
    assert "set design.approach to 2" in project("run", code=2).err


def test_an_empty_output_is_a_failed_run(project):
    runs = crossed_runs()
    runs.loc[[3, 40], "cost"] = np.nan
    use_table(project, runs)
    assert "81 runs, of which 2 failed" in project("run").out
    assert "81 runs from results.csv, 2 failed" in project("run", "-v").out
    assert project.table("simulations").query("_status == 'failed'")["_run"].tolist() == [3, 40]
    assert project.optimum["Q"] == pytest.approx(38400, rel=1e-3)


def test_a_table_that_cannot_show_a_factors_effect(project):
    use_table(project, crossed_runs().query("a == 8000"))
    assert "results.csv: " in project("run", code=2).err
    assert 'column "a" has one value' in project("run", "--set", "design.approach=2", code=2).err


def test_a_factor_fixed_by_the_config_selects_its_rows(project):
    use_table(
        project, crossed_runs(), environment={"a": {"dist": "normal", "mean": 8000, "std": 0}}
    )
    assert "72 runs were left out" in project("run").err
    assert project.optimum["Q"] == pytest.approx(25298.22, rel=5e-3)


def test_extrapolation_beyond_the_table_is_pointed_out(project):
    use_table(project, crossed_runs().query("Q < 34000 and a < 8100"))
    warnings = project("run", code=None).err
    assert "50% of its distribution lies outside" in warnings
    assert "the optimum has Q outside the range of the runs" in warnings


def test_a_scattered_table_past_krigings_limit_is_refused(project):
    use_table(project, scattered_runs(13000))
    assert "13,000 different points are past Kriging's limit" in project("run", code=2).err


def test_rows_of_totals_are_passed_over(tmp_path):
    (tmp_path / "days.csv").write_text("day,orders\nMon,3\nTue,5\n\nTotal:,8\naverage,4\n")
    assert read_table(tmp_path / "days.csv", ["orders"]).numbers("orders").tolist() == [3, 5]
    (tmp_path / "days.csv").write_text("mode,orders\naverage,3\npeak,5\naverage,4\n")
    assert len(read_table(tmp_path / "days.csv", ["orders"]).rows) == 3


def test_a_history_that_ends_with_its_own_sum_is_refused(project):
    project.write("a.csv", "a\n" + "".join(f"{v}\n" for v in [*range(20), 190]))
    project.configure(environment={"a": {"data": "a.csv"}})
    assert 'row 22, column "a": is the sum of the rows above' in project("check", code=2).err
