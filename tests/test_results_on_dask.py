"""Results come home from Dask's workers, so that reading them anew costs no runs."""

from test_dask import cluster as cluster
from test_dask import dask as dask
from test_results import simulate
from test_steps import chain as chain


def test_a_new_formula_and_a_new_pattern_cost_no_runs(chain, cluster):
    on_dask = cluster[0][1]
    chain.write("mesh.sh", f'#!/bin/sh\necho >> "{chain.folder}/calls.log"\necho "$1" > mesh')
    simulate(chain, on_dask)
    simulate(chain, on_dask, "outputs.area=max(stress) + last(y)")
    assert chain.table("simulations")["area"].tolist() == [12, 14, 16]
    simulate(
        chain,
        on_dask,
        "simulator.results.file=[parts/*.txt, stdout.log]",
        r"simulator.results.patterns.mass=MASS (\S+)",
        "outputs.area=mass",
    )
    assert chain.table("simulations")["area"].tolist() == [2, 4, 6]
    assert chain.calls == 3

    chain.write("ramp.py", "def f(x):\n    return {'y': [x, 2 * x]}")
    chain.configure(simulator={"python": "ramp.py:f"}, outputs={"area": "last(y)"})
    simulate(chain, on_dask)
    assert chain("check", "--json", "--set", "outputs.area=sum(y)").json["to_make"] == 0
