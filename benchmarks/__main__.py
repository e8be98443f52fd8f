"""Usage: python -m benchmarks [NAME ...], which prints the tables of docs/benchmarks.md."""

import importlib
import os
import sys

NAMES = (
    "fits",
    "speed",
    "runs",
    "kills",
    "cluster",
    "coverage",
    "risk",
    "noise",
    "sequential",
    "limits",
    "choices",
    "rare",
    "hard",
    "budget",
    "robust_search",
    "frontiers",
    "supply_chain",
    "examples",
)

# One thread for every library, ours and the peers'. It must be set before NumPy loads.
for variable in ("OMP", "OPENBLAS", "MKL", "RAYON", "NUMBA"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
