import base64
import contextlib
import re
import shutil
from decimal import Decimal
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from programs import find, needs
from project import Project, eoq_cost
from test_python_simulator import wait_for

from robustcli.report.words import number, span

HOSTILE = "<script>window.hacked = 1</script>$x_{$"


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A study with every section, and with names and errors that look like code."""
    project = Project(tmp_path_factory.mktemp("full"))
    failing = f"    Q, a = given['Q'], given[{HOSTILE!r}]\n"
    failing += f"    assert Q > 15000 or a < 9000, {HOSTILE!r}\n"
    project.write(
        "sim.py", f"def simulate(**given):\n{failing}    return a * 12000 / Q + 10 * a + 0.15 * Q\n"
    )
    project.configure(
        name=HOSTILE,
        environment={
            HOSTILE: {"values": [7000, 7500, 8000, 8500, 9000], "counts": [10, 20, 40, 20, 10]}
        },
        simulator={"python": "sim.py:simulate", "on_failure": "skip"},
        design={"points": 8},
        optimize={"minimize": "worst_mean(cost)", "subject_to": "std(cost) <= 5660"},
        refine={"budget": 10},
        confirm={"runs": 10},
        baseline={"Q": 20000},
    )
    project.reports = True
    assert project("run").out.endswith("Report: runs/study/report.html\n")
    return project


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=find("chromium"), args=["--disable-background-networking"]
        )


@contextlib.contextmanager
def opened(browser, project, folder, **options):
    """Alone in a folder. At the end it must have asked for nothing, and logged nothing."""
    alone = shutil.copy(project.runs / "report.html", folder)
    page, requests, errors = browser.new_page(offline=True, **options), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error.message))
    page.goto(f"file://{alone}")
    yield page
    assert (requests, errors) == ([f"file://{alone}"], [])
    page.close()


def cells(page, selector):
    return [row.split("\t") for row in page.locator(f"{selector} tr").all_inner_texts()]


def point_at(page, section, chart, x, y):
    """The mouse goes to these values of a chart's axes."""
    holder = page.locator(f"{section} .charts > div").nth(chart)
    holder.scroll_into_view_if_needed()
    place = """(holder, [x, y]) => {
        const view = Bokeh.index.roots.find((each) => holder.contains(each.el));
        const { left, top } = view.el.getBoundingClientRect(), { x_scale, y_scale } = view.frame;
        return [left + x_scale.compute(x), top + y_scale.compute(y)];
    }"""
    wait_for(lambda: page.evaluate("Bokeh.documents.every((each) => each.is_idle)"))
    page.mouse.move(*holder.evaluate(place, [float(x), float(y)]))


def is_shown_as(text, value):
    """To its last digit, which in a whole number is the last that is not 0."""
    digits = Decimal(text.replace(",", ""))
    last = (digits if "." in text else digits.normalize()).as_tuple().exponent
    return abs(float(digits) - value) <= 0.5000001 * 10.0**last


@needs("chromium")
def test_the_page_in_a_browser(full, browser, tmp_path):
    with opened(browser, full, tmp_path) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.inner_text("#failures")
        assert is_shown_as(page.inner_text("h2").removeprefix("Choose Q = "), full.optimum["Q"])
        opening = page.locator("#recommendation > *").all_inner_texts()
        assert opening[2].startswith(("Settled", "Not settled"))
        assert opening[3] == "Against what you do today"
        keys = (
            "trade-off effects outcomes history drivers confirmation model search failures record"
        )
        links = page.eval_on_selector_all("nav a", "links => links.map(a => a.hash.slice(1))")
        assert links == keys.split()
        assert all(page.is_visible(f"#{key} h2") for key in links)
        page.select_option("#model select", HOSTILE)
        run = full.table("simulations").query("_status == 'ok'").iloc[-1]
        point_at(page, "#model", 0, run[HOSTILE], run["cost"])
        expect(page.locator(".bk-Tooltip")).to_contain_text(HOSTILE)
        expect(page.locator(".bk-Tooltip")).to_contain_text(number(run["cost"], 6))
        assert page.evaluate("window.hacked") is None
        page.set_viewport_size({"width": 380, "height": 700})
        wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") == 380)
        assert not page.is_visible("#trade-off img")
        page.emulate_media(media="print")
        assert page.is_visible("#trade-off img")
        assert not page.is_visible("nav")
        assert not page.is_visible("#effects input")
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 8
    assert (full.runs / "report.html").stat().st_size < 3e6


