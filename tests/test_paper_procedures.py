"""Dellino's procedures to the letter, against the paper's equations written out here."""

import numpy as np
import pandas as pd
import pytest
import yaml
from project import ROOT, eoq_cost
from scipy import stats


def letter(project, approach, **changes):
    config = yaml.safe_load((ROOT / "configs" / f"eoq_paper_approach{approach}.yaml").read_text())
    project.solve(eoq_cost, until="bootstrap", **config | changes)
    return project.table("simulations")


def test_approach_1_crosses_a_grid_with_an_lhs_and_takes_sample_moments(project):
    runs = letter(project, 1)
    np.testing.assert_allclose(runs["Q"].unique(), np.linspace(15000, 45000, 10))
    slices = (25 * stats.norm(8000, 800).cdf(runs["a"].unique())).astype(int)
    assert sorted(slices) == list(range(25))
    expected = runs.groupby("Q")["cost"].agg(["mean", "std", "var"])  # equations 8 and 9
    found = project.table("moments")[["mean(cost)", "std(cost)", "var(cost)"]]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_the_percentile_region_resamples_whole_scenarios(project):
    demands = letter(project, 1, bootstrap={"method": "percentile", "resamples": 4000})[
        "a"
    ].unique()
    resampled = np.random.default_rng(0).choice(demands, (40000, 25))
    costs = eoq_cost(project.optimum["Q"], resampled)
    region = project.table("bootstrap").query("_solution == 'optimum'").set_index("_statistic")
    for name, values in {"mean(cost)": costs.mean(1), "std(cost)": costs.std(1, ddof=1)}.items():
        ends = np.quantile(values, [0.025, 0.975])
        found = region.loc[name, ["_lower", "_upper"]].to_numpy(float)
        np.testing.assert_allclose(found, ends, atol=0.04 * np.ptp(ends))
    violation = (costs.std(1, ddof=1) > 8250).mean()
    assert region.loc["std(cost)", "_violation"] == pytest.approx(violation, abs=0.03)

    # Whole columns move all decisions together, so one resample's stds are in exact proportion.
    draws = project.table("bootstrap_draws").query(
        "_solution == 'frontier' and _statistic == 'std(cost)'"
    )
    by_threshold = draws.pivot(index="_resample", columns="_threshold", values="_value")
    assert by_threshold.corr().to_numpy().min() > 0.999999


def test_approach_2_has_two_levels_over_three_standard_deviations(project):
    runs = letter(project, 2)
    assert (runs["a"].min(), runs["a"].max()) == pytest.approx((5600, 10400), abs=20)
    sizes = project.table("validation").groupby("_model").size()
    assert sizes.to_dict() == {"cost": 250, "mean(cost)": 25, "std(cost)": 25}
    moments = project.table("moments")
    # Equations 19 and 20 over one sample of demands, whatever its own mean and std came to be.
    slope = 12000 / moments["Q"] + 10
    sample = pd.DataFrame(
        {
            "mean": (moments["mean(cost)"] - 0.15 * moments["Q"]) / slope,
            "std": moments["std(cost)"] / slope,
        }
    )
    assert (sample.std() < 0.01).all()
    assert sample["mean"][0] == pytest.approx(8000, abs=15)
    assert 0.1 < abs(sample["std"][0] - 800) < 40
