import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from programs import find, needs
from project import Project, eoq_cost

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
    )
    project.reports = True
    assert project("run").out.endswith("Report: runs/study/report.html\n")
    return project


@needs("chromium")
def test_the_page_in_a_browser(full, tmp_path):
    alone = shutil.copy(full.runs / "report.html", tmp_path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find("chromium"), args=["--disable-background-networking"]
        )
        page, requests, errors = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(f"file://{alone}")
        assert (requests, errors) == ([f"file://{alone}"], [])
        assert page.evaluate("window.hacked") is None
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.inner_text("#failures")
        assert page.inner_text("h2") == f"Choose Q = {number(full.optimum['Q'])}"
        keys = [
            "trade-off",
            "effects",
            "outcomes",
            "history",
            "drivers",
            "confirmation",
            "model",
            "search",
            "failures",
            "record",
        ]
        assert (
            page.eval_on_selector_all("nav a", "links => links.map(a => a.hash.slice(1))") == keys
        )
        assert all(page.is_visible(f"#{key} h2") for key in keys)
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        assert len(widths) == 9
        assert min(widths) > 0
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 380
        page.emulate_media(media="print")
        assert not page.is_visible("nav")
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 8


def test_the_figures_are_files_too_and_keep_text_as_text(full):
    embedded = re.findall(r"base64,([^\"]+)", (full.runs / "report.html").read_text())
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
