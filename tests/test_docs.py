import re
import shlex

import pytest
import yaml
from project import ROOT, call

from robustcli.config.base import Section
from robustcli.config.load import load_study
from robustcli.config.schema import Config

README = (ROOT / "README.md").read_text()


def blocks(language, text=README):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_readme_runs_as_written_and_shows_real_output(tmp_path):
    (tmp_path / "eoq.py").write_text(blocks("python")[0])
    (tmp_path / "study.yaml").write_text(blocks("yaml")[0])
    commands = [shlex.split(line)[1:] for line in "".join(blocks("sh")[1:]).splitlines()]
    results = [call(*words, cwd=tmp_path) for words in commands]
    assert [done.code for done in results] == [0, 0, 0]
    assert "that are made already" in results[2].out

    # The last digits of a search, and so the widths of its intervals, may differ between machines.
    number = r"[-+]?\d[\d.e-]*\d|\d"
    shown, printed = blocks("text")[0], results[0].out
    assert re.sub(number, "", shown).split() == re.sub(number, "", printed).split()
    first = ([float(each) for each in re.findall(number, text)[:4]] for text in (shown, printed))
    assert next(first) == pytest.approx(next(first), rel=1e-3)


def test_every_config_key_is_in_the_reference():
    def keys(section):
        return {*section.model_fields, *(k for sub in section.__subclasses__() for k in keys(sub))}

    words = set(re.findall(r"\w+", (ROOT / "docs" / "config.md").read_text()))
    assert set(Config.model_fields) <= keys(Section) <= words


def test_the_tutorial_runs_as_written(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    (tmp_path / "tank.py").write_text(blocks("python", text)[0])
    (tmp_path / "study.yaml").write_text(blocks("yaml", text)[0])
    results = [call(*shlex.split(line)[1:], cwd=tmp_path) for line in blocks("sh", text)]
    assert [(done.code, "warning" in done.err) for done in results] == [(0, False)] * 5
    assert "simulate: up to date" in results[2].err
    assert "unclear" in results[3].out


@pytest.mark.parametrize("page", ["simulators", "statistics", "deciding"])
def test_the_fragments_of_configs_are_valid(tmp_path, page):
    base = yaml.safe_load(blocks("yaml")[0]) | {"outputs": ["cost", "delay"]}
    for block in blocks("yaml", (ROOT / "docs" / f"{page}.md").read_text()):
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(base | yaml.safe_load(block)))
        assert load_study(tmp_path / "study.yaml").problem.statistics


def test_the_commands_for_runs_made_elsewhere(project):
    lines = blocks("sh", (ROOT / "docs" / "simulators.md").read_text())[0].splitlines()
    project.write("results.csv", "_run,cost\n0,5")
    assert [call(*shlex.split(line)[1:], cwd=project.folder).code for line in lines] == [0, 0, 0]


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            if target.startswith("https://"):
                continue
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert not anchor or anchor in slugs, (page, anchor)
