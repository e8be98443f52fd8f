"""The examples of `init` that run a real program, each against a truth of its own."""

import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from programs import needs
from project import call


class Example:
    def __init__(self, folder, name):
        self.folder, self.started = folder, call("init", name, cwd=folder).out

    def run(self, budget, until, *options):
        words = "run", "study.yaml", "--json", "--until", until, "--set", f"budget={budget}"
        done = call(*words, *options, cwd=self.folder)
        assert done.code == 0, done.err
        return done.json["stages"]

    @property
    def runs(self):
        return pd.read_parquet(self.folder / "runs" / "study" / "simulations.parquet")


@needs("ngspice")
def test_the_filter_has_the_gains_of_its_transfer_function(tmp_path):
    (example := Example(tmp_path, "filter")).run(16, "simulate")
    runs = example.runs

    def decibels(hertz):
        s, gain = 2j * np.pi * hertz, 1
        for stage, resistor in enumerate(["R_first", "R_second"], 1):
            a, b = (1e3 * runs[resistor] * (1 + runs[f"off{2 * stage - at}"]) for at in (1, 0))
            parts = f"C_feedback{stage}", f"C_ground{stage}"
            feedback, ground = (1e-9 * (runs[name] + runs[f"error({name})"]) for name in parts)
            gain /= 1 + s * ground * (a + b) + s**2 * a * b * feedback * ground
        return 20 * np.log10(np.abs(gain.to_numpy()))

    assert runs["passed"].to_numpy() == pytest.approx(decibels(1000), abs=1e-3)
    assert runs["stopped"].to_numpy() == pytest.approx(decibels(3000), abs=1e-3)
    peaks = np.max([decibels(hertz) for hertz in range(10, 3001, 10)], axis=0)
    assert runs["ripple"].to_numpy() == pytest.approx(peaks, abs=1e-3)


@needs("ccx")
def test_the_bracket_bends_as_a_beam_and_steel_is_cheapest(tmp_path):
    example = Example(tmp_path, "bracket")
    limit = "optimize.subject_to=[mean(deflection) <= 12]"
    found = example.run(50, "optimize", "--set", limit)["optimize"]["optimum"]
    runs = example.runs
    young = runs["material"].map({"aluminium": 7e4, "steel": 2.1e5, "titanium": 1.14e5})
    loads = np.hypot(runs["down"] / runs["height"] ** 2, runs["sideways"] / runs["width"] ** 2)
    theory = 4e9 * loads / (young * runs["stiffness_ratio"] * runs["width"] * runs["height"])
    # Euler and Bernoulli leave out shear and the stiffening at the clamp.
    assert runs["deflection"].to_numpy() == pytest.approx(theory.to_numpy(), rel=0.02)
    assert found["material"] == "steel"


def test_the_heater_has_its_integral_error_and_a_settling_time_makes_no_run(tmp_path):
    example = Example(tmp_path, "heater")
    assert "First, in that folder: pythonfmu build -f heater.py" in example.started
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "heater.py"]
    subprocess.run(build, cwd=tmp_path, check=True)
    example.run(30, "simulate")
    # The reset sums the error, so with no overshoot and no saturation its integral is known.
    calm = example.runs.query("overshoot < 1 and reset_time < 20 * proportional * power")
    expected = calm["reset_time"] / (calm["proportional"] * calm["power"])
    assert len(calm)
    assert calm["error"].to_numpy() == pytest.approx(expected.to_numpy(), rel=0.05)
    more = "outputs.settled=settling(temperature, time, 0, 9)"
    assert example.run(30, "simulate", "--set", more)["simulate"]["made"] == 0
    assert (example.runs["settled"] == 0).all()


def test_the_clinic_has_the_cost_of_its_queueing_formula(tmp_path):
    (example := Example(tmp_path, "clinic")).run(8, "simulate")
    assert set(example.runs["order"]) == {"first come", "shortest first", "longest first"}
    simulate = runpy.run_path(str(tmp_path / "clinic.py"))["simulate"]
    costs = [simulate(5, 4, "first come", 2000, np.random.default_rng(s))["cost"] for s in range(9)]
    states = np.cumprod([1, *(4 / np.minimum(np.arange(1, 10), 5))])  # of M/M/5/9
    states /= states.sum()
    truth = 60 * 5 + 2 * 4 + 25 * states[5:] @ np.arange(5) + 12 * 90 * states[-1]
    assert np.mean(costs) == pytest.approx(truth, abs=4 * np.std(costs, ddof=1) / 3)
