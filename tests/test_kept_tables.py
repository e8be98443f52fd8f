"""Tables and histories as people keep them."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook
from pydantic import TypeAdapter

from robustcli.config.values.tables import NamedTable, table_argument
from robustcli.errors import InputError
from robustcli.store.reading.histories import observations
from robustcli.store.reading.options import Options
from robustcli.store.reading.trials import failed_trials, last_steps
from robustcli.store.tables import read_table

DAYS = [104, 91, 110, 87, 102, 99, 113, 95, 101, 94]


def history(form="{}", header="day,d", above="", below="", separator=","):
    rows = [f"{day}{separator}{form.format(d)}" for day, d in enumerate(DAYS, 1)]
    return "\n".join(filter(None, [header, above, *rows, below])) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, names=("d",), optional=(), **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", names, optional, Options(**options))

    return read


def values(table):
    return observations(table, ["d"])[1][:, 0].tolist()


def refused(words):
    return pytest.raises(InputError, match=re.escape(words))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (history("${}.00"), 'the sign $ in column "d"'),
        (history("{},00 €", "day;d", separator=";"), "the sign €"),
        (history("CHF {}"), "the sign CHF"),
        (history(header="day,d [kg]"), 'read "d [kg]" as d'),
        (history(header="day,D (kg/(m2 s))"), "as d; units are not converted"),
        (history(header="day\td / kg", separator="\t"), '"d / kg"'),
        (history(header="day [-]  d [kg]", separator=" "), '"d [kg]"'),
        (history(above=",kg"), 'row 2 as units ("kg")'),
        (history(above="-,-"), "row 2 as units"),
        (history(above="-,1/s\n,Avg"), "rows 2, 3 as units"),
        (history(header="day d", above="[-] [kg]", separator=" "), "row 2 as units"),
        (history(below="Total,996\nMean,99.6\nStd. Dev.,8"), "rows 12, 13, 14 as a footer"),
        (history(below="\nSource: sales, stock, and a guess"), "row 13 as a footer"),
        (history(below="Rows:,10\n(10 rows affected)"), "rows 12, 13 as a footer"),
        (history(header="day d", below="Printed by the night shift", separator=" "), "a footer"),
        (history().replace("4,87", "Week 1 total,305\n4,87"), "row 5 as a total"),
        (history(below="11,\n12,NA"), "2 of 12 observations have a gap, and are left out: rows 12"),
    ],
    ids=range(17),
)
def test_a_history_is_read_as_meant_and_says_what_was_passed_over(read, text, note):
    table = read(text)
    assert values(table) == DAYS
    [only] = table.notes
    assert note in only


@pytest.mark.parametrize(
    "text",
    [history(), "d (daily demand)\n" + history(), history("{},1", "day,d,d [lb]")],
    ids=["clean", "title", "bare name first"],
)
def test_nothing_to_say(read, text):
    table = read(text)
    assert (values(table), table.notes) == (DAYS, [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            history("${}").replace("$87", "€87"),
            'row 5, column "d": is in €, and the rows above in $',
        ),
        (history('"${},000"'), 'or name the table as {file: t.csv, decimal: ","}'),
        (history("€{}.000"), "could be 104000 or 104.000"),
        (history("{}k"), '"104k" is not a number'),
        (history().replace("104", "1O4"), 'row 2, column "d": "1O4" is not a number'),
        (history(above="0,closed"), '"closed" is not a number'),
        (history(above=",about 3"), '"about 3" is not a number'),
        (history(below="11,closed"), 'missing: ["closed"]}'),
        (history("{},1", "day,d [kg],d [lb]"), "matches ambiguously"),
        (history(below="11,-9999"), 'row 12, column "d": -9999 lies far from the other values'),
        (history(below="11,999.9\n12,-1"), "missing: [-1, 999.9]}"),
    ],
    ids=range(11),
)
def test_two_readings_are_refused_with_the_cause(read, text, words):
    with refused(words):
        values(read(text))


def test_the_keys_settle_them(read):
    assert values(read(history(below="11,-9999.0\n12,Closed"), missing=(-9999, "closed"))) == DAYS
    assert values(read(history(below="11,-9999"), missing=())) == [*DAYS, -9999]
    assert values(read(history('"{},000"'), decimal=",")) == DAYS
    assert values(read(history('"${},000"'), decimal=".")) == [1000 * d for d in DAYS]
    with refused('"104.5" is not a number with the decimal mark ","'):
        values(read(history("{}.5"), decimal=","))
    with refused("`sheet` is for xlsx files"):
        read(history(), sheet="Final")


def test_ordinary_values_and_labels_are_kept(read):
    assert values(read(history(below="11,99"))) == [*DAYS, 99]
    assert values(read("d\n3\n0\n-1\n7\n")) == [3, 0, -1, 7]
    assert values(read("case,d\nmin,1\nnominal,2\nmax,3\n")) == [1, 2, 3]
    assert values(read('d\n"($1,200.50)"\n$ -\n-$3.00\n')) == [-1200.5, 0, -3]
    runs = read("rule,y\nfifo,\nlifo,2\nfifo,3\naverage,4\nlifo,\n", ["rule", "y"])
    assert (len(runs.rows), runs.notes) == (5, [])


@pytest.mark.parametrize(
    ("column", "good", "bad", "is_failure"),
    [
        ("status", "COMPLETED", "FAILED", True),
        ("state", "COMPLETE", "PRUNED", True),
        ("trial_status", "ok", "Timed out", True),
        ("converged", "True", "False", True),
        ("result", "pass", "fail", False),  # a verdict on a design, whose numbers are real
        ("failed", "0", "1", False),
        ("exit_code", "0", "139", False),
    ],
)
def test_a_column_that_marks_failed_trials(read, column, good, bad, is_failure):
    table = read(f"x,y,{column}\n1,5,{good}\n2,0,{bad}\n3,6,{good}\n", ["x", "y"])
    assert failed_trials(table).tolist() == [False, is_failure, False]
    [note] = table.notes
    assert f'column "{column}" {"marks row 3 as failed" if is_failure else "is passed"}' in note


def test_a_status_that_the_study_uses_or_wrote_gets_no_note(read):
    table = read("x,failed,_status\n1,0,ok\n2,1,timeout\n", ["x", "failed"], ["_status"])
    assert (failed_trials(table).tolist(), table.notes) == ([False, True], [])


@pytest.mark.parametrize(
    ("header", "rows", "kept"),
    [
        ("[run number],x,[step],y", "1,1,0,0 2,1,0,0 1,1,1,5 2,1,1,6 2,1,2,7", [5, 7]),
        ("RunId,x,time,y", "1,1,0.5,5 1,1,0,0 2,2,0,0 2,2,0.5,6", [5, 6]),
        ("who,x,step,y", "a,1,0,0 a,1,1,5 b,1,0,0 b,1,1,6", [5, 6]),
        ("run,x,time,y", "1,1,0.31,5 1,1,0.27,6 2,2,0.4,7", [5, 6, 7]),  # how long each took
        ("run,x,step,y", "1,1,9,5 2,1,9,6", [5, 6]),
    ],
)
def test_a_row_for_each_time_step(read, header, rows, kept):
    table = read("\n".join([header, *rows.split()]), ["x", "y"])
    assert last_steps(table, ["x"]).numbers("y").tolist() == kept
    assert bool(table.notes) == (len(kept) < len(table.rows))


def workbook(path, hidden=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in [["x", "d"], *enumerate(cells)]:
            sheet.append(row)
    book.save(path)
    return path


def test_several_sheets(tmp_path):
    path = workbook(tmp_path / "b.xlsx", Old=[1, 2], Final=[3, 4], Blank=[])
    with refused('"Old" and "Final" each have such a table; to choose, name the table as {file'):
        read_table(path, ["d"])
    assert values(read_table(path, ["d"], (), Options(sheet="final"))) == [3, 4]
    with refused('no sheet "Finale"; did you mean "Final"?'):
        read_table(path, ["d"], (), Options(sheet="Finale"))
    table = read_table(workbook(path, ["Old"], Old=[1, 2], Final=[3, 4]), ["d"])
    assert values(table) == [3, 4]
    assert table.notes == [f'{path}: read the sheet "Final", and passed over "Old" (hidden)']
    assert values(read_table(workbook(path, One=[1, 2], Copy=[1, 2]), ["d"])) == [1, 2]


@pytest.mark.parametrize(
    ("stored", "is_pending", "expected"),
    [
        (["", ""], True, None),  # openpyxl
        (["0", "0"], True, None),  # XlsxWriter
        (["0", "2"], True, [0, 2]),  # XlsxWriter, given the values
        (["0", "0"], False, [0, 0]),  # a spreadsheet
    ],
)
def test_formulas_that_were_never_calculated(tmp_path, stored, is_pending, expected):
    written, path = workbook(tmp_path / "a.xlsx", Runs=["=2*A2", "=2*A3"]), tmp_path / "b.xlsx"
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for value in stored:
                text = re.sub(r"<v ?/>|<v></v>", f"<v >{value}</v>", text, count=1)
            target.writestr(name, text if is_pending else text.replace('fullCalcOnLoad="1"', ""))
    table = read_table(path, ["x", "d"])
    assert np.array_equal(table.numbers("x"), [0, 1])
    if expected is None:
        with refused('row 2, column "d": its formula was never calculated'):
            values(table)
    else:
        assert values(table) == expected


def test_keys_in_place_of_a_name():
    adapter = TypeAdapter(NamedTable)
    keys = {"file": "runs.xlsx", "sheet": "Final", "decimal": ",", "missing": [-9999]}
    name = adapter.validate_python(keys)
    assert (name, name.options) == ("runs.xlsx", Options("Final", ",", (-9999,)))
    assert adapter.dump_python(name, mode="json") == keys
    assert adapter.dump_python(adapter.validate_python({"file": "a.csv"})) == "a.csv"
    word = Path("{file: a/b.xlsx, sheet: 2024, missing: -1e30}")
    assert table_argument(word) == (Path("a/b.xlsx"), Options("2024", None, (-1e30,)))
    for text, words in {
        "{file: a, shet: b}": 'shet: unknown key; did you mean "sheet"?',
        "{sheet: b}": "expected a file's name",
        "{file: a, decimal: comma}": 'decimal: expected "." or ","',
        "{file: a, missing: [[1]]}": "missing: expected the numbers or words",
    }.items():
        with refused(words):
            table_argument(Path(text))


def test_a_study_names_its_history_with_keys(project):
    rows = "".join(f"{day},${7000 + 100 * day}.00\n" for day in range(21))
    project.write("a.csv", f"day,a [kg]\n{rows}21,-9999\n22,\n")
    project.configure(environment={"a": {"data": "a.csv"}})
    assert 'row 23, column "a": -9999 lies far' in project("design", code=2).err
    project.configure(environment={"a": {"data": {"file": "a.csv", "missing": -9999}}})
    assert "2 of 23 observations have a gap" in project("run", "--until", "fit").err
    assert project.predict(Q=30000)["mean(cost)"] == pytest.approx(87700, rel=1e-3)


def test_a_study_chooses_its_sheet_and_hears_of_failed_trials(project):
    book = Workbook()
    for name, best in (("Old", 1.2), ("Final", 1.7)):
        sheet = book.create_sheet(name)
        sheet.append(["x", "y", "status"])
        sheet.append([1.05, 0, "FAILED"])
        for x in np.linspace(1, 2, 9):
            sheet.append([x, 5 + (x - best) ** 2, "COMPLETED"])
    book.save(project.folder / "b.xlsx")
    sections = {"environment": None, "design": None, "pareto": None, "outputs": ["y"]}
    sections |= {"decisions": {"x": {"low": 1, "high": 2}}, "optimize": {"minimize": "mean(y)"}}
    project.configure(simulator={"table": "b.xlsx"}, **sections)
    assert '"Old" and "Final"' in project("run", code=2).err
    for name, best in (("Old", 1.2), ("Final", 1.7)):
        project.configure(simulator={"table": {"file": "b.xlsx", "sheet": name}})
        assert "marks row 2 as failed" in project("run", "--until", "optimize").err
        assert project.optimum["x"] == pytest.approx(best, abs=0.01)
