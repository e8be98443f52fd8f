"""Long histories and their rare extremes, against sums over all their rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from robustcli.estimators.quadrature import Quadrature
from robustcli.sampling.dense import QuadratureRule
from robustcli.sampling.dependent import DependentEnvironment
from robustcli.sampling.distributions import FAMILIES
from robustcli.sampling.history import History
from robustcli.sampling.weighted import Scenarios
from robustcli.store.tables import read_table


def _data(law, rows, columns):
    rng = np.random.default_rng([rows, columns])
    if law == "lognormal":
        return rng.lognormal(0, 1.5, (rows, columns))
    if law == "student":
        return rng.standard_t(2.5, (rows, columns))
    data = rng.random((rows, columns)) if law == "uniform" else rng.normal(3, 1, (rows, columns))
    if law == "spikes":
        data[0, 0], data[1, -1] = 8 * np.sqrt(rows), -6 * np.sqrt(rows)
    return data


def _environment(data, drawn=0):
    history = History.of_data(tuple(range(data.shape[1])), data, None)
    factors = [*map(history.marginal, history.columns), *[FAMILIES["normal"](0.0, 1.0)] * drawn]
    return DependentEnvironment(tuple(factors), (history,))


def _cvar(values, weights, level):
    order = np.argsort(-values)
    return (
        np.diff(np.cumsum(weights[order]).clip(0, 1 - level), prepend=0)
        @ values[order]
        / (1 - level)
    )


@pytest.mark.parametrize("approach", [1, 2])
def test_one_extreme_among_twenty_rows_counts(project, approach):
    demand = np.append(np.random.default_rng(0).normal(100, 8, 19).round(), 1000)
    project.write("sim.py", "def simulate(x, d):\n    return (x - d) ** 2\n")
    pd.DataFrame({"d": demand}).to_csv(project.folder / "history.csv", index=False)
    project.configure(
        decisions={"x": {"low": 0, "high": 200}},
        environment={"d": {"data": "history.csv"}},
        simulator={"python": "sim.py:simulate"},
        design={"approach": approach},
        optimize={"minimize": "mean(cost)"},
    )
    project("run", "--until", "optimize")
    best = project.table("optimum").iloc[0]
    assert best["x"] == pytest.approx(demand.mean(), rel=1e-3)
    assert best["mean(cost)"] == pytest.approx(demand.var(), rel=1e-3)


def test_a_heavy_tail_beside_a_named_distribution(project):
    loads = _data("lognormal", 2000, 1)[:, 0]
    project.write("sim.py", "def simulate(x, a, z):\n    return (x - a) ** 2 * (1 + z / 10) + z\n")
    pd.DataFrame({"a": loads}).to_csv(project.folder / "history.csv", index=False)
    project.configure(
        decisions={"x": {"low": 0, "high": 6}},
        environment={"a": {"data": "history.csv"}, "z": {"dist": "normal", "mean": 0, "std": 1}},
        simulator={"python": "sim.py:simulate", "vectorized": True},
        design={"points": 5},
        optimize={"minimize": "mean(cost)"},
    )
    project("run", "--until", "optimize")
    squares = (project.optimum["x"] - loads) ** 2
    variance = squares.var() + np.mean((squares / 10 + 1) ** 2)
    assert project.optimum["mean(cost)"] == pytest.approx(loads.var(), rel=0.01)
    assert project.optimum["std(cost)"] == pytest.approx(np.sqrt(variance), rel=0.01)


@pytest.mark.parametrize("drawn", [0, 1])
@pytest.mark.parametrize(("rows", "columns"), [(20, 1), (40, 2), (3000, 3)])
def test_designs_run_the_extremes_of_both_tails(rows, columns, drawn):
    data, rng = _data("spikes", rows, columns), np.random.default_rng(0)
    environment = _environment(data, drawn)
    for count in (environment.usual_count(25), 12):
        scenarios = environment.scenarios("auto", count, rng)
        assert len(scenarios) <= count
        for extreme in data[:2]:
            is_it = (scenarios.values[:, :columns] == extreme).all(axis=1)
            assert scenarios.weights[is_it].sum() == pytest.approx(1 / rows)
    joint = environment.spread(rng.random((30, len(environment))))[0][:, :columns]
    assert all((joint == extreme).all(axis=1).any() for extreme in data[:2])
    assert len(np.unique(joint, axis=0)) >= 8  # the ordinary rows are not crowded out


def test_extremes_do_not_mask_each_other():
    data = _data("normal", 20, 1)
    data[:3, 0] = 1000, 1001, 200
    rows, weights = History.of_data((0,), data, None).representatives(7)
    assert weights[rows[:, 0] >= 1000].sum() == pytest.approx(0.1)
    assert weights[rows[:, 0] == 200].sum() == pytest.approx(0.05)


@pytest.mark.parametrize("law", ["normal", "uniform"])
@pytest.mark.parametrize("rows", [300, 10_000])
def test_a_history_without_extremes_has_a_scenario_in_the_middle_of_each_cell(law, rows):
    data = _data(law, rows, 1)
    environment = _environment(data)
    found = environment.scenarios("auto", environment.usual_count(25), np.random.default_rng(0))
    cells = pd.Series(np.sort(data[:, 0])).groupby(environment.histories[0].cells)
    middles = [own[(own - own.mean()).abs().idxmin()] for _, own in cells]
    assert found.values[:, 0].tolist() == middles


@pytest.mark.parametrize(
    ("law", "rows", "columns", "drawn"),
    [
        ("spikes", 100, 2, 1),
        ("spikes", 30_000, 3, 0),
        ("lognormal", 30_000, 1, 1),
        ("student", 30_000, 2, 0),
    ],
)
def test_rules_give_the_extremes_their_weights(law, rows, columns, drawn):
    data = _data(law, rows, columns)
    environment = _environment(data, drawn)
    quadrature, history = Quadrature(environment), environment.histories[0]
    truth, even = (data**2).sum(axis=1), np.full(rows, 1 / rows)

    def output(conditions):
        return (environment.box.extended(conditions)[:, :columns] ** 2).sum(axis=1)

    integration = environment.integration(np.random.default_rng(0))
    dense = (quadrature.dense.scenarios, quadrature.noisy.scenarios)
    for rule in (integration.fine, integration.coarse, *dense):
        values = output(rule.values)
        assert rule.weights @ values == pytest.approx(truth.mean(), rel=0.02)
        assert rule.weights @ values**2 == pytest.approx((truth**2).mean(), rel=0.02)
    for rule in dense:
        for level in (0.9, 0.99, 0.9999):
            found = _cvar(output(rule.values), rule.weights, level)
            assert found == pytest.approx(_cvar(truth, even, level), rel=0.02)

    cells, observed = quadrature.cells, np.bincount(history.cells, history.weights)
    by_cell = np.bincount(history.cells, history.weights * (history.rows**2).sum(axis=1)) / observed
    assert cells.observed == pytest.approx(observed)
    assert cells.averages(output(cells.conditions)).max() == pytest.approx(by_cell.max(), rel=0.03)


def test_a_rare_listed_value_keeps_its_probability_beside_other_factors():
    chances = np.array([0.6, 1e-6, 0, 0.4 - 1e-6])
    listed = [History.of_values(at, np.arange(4.0), chances, 0) for at in range(2)]
    factors = (*(each.marginal(0) for each in listed), FAMILIES["normal"](0.0, 1.0))
    rule = Quadrature(DependentEnvironment(factors, tuple(listed))).dense
    for rows in rule.history_rows.T:
        assert np.bincount(rows, rule.scenarios.weights) == pytest.approx(chances, rel=1e-6)


@pytest.mark.parametrize(("law", "columns"), [("normal", 1), ("normal", 3), ("lognormal", 1)])
def test_the_bootstrap_of_a_long_history_has_the_error_of_all_its_rows(law, columns):
    data = _data(law, 40_000, columns)
    quadrature = Quadrature(_environment(data))
    values = quadrature.environment.box.extended(quadrature.dense.scenarios.values)[:, -1]
    weights = quadrature.resampled_weights(quadrature.dense, 600, np.random.default_rng(0))
    assert (weights @ values).std() == pytest.approx(data[:, -1].std() / 200, rel=0.1)


def test_the_bootstrap_takes_a_rule_that_crowds_into_a_tail():
    data = _data("normal", 40_000, 1)
    environment = _environment(data)
    shift = np.repeat([0.0, 3.0], 1000)
    scores = (special.ndtri((np.arange(2000) % 1000 + 0.5) / 1000) + shift)[:, None]
    weights = 1 / (1 + np.exp(3 * scores[:, 0] - 4.5))
    scenarios = Scenarios(environment.at_scores(scores), weights / weights.sum())
    rule = QuadratureRule(scenarios, False, environment.history_rows(scores), np.zeros(2000))
    drawn = Quadrature(environment).resampled_weights(rule, 600, np.random.default_rng(0))
    beyond = scenarios.values[:, 0] > np.quantile(data, 0.999)
    assert (drawn @ beyond).std() == pytest.approx(np.sqrt(0.001 / 40_000), rel=0.12)


def test_a_history_that_is_rewritten_is_read_again(project):
    project.configure(environment={"a": {"data": "history.csv"}})
    for first in (1000, 2000):
        project.write("history.csv", "\n".join(["a", *map(str, range(first, first + 20))]))
        project("design")
        assert project.table("design")["a"].between(first, first + 20).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1.234,1\n-2e3,2\n", [1.234, -2000]),
        ("a;b\n1,234;0,5\n2,500E+05;2\n", [1.234, 250_000]),
        ("a;b\n1,234;0,5\n2,500E+05;2\n\n;\nTotal;2,5\n", [1.234, 250_000]),
        ("a;b\n1.234;1.000.000\n2.500;2\n", [1234, 2500]),
        ("a,b\n1,2\na,b\n3,4\n", [1, 3]),
    ],
)
def test_a_column_read_at_once_keeps_the_notation_of_its_table(tmp_path, text, expected):
    (tmp_path / "table.csv").write_text(text)
    assert read_table(tmp_path / "table.csv", ["a", "b"]).numbers("a").tolist() == expected
