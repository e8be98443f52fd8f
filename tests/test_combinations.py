"""A seeded walk through the options: each study is refused by `check`, or gives a sound answer."""

import itertools
import os

import numpy as np
import pytest
from scipy import special

OPTIONS = {
    "approach": [1, 2],
    "metamodel": ["kriging", "rsm", "lssvm"],
    "statistic": [
        "mean(y) + std(y)",
        "var(y) + mean(y)",
        "quantile(y, 0.9)",
        "cvar(y, 0.9)",
        "0 - prob(y <= 2.5)",
        "worst(y)",
        "worst_mean(y)",
        "worst_quantile(y, 0.7)",
    ],
    "environment": ["none", "named", "correlated", "poisson", "values", "data", "mixed", "error"],
    "noise": ["none", "single", "replicated", "included"],
    "integer": [False, True],
    "further": ["nothing", "refine", "confirm", "frontier"],
}
NORMAL, VALUES = (
    {"dist": "normal", "mean": 1, "std": 0.2},
    {"values": [0.7, 1, 1.3], "counts": [10, 20, 10]},
)
ENVIRONMENTS = {
    "named": {"a": {"dist": "gamma", "shape": 25, "scale": 0.04}},
    "correlated": {"a": NORMAL, "b": {"dist": "uniform", "low": 0.7, "high": 1.3}},
    "poisson": {"a": {"dist": "poisson", "mean": 1, "high": 3}},
    "values": {"a": VALUES},
    "data": {"a": {"data": "history.csv"}, "b": {"data": "history.csv"}},
    "mixed": {"a": VALUES, "b": NORMAL},
}


def true_ranges(study, x, rows, slack):
    """Each statistic at x, by a large sample of the environment, if results are off by `slack`."""
    kind, rng, count = study["environment"], np.random.default_rng(0), 40_000
    z, other, noise = rng.standard_normal((3, count))
    listed, masses = np.resize([0.7, 1, 1, 1.3], count), np.array([6, 6, 3, 1])
    tie = 2 * np.sin(np.pi * 0.5 / 6)  # of normal scores, for a rank correlation of 0.5
    uniform = 0.7 + 0.6 * special.ndtr(tie * z + np.sqrt(1 - tie**2) * other)
    a, b, highest = {
        "named": (rng.gamma(25, 0.04, count), 1, [0.04 * special.gammaincinv(25, 0.99865), 1]),
        "correlated": (1 + 0.2 * z, uniform, [1.6, 1.3]),
        "poisson": (np.resize(np.repeat(range(4), masses), count), 1, [3, 1]),
        "values": (listed, 1, [1.3, 1]),
        "data": (*np.resize(rows, (count, 2)).T, rows.max(axis=0)),
        "mixed": (listed, 1 + 0.2 * z, [1.3, 1.6]),
    }.get(kind, (np.ones(count), 1, [1, 1]))
    error = 0.2 * (kind == "error")
    average = 2 + 0.1 * (x + error * z - 6) ** 2 + 0.3 * a + 0.1 * b
    y = average + 0.05 * noise * (study["noise"] == "included")
    worst = 2 + 0.1 * (abs(x - 6) + 3 * error) ** 2 + np.dot([0.3, 0.1], highest)
    off = np.array([-slack, slack])
    return {
        "mean": y.mean() + off,
        "std": y.std() + off,
        "var": (y.std() + off).clip(0) ** 2,
        "quantile": np.quantile(y, 0.9) + off,
        "cvar": np.sort(y)[-count // 10 :].mean() + off,
        "prob": [(y <= 2.5 + each).mean() for each in off],
        "worst": worst + off,
        # These two lie between the plain statistic and the worst case.
        "worst_mean": np.add([y.mean(), worst], off),
        "worst_quantile": np.add([np.quantile(y, 0.7), worst], off),
    }


def walk(count, seed=0):
    """Each step takes, of some random studies, the one with the most new pairs of options."""
    rng, seen = np.random.default_rng(seed), set()
    for _ in range(count):
        tries = [
            tuple((key, own[rng.integers(len(own))]) for key, own in OPTIONS.items())
            for _ in range(200)
        ]
        best = max(tries, key=lambda study: len(set(itertools.combinations(study, 2)) - seen))
        seen.update(itertools.combinations(best, 2))
        yield dict(best)


@pytest.mark.parametrize(
    "study",
    list(walk(int(os.environ.get("COMBINATIONS", 8)))),
    ids=lambda study: "-".join(map(str, study.values())),
)
def test_a_combination(project, study):
    noise, kind = study["noise"], study["environment"]
    random = (", rng=None", " + 0.05 * rng.normal()") if noise != "none" else ("", "")
    formula = f"2 + 0.1 * (x - 6) ** 2 + 0.3 * a + 0.1 * b{random[1]}"
    project.write("sim.py", f"def simulate(x, a=1, b=1{random[0]}):\n    return {formula}")
    rows = np.random.default_rng(0).normal(1, 0.2, (40, 2))
    project.write("history.csv", "a,b\n" + "\n".join(f"{a},{b}" for a, b in rows))
    decision = {"low": 0, "high": 10, "type": "integer" if study["integer"] else "continuous"}
    optimize = {
        "minimize": study["statistic"],
        "randomness": "include" if noise == "included" else "average",
    }
    project.configure(
        decisions={"x": decision | ({"error": NORMAL | {"mean": 0}} if kind == "error" else {})},
        environment=ENVIRONMENTS.get(kind),
        correlation=[["a", "b", 0.5]] if kind == "correlated" else None,
        simulator={"python": "sim.py:simulate"},
        outputs=["y"],
        design={
            "approach": study["approach"],
            "replications": 3 if noise in ("replicated", "included") else 1,
        },
        fit={"metamodel": study["metamodel"]},
        optimize=optimize | {"subject_to": ["mean(y) <= 4"] * (study["further"] == "frontier")},
        pareto={"thresholds": 2},
        bootstrap={"resamples": 50},
        refine={"budget": 6, "batch": 3} if study["further"] == "refine" else None,
        confirm={"runs": 5} if study["further"] == "confirm" else None,
    )
    if study["statistic"].startswith("worst_") and kind not in ("values", "data", "mixed"):
        assert "needs a history" in project("check", code=2).err
        return
    project("run", "--until", os.environ.get("COMBINATIONS_UNTIL", "confirm"))
    # A probability of 1 is reached over a stretch, whose ends are within 1.1 of the best.
    assert project.optimum["x"] == pytest.approx(
        6, abs=1.1 if "prob" in study["statistic"] else 0.5
    )
    # Noise that all points share passes for signal, so allow 3.5 of its standard errors. Without
    # noise, allow as many for the sample that gives the truth.
    replications = project.config["design"]["replications"]
    slack = 3.5 * (0.3 / 40_000**0.5 if noise == "none" else 0.05 / replications**0.5)
    for row in project.table("bootstrap").to_dict("records"):
        low, high = true_ranges(study, row["x"], rows, slack)[row["_statistic"].split("(")[0]]
        assert row["_lower"] <= high, row
        assert low <= row["_upper"], row
