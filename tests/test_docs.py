import re
import shlex

import pytest
from project import ROOT, call

from robustcli.config.base import Section
from robustcli.config.schema import Config

README = (ROOT / "README.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def test_the_readme_runs_as_written_and_shows_real_output(tmp_path):
    (tmp_path / "eoq.py").write_text(blocks("python")[0])
    (tmp_path / "study.yaml").write_text(blocks("yaml")[0])
    commands = [shlex.split(line)[1:] for line in blocks("sh")[1].splitlines()]
    results = [call(*words, cwd=tmp_path) for words in commands]
    assert [done.code for done in results] == [0, 0, 0]
    assert "simulate: up to date" in results[2].err

    shown = blocks("text")[0].split()
    printed = results[1].out[results[1].out.index("Optimum:") :].split()
    for expected, found in zip(shown, printed, strict=False):
        assert expected == found or float(found) == pytest.approx(float(expected), rel=1e-4)


def test_every_config_key_is_in_the_reference():
    def keys(section):
        return {*section.model_fields, *(k for sub in section.__subclasses__() for k in keys(sub))}

    words = set(re.findall(r"\w+", (ROOT / "docs" / "config.md").read_text()))
    assert set(Config.model_fields) <= keys(Section) <= words