@needs("chromium")
def test_without_scripts_it_is_pictures(full, browser, tmp_path):
    with opened(browser, full, tmp_path, java_script_enabled=False) as page:
        assert page.locator("img:visible").count() == 9
        assert page.locator("input:visible, select:visible, button:visible").count() == 0
        assert page.is_visible("#trade-off .still table")


def assert_what_if_is_predicted(page, project, decisions, statistics):
    labels = page.locator("#effects output").all_inner_texts()
    predicted = project.predict(
        **{name: text.replace(",", "") for name, text in zip(decisions, labels, strict=True)}
    )
    for (_, estimate, band), name in zip(
        cells(page, "#effects .estimates"), statistics, strict=True
    ):
        assert is_shown_as(estimate, predicted[name]), name
        lower, upper = (float(end.replace(",", "")) for end in band.split(" to "))
        margin = 1.6448 * predicted[f"se({name})"]
        assert lower <= max(predicted[name] - margin, 0) <= predicted[name] + margin <= upper


@needs("chromium")
def test_what_if_gives_the_figures_of_predict(full, browser, tmp_path):
    statistics = ["mean(cost)", "std(cost)", "worst_mean(cost)"]
    with opened(browser, full, tmp_path) as page:
        start = page.inner_text("#effects output")
        assert page.inner_text("h2") == f"Choose Q = {start}"
        assert page.inner_text("#effects .broken") == ""
        for place in ("17", "0"):
            page.fill("#effects input", place)
            assert_what_if_is_predicted(page, full, ["Q"], statistics)
        assert page.inner_text("#effects .broken").startswith("This breaks: spread of cost")
        page.click("#effects button")
        assert page.inner_text("#effects output") == start


@needs("chromium")
def test_what_if_gives_no_digits_of_a_tail_that_it_has_not_sampled(project, browser, tmp_path):
    project.solve(
        lambda x, a: x + a,
        decisions={"x": {"low": -5, "high": 5}},
        environment={"a": {"dist": "normal", "mean": 0, "std": 1}},
        design={"approach": 2, "points": 12},
        optimize={"maximize": "mean(cost)", "subject_to": "prob(cost >= 0) <= 0.2"},
    )
    project("report")
    with opened(browser, project, tmp_path) as page:
        chance = project.predict(x=page.inner_text("#effects output"))["prob(cost >= 0)"]
        assert is_shown_as(cells(page, "#effects .estimates")[-1][1], chance)
        for key, text in (("Home", "under 0.01"), ("End", "over 0.99")):
            page.press("#effects input", key)
            assert cells(page, "#effects .estimates")[-1][1] == text


@needs("chromium")
def test_linked_views_of_three_objectives(project, browser, tmp_path):
    tex = "$$x^2$$ <b>"
    project.solve(
        lambda x, kind, a: {
            "load": (2 + (kind == tex)) * x + a,
            "wear": np.exp(-x) + (kind != tex),
        },
        "pareto",
        decisions={"x": {"low": 1, "high": 3, "scale": "log"}, "kind": {"values": [tex, "plain"]}},
        environment={"a": {"dist": "normal", "mean": 3, "std": 0.5}},
        outputs=["load", "wear"],
        design={"approach": 2, "points": 30},
        optimize={
            "minimize": ["mean(load)", "mean(wear)", "1 / x"],
            "subject_to": "prob(load >= 7.5) <= 0.1",
        },
        pareto={"points": 6},
    )
    project("report")
    chosen = project.table("pareto").iloc[-1]
    with opened(browser, project, tmp_path) as page:
        assert page.locator("#trade-off .charts > div").count() == 3
        assert page.inner_text(".picked").endswith("the recommended one")
        point_at(page, "#trade-off", 2, chosen["mean(wear)"], chosen["1 / x"])
        page.mouse.down()
        page.mouse.up()
        expect(page.locator(".picked")).to_have_text("Point 6 of 6")
        (_, x), (_, kind) = cells(page, ".settings")
        assert (is_shown_as(x, chosen["x"]), kind) == (True, chosen["kind"])
        median = """Bokeh.index.roots.find((each) => each.el.closest(".spreads"))
            .model.renderers.at(-1).data_source.data.x[20]"""
        assert page.evaluate(median) == pytest.approx(chosen["mean(load)"], rel=0.01)
        page.locator("#effects input").nth(1).fill("0")
        page.locator("#effects input").nth(0).fill("3")
        shown = {name: own for name, own, _ in cells(page, "#effects .estimates")}
        x, kind = page.locator("#effects output").all_inner_texts()
        predicted = project.predict(x=x, kind=kind)
        assert is_shown_as(shown["average load"], predicted["mean(load)"])
        assert is_shown_as(list(shown.values())[-1], predicted["prob(load >= 7.5)"])


