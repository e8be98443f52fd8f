"""The example simulators against theory and the published figures, and every shipped config."""

import numpy as np
import pandas as pd
import pytest
from programs import needs
from project import ROOT, call

from robustcli.examples import inventory, mm1, noisy_functions, production, supply_chain

CONFIGS = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


def means(simulate, count, *arguments, **keywords):
    return pd.DataFrame(simulate(*arguments, seed=seed, **keywords) for seed in range(count)).mean()


def test_experiment_1_agrees_with_table_1_and_balances_its_flows():
    table = pd.read_csv(ROOT / "configs" / "data" / "biles2007_table1.csv")
    gaps = [
        means(inventory.simulate, 60, row.s, row.S)["Total"] - row.Total
        for row in table.itertuples()
    ]
    assert np.mean(gaps) == pytest.approx(-2, abs=0.8)
    assert np.sqrt(np.mean(np.square(gaps))) == pytest.approx(2.5, abs=0.8)
    found = means(inventory.simulate, 600, inventory.OPTIMUM["s"], inventory.OPTIMUM["S"])
    assert found["Total"] == pytest.approx(inventory.OPTIMUM["Total"], abs=0.5)
    assert found["demanded"] == pytest.approx(120 * 10 * 2.5, rel=0.005)
    assert 61 + found["ordered"] - found["demanded"] == pytest.approx(found["left"])


def test_experiment_2_has_its_utilization_and_flow():
    found = means(production.simulate, 12, 55, 48)
    assert found[["busy", "throughput"]].tolist() == pytest.approx([0.8, 6], rel=0.005)
    assert found[["cost", "service"]].tolist() == pytest.approx([4.45, 0.926], rel=0.01)


def test_the_queue_has_its_mean_wait():
    rng = np.random.default_rng(0)
    assert np.mean([mm1.simulate(0.7, rng)["wait"] for _ in range(400)]) == pytest.approx(
        7 / 3, rel=0.03
    )


def test_the_noisy_functions_have_their_minima():
    rng = np.random.default_rng(0)
    found = [
        noisy_functions.branin(np.pi, 2.275, rng, 0),
        noisy_functions.camel(0.0898, -0.7126, rng, 0),
    ]
    assert found == pytest.approx(list(noisy_functions.MINIMA.values()), abs=1e-4)


def levels(*products):
    return {
        f"{s}_{p + 1}": v
        for p, own in enumerate(products)
        for s, v in zip(supply_chain.STOCKS, own, strict=True)
    }


def test_the_supply_chain_has_its_utilization_flow_and_pipeline():
    table_3 = levels((0, 22.2, 5.3, 14.0, 7.5), (0, 18.1, 24.5, 51.3, 44.8))
    found = means(supply_chain.simulate, 4, processing=(1, 2), **table_3)
    assert found[["busy1", "busy2", "delivered"]].tolist() == pytest.approx(
        [0.875, 0.875, 2], rel=0.01
    )
    assert found["cost"] == pytest.approx(490, rel=0.1)
    assert (
        means(supply_chain.simulate, 4, processing=(1, 2), priority=True, **table_3)["cost"]
        != found["cost"]
    )
    # With ample stock and instant machines, Little's law gives what is on the way: 25 / 3 periods
    # of demand before each raw stock and the store.
    ample = means(supply_chain.simulate, 4, processing=(1e-9,), **levels([1000] * 5))
    missing = 0.5 * 25 / 3 * (3 + 6 + 9)
    assert (ample["service"], 27_000 - ample["cost"]) == pytest.approx((1, missing), rel=0.01)


@pytest.mark.parametrize("name", CONFIGS)
def test_every_config_has_a_design(tmp_path, name):
    done = call("design", ROOT / "configs" / f"{name}.yaml", cwd=tmp_path)
    assert (done.code, done.err) == (0, "")


@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [
        ("eoq_cvar", {"Q": 27785, "cvar(cost, 0.95)": 104837}, 3e-4),
        ("queue", {"load": 0.75}, 0.03),
        ("inventory", {"mean(Total)": 118}, 0.03),
        pytest.param("beam_program", {"_feasible": True}, 0, marks=needs("awk")),
    ],
)
def test_configs_reach_the_optimum_that_they_state(tmp_path, name, expected, tolerance):
    done = call(
        "run", ROOT / "configs" / f"{name}.yaml", "--until", "optimize", "--json", cwd=tmp_path
    )
    found = done.json["stages"]["optimize"]["optimum"]
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=tolerance)
