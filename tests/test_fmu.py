"""FMUs that are compiled here, and one from pythonfmu, against their exact solutions."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy import platform, platform_tuple, sharedLibraryExtension
from programs import needs
from project import ROOT

pytestmark = needs("gcc")

VARIABLES = [
    ("x", "Real", 'causality="output" initial="exact"', 'start="0"'),
    ("der(x)", "Real", 'causality="local"', 'derivative="{state}"'),
    ("plant.gain", "Real", 'causality="parameter" variability="fixed"', 'start="1"'),
    ("tau", "Real", 'causality="parameter" variability="fixed"', 'start="1"'),
    ("fault", "Integer", 'causality="parameter" variability="fixed"', 'start="0"'),
]
OUTPUTS = {"end": "last(x)", "area": "integral(x, time)", "steepest": "max(`der(x)`) * tau"}


def description(version, interface):
    lines = []
    for at, (name, kind, role, value) in enumerate(VARIABLES):
        head, value = f'name="{name}" valueReference="{at}" {role}', value.format(state=3 - version)
        if version == 2:
            lines.append(f"<ScalarVariable {head}><{kind} {value}/></ScalarVariable>")
        else:
            lines.append(f"<{'Float64' if kind == 'Real' else 'Int32'} {head} {value}/>")
    token, structure = {
        2: ("guid", '<Derivatives><Unknown index="2"/></Derivatives>'),
        3: ("instantiationToken", '<ContinuousStateDerivative valueReference="1"/>'),
    }[version]
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="lag" {token}="lag">'
        f'<{interface} modelIdentifier="lag"/><ModelVariables>{"".join(lines)}</ModelVariables>'
        f"<ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    found = {version: tmp_path_factory.mktemp("fmi") / "lag" for version in (2, 3)}
    for version, library in found.items():
        # FMPy asks for every function of the standard; those that lag.c lacks report an error.
        header = Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h"
        names = set(re.findall(r"#define (fmi\w+) +fmi.FullName", header.read_text()))
        rest = library.with_name("rest.c")
        rest.write_text("".join(f"__attribute__((weak)) int {n}() {{return 3;}}\n" for n in names))
        sources = ROOT / "tests" / "data" / "lag.c", rest
        words = ["gcc", "-shared", "-fPIC", f"-DFMI={version}", *sources, "-o", library, "-lm"]
        subprocess.run(words, check=True)
    return found


@pytest.fixture
def lag(project, libraries):
    def prepare(version=2, interface="CoSimulation", **options):
        with zipfile.ZipFile(project.folder / "lag.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", description(version, interface))
            folder = platform if version == 2 else platform_tuple
            archive.write(libraries[version], f"binaries/{folder}/lag{sharedLibraryExtension}")
        simulator = {"fmu": "lag.fmu", "stop_time": 4, "output_interval": 0.02}
        project.configure(
            decisions={"k": {"low": 1, "high": 2}},
            environment=None,
            simulator=simulator | {"inputs": {"plant.gain": "k", "tau": "k / 2"}} | options,
            outputs=OUTPUTS,
            design={"points": 3},
            optimize={"minimize": "area"},
        )
        return project

    return prepare


@pytest.mark.parametrize("interface", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_each_interface_gives_the_exact_solution(lag, version, interface):
    project = lag(version, interface)
    project("run", "--until", "simulate")
    runs = project.table("simulations")
    k, decay = runs["k"].to_numpy(), np.exp(-8 / runs["k"].to_numpy())
    exact = np.column_stack([k * (1 - decay), k * (4 - k / 2 * (1 - decay)), k])
    np.testing.assert_allclose(runs[list(OUTPUTS)], exact, rtol=1e-3)
    assert not list((project.runs / "work").iterdir())


@pytest.mark.parametrize(
    ("version", "fault", "cause"),
    [(2, 1, "signal 11"), (2, 2, "timeout of 1 s"), (3, 3, "gain past 1"), (2, 4, "discards")],
)
def test_a_fault_fails_one_run(lag, version, fault, cause):
    timeout = {"timeout": 1} if fault == 2 else {}
    project = lag(version, parameters={"fault": fault}, on_failure="skip", **timeout)
    project("run", "--until", "simulate")
    runs = project.table("simulations")
    assert (runs["_status"] == "ok").tolist() == [True, True, False]
    assert cause in runs["_error"][2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("decisions.gain={low: 1, high: 2}", 'nothing else uses it; did you mean "plant.gain"'),
        ("outputs.end=last(xx)", 'no variable "xx" that holds numbers; did you mean "x"'),
        ("outputs=[area, x]", 'no variable "area"'),
        ("outputs.end=2 * x", '"x" is a series; reduce it'),
        ("simulator.parameters.fault=0.5", "takes a whole number, and is given 0.5"),
        ("simulator.stop_time=null", "is required, as lag.fmu has none"),
        ("simulator.fmu=study.yaml", "study.yaml is no readable FMU"),
        ("simulator.fmu=other.fmu", "there is no file"),
    ],
)
def test_a_wrong_name_is_found_before_any_run(lag, change, cause):
    assert cause in lag()("check", "--set", change, code=2).err


TANK = """\
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real, String


class Tank(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.inflow, self.shape, self.level = 1.0, "wide", 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        self.register_variable(Real("inflow", **fixed))
        self.register_variable(String("shape", **fixed))
        self.register_variable(Real("level", causality=Fmi2Causality.output))

    def do_step(self, time, size):
        self.level += size * self.inflow / {"wide": 2, "narrow": 1}[self.shape]
        return True
"""


def test_a_python_fmu_with_a_category_and_a_later_formula_under_a_budget(project):
    project.write("tank.py", TANK)
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "tank.py"]
    subprocess.run(build, cwd=project.folder, check=True)
    project.configure(
        budget=8,
        decisions={"inflow": {"low": 1, "high": 2}, "shape": {"values": ["wide", "narrow"]}},
        environment=None,
        simulator={"fmu": "Tank.fmu", "stop_time": 10, "output_interval": 0.5},
        outputs={"full": "last(level)"},
        design={"points": 8},
        optimize={"minimize": "full"},
    )
    trial = project("check", "--trial", "--json").json["trial"]
    assert trial["results"] == {"inflow": 1, "time": 21, "level": 21}
    project("run", "--until", "simulate")
    later = ["--set", "outputs.settled=settling(level, time, 3, 99)"]
    stages = project("run", "--until", "simulate", "--json", *later).json["stages"]
    assert stages["simulate"]["made"] == 0
    runs = project.table("simulations")
    rate = runs["inflow"] / runs["shape"].map({"wide": 2, "narrow": 1})
    assert len(runs) == 8
    np.testing.assert_allclose(runs[["full", "settled"]], np.column_stack([10 * rate, 3 / rate]))