def test_the_figures_are_files_too_and_keep_text_as_text(full):
    embedded = re.findall(r'<img src="[^,]*,([^"]+)', (full.runs / "report.html").read_text())
    files = sorted((full.runs / "figures").glob("*.svg"))
    assert sorted(map(base64.b64decode, embedded)) == sorted(file.read_bytes() for file in files)
    assert all(file.with_suffix(".png").read_bytes().startswith(b"\x89PNG") for file in files)
    drawing = ElementTree.parse(full.runs / "figures" / "probabilities.svg").getroot()
    assert HOSTILE in "".join(drawing.itertext())
    assert not [node for node in drawing.iter() if node.tag.endswith("script")]


def test_it_is_fresh_until_a_file_goes_and_leaves_out_what_is_stale(full, project):
    shutil.copytree(full.folder, project.folder, dirs_exist_ok=True)
    project("status")
    page = (project.runs / "report.html").read_text()
    (project.runs / "report.html").unlink()
    assert "there is no report.html" in project("status", code=5).out
    assert project("report", "--json").json["status"] == "ran"
    assert (project.runs / "report.html").read_text() == page
    assert "leaves out" in project("report", "--set", "seed=9").err
    assert "There is no recommendation yet" in (project.runs / "report.html").read_text()
    assert not list((project.runs / "figures").iterdir())


def test_the_recommendation_in_words(project):
    project.solve(
        eoq_cost,
        "report",
        pareto={"thresholds": [8250]},
        optimize={"minimize": "mean(cost)", "subject_to": "std(cost) <= 8000"},
        code=3,
    )
    page = (project.runs / "report.html").read_text()
    assert "No decision meets the limits; the nearest is Q = 45,000" in page
    assert "The best that can be had is 8,213.3." in page
    assert "would lead to Q = 25,298. That breaks a limit" in page
    assert "costs 1,294 (1.5%) in average cost" in page


def test_sobol_indices_of_the_ishigami_function(project):
    uniform = {"dist": "uniform", "low": -np.pi, "high": np.pi}
    project.solve(
        lambda x, y, z: np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2,
        "fit",
        decisions={"x": {"low": -np.pi, "high": np.pi}},
        environment={"y": uniform, "z": uniform},
        design={"approach": 2, "points": 300},
    )
    project("report")
    found = project.table("sensitivity").set_index("_factor")[["_first", "_total"]]
    expected = pd.DataFrame(
        [[0.3139, 0.5576], [0.4424, 0.4424], [0, 0.2437]], found.index, found.columns
    )
    pd.testing.assert_frame_equal(found, expected, atol=0.015)


def test_numbers_for_a_reader():
    assert [number(v) for v in (38400.012, 0.95, -1234567.8, 0, 3e-9, None)] == [
        "38,400",
        "0.95",
        "-1,234,568",
        "0",
        "3e-09",
        "\N{EN DASH}",
    ]
    assert span(8.3661, 7.0527, 9.8298) == "7.1 to 9.8"
    assert span(8250, 8249.999, 8250.002) == "8,250 \N{PLUS-MINUS SIGN} 0.002"
