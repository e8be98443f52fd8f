"""Usage: python -m benchmarks.hard [PROBLEM ...] [--seeds N] [--jobs N] [--without-aside]"""

import argparse

import benchmarks.__main__  # noqa: F401  It sets one thread, which must precede NumPy.
from benchmarks.hard import aside
from benchmarks.hard.catalogue import PROBLEMS
from benchmarks.hard.runner import SEEDS, report

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hard")
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help="default: all")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="how many, counted from 0")
    parser.add_argument("--jobs", type=int, default=1, help="studies at a time")
    parser.add_argument("--without-aside", action="store_true", help="for choosing defaults")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"no problem {', '.join(sorted(unknown))}; there are: {', '.join(PROBLEMS)}")
    if min(options.seeds, options.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")
    hidden = {problem.name for problem in aside.PROBLEMS if options.without_aside}
    report(set(options.problems or PROBLEMS) - hidden, options.seeds, options.jobs)
