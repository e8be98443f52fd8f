"""A design that would not fit in memory is refused before it is made."""

import re
import resource
import sys

import pytest

from robustcli.execution.memory import room_in_cgroups
from robustcli.runs import capacity


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_the_largest_design_is_refused_under_a_cap(project):
    project.configure(design={"points": 10_000, "scenarios": 1000})
    cap = 4_000_000_000
    process = project.start(
        "run", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    )
    message = process.communicate()[1]
    assert process.returncode == 2
    assert re.search(r"study.yaml:\d+: design: 10,000,000 runs need .* runs would fit", message)
    assert not (project.runs / "design.parquet").exists()


def test_a_design_from_a_larger_machine_is_refused_and_the_advice_holds(project, monkeypatch):
    project.configure(design={"points": 1000, "scenarios": 100})
    project("design")
    monkeypatch.setattr(capacity, "available", lambda: (180_000_000, "here"))
    assert "runs would fit" in project("check", code=2).err
    fitting = re.search(r"about (\d+),000 runs would", project("simulate", code=2).err)[1]
    assert project.calls == 0
    assert project("design", "--set", f"design.scenarios={fitting}").code == 0


@pytest.mark.parametrize(
    ("line", "root", "cap", "use", "cached"),
    [
        ("0::", "", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_active_file",
        ),
    ],
)
def test_the_cap_of_a_group_above_counts(tmp_path, line, root, cap, use, cached):
    (tmp_path / "cgroup").write_text(f"3:cpu:/job\n{line}/job/step\n")
    for group, most in (("job", "4000"), ("job/step", "max")):
        (folder := tmp_path / root / group).mkdir(parents=True)
        for name, text in ((cap, most), (use, "1500"), ("memory.stat", f"anon 9\n{cached} 200\n")):
            (folder / name).write_text(text)
    assert list(room_in_cgroups(tmp_path / "cgroup", tmp_path)) == [2700]
