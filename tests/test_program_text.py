"""What goes into a program through a template, and what is read from its output."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustcli.simulators.dakota import read_results
from robustcli.simulators.outputs import parse_number, read_outputs
from robustcli.simulators.templates import Template

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
PROSE = st.text("abc XYZ.!*-\n", max_size=60)


def cost(text, pattern=None):
    result = read_outputs(text, ["cost"], {"cost": pattern} if pattern else {})
    return result.outputs["cost"] if result.status == "ok" else None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("cost = 1.5D+03", 1500),
        ("cost=0.5771964-104", 5.771964e-105),
        (" COST =  -.5d1 EUR\r\n", -5),
        ("cost: 7", 7),
        ("step 3: cost = 7", 7),
        ("time = 2 s, cost = 7; n = 1", 7),
        ("time=2 cost=7 n=1", 7),
        ("cost = 9\ncost = 7\ntotal cost = 3\ncost_2 = 4", 7),
        ("\x1b[32mcost = 7\x1b[0m", 7),
        ('log {\n{\n "cost": 7,\n "inner": {"cost": 1}\n}\nbye', 7),
        ('{"cost": 9}\ncost = 7', 7),
        ('cost = 9\n{"cost": "7"}', 7),
        ("solving\n  7.0E+00  \n\n", 7),
        *((f"cost = 9\ncost = {bad}", None) for bad in ("********", "NaN", "inf", "None", "")),
        *(
            (f"cost = {bad}", None)
            for bad in ("1,5", "1,234.5", "1 234", "1.5 E+03", "1e999", "5%")
        ),
        *((f'{{"cost": {bad}}}', None) for bad in ("null", "NaN", "true", "[1]")),
        ("1 2", None),
        ("7\n********", None),
        ("cost = 1.5e", None),
        ("cost = 3-4", None),
        ("", None),
        *(
            (f"cost = {part}", None)
            for part in (
                *("1.5 x 10^3", "1.5 \u00d7 10\u00b3", "1.5 * 10**3", "1.5 e3", "2 ^ 10", "3 / 4"),
                *("1.5 + 2.5i", "1.5 - 2.5j", "2.5 million", "2.5 Mio. EUR", "1 h 30 min"),
            )
        ),
        *((f"cost = 7 {rest}", 7) for rest in ("+/- 0.2", "after 12 steps", "/h", "m", "- good")),
        ("cost =\n\n    7\n\nn =\n\n    3\n", 7),
        ("cost =\n\n    7\n    8\n\nbye now", None),
        ("cost =\n\n   1.0e+03 *\n\n    7\n", None),
        ("cost =\n7\n", None),
    ],
)
def test_outputs(text, value):
    assert cost(text) == value


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("TOTAL 1.5D+03", r"TOTAL ([\d.]+)", 1500),
        ("TOTAL 0.5771964-104", r"TOTAL ([\d.]+)", 5.771964e-105),
        ("TOTAL 1.5D+03", r"TOTAL ([-+\d.eE]+)", 1500),
        ("TOTAL 1,234", r"TOTAL ([\d.]+)", None),
        ("TOTAL 1.5,2.5", r"TOTAL ([\d.]+)", 1.5),
        ("TOTAL 1\nTOTAL 2", r"^TOTAL (\S+)$", 2),
        ("TOTAL 1\nTOTAL ****", r"TOTAL (\S+)", None),
        ("TOTAL 1\nTOTAL ****", r"TOTAL\s+([\d.]+)", None),
        ("TOTAL 1\nTOTAL NaN", r"TOTAL\s+([\d.]+)", None),
        ("TOTAL 1\nTOTAL TIME 5", r"TOTAL\s+([\d.]+)", 1),
        ("TOTAL 1.5 x 10^3", r"TOTAL (\S+)", None),
        ("TOTAL 2.5 million", r"TOTAL (\S+)", None),
        ("TOTAL 2.5 million", r"TOTAL (\S+) million", 2.5),
        ("TOTAL 1:30", r"TOTAL (\d+)", None),
        ("TOTAL 1.5 -2.5", r"TOTAL (\S+)", 1.5),
        ("TOTAL: -1.5", r"TOTAL\D+([\d.]+)", -1.5),
        ("TOTAL -1.5", r"TOTAL -?([\d.]+)", 1.5),
        ("TOTAL ----1.5", r"TOTAL\D+([\d.]+)", 1.5),
        ("-1.5e+03 EUR", r"([\d.]+) EUR", -1500),
        ("-1.5 EUR", r"([\d.]+) EUR", -1.5),
        ("cost = 3", r"TOTAL (\S+)", None),
    ],
)
def test_patterns(text, pattern, value):
    assert cost(text, pattern) == value


def fortran(value):
    mantissa, exponent = f"{value:.16e}".split("e")
    return mantissa + ("D" if len(exponent) < 4 else "") + exponent


@given(FLOATS, PROSE, st.sampled_from([repr, fortran, "{:+.17E}".format]))
def test_any_number_in_any_layout_is_read_exactly(value, prose, spell):
    for ending in (f"cost = {spell(value)}", spell(value), json.dumps({"cost": value})):
        assert cost(f"{prose}\n{ending}\n") == value
    assert read_results(f"{spell(value)} f", ["cost"]).outputs == {"cost": value}


@given(st.text('cost=:{}"[], .-+eD019\n*', max_size=40))
def test_any_text_gives_a_finite_number_or_a_failure(text):
    value = cost(text)
    assert value is None or math.isfinite(value)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("2 b\n1 a", {"a": 1, "b": 2}),
        ("1\n2", {"a": 1, "b": 2}),
        ("FAIL", {}),
        ("1", {}),
        ("nan a\n2 b", {}),
    ],
)
def test_dakota_results(text, outputs):
    assert read_results(text, ["a", "b"]).outputs == outputs


@given(FLOATS, st.binary(max_size=80).filter(lambda data: b"{{" not in data))
def test_a_template_keeps_every_other_byte_and_the_exact_value(value, other):
    rendered = Template.of_file(b" " + other + b" {{x}} " + other, {"x": 1.0}).data({"x": value})
    number = rendered[len(other) + 1 : len(rendered) - len(other)]
    assert rendered == b" " + other + number + other
    assert parse_number(number.decode()) == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_a_templates_own_syntax_is_untouched(encoding):
    own = 'µ $HOME ${#x} {"a": {"b": 1}} {{1, 2}, {3}} {{"k": 1}} {{1}}\r\n'
    source = own + "{\"x\":{{débit}}} {{{n}}} {{n:03d}} {{'{{'}}n}}"
    values = {"débit": 0.1, "n": 3}
    rendered = Template.of_file(source.encode(encoding), values).data(values)
    assert rendered == (own + '{"x":0.1} {3} 003 {{n}}').encode(encoding)


@pytest.mark.parametrize("pattern", [r"Total.*(\d+\.\d+)", r"Total.+(\S+)", r"Total.*(\d+)"])
def test_a_greedy_pattern_does_not_cut_a_number(pattern):
    assert cost("Total (EUR) ... -4119.75E+01\n", pattern) == -41197.5
