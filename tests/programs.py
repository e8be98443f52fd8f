"""The system programs that tests need, beyond POSIX sh and coreutils.

Usage: python tests/programs.py, which lists the Debian packages of those that are missing.
"""

import shutil

PACKAGES = {
    "awk": "mawk",
    "bash": "bash",
    "ccx": "calculix-ccx",
    "chromium": "chromium",
    "gcc": "gcc libc6-dev",
    "grep": "grep",
    "make": "make",
    "munged": "munge",
    "ngspice": "ngspice",
    "sbatch": "slurm-client",
    "setsid": "util-linux",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
}
OTHER_NAMES = {"chromium": ["chromium-browser", "google-chrome"]}


def find(program):
    names = [program, f"/usr/sbin/{program}", *OTHER_NAMES.get(program, [])]
    return next(filter(None, map(shutil.which, names)), None)


def missing_packages(programs):
    return [package for program, package in programs.items() if not find(program)]


def needs(*programs):
    """A mark that skips a test unless these programs are on the PATH."""
    import pytest  # not above, as .ci/run calls this file before anything is installed

    missing = " ".join(missing_packages({program: PACKAGES[program] for program in programs}))
    reason = f"needs {' and '.join(programs)}; on Debian: apt-get install {missing}"
    return pytest.mark.skipif(bool(missing), reason=reason)


if __name__ == "__main__":
    print(*missing_packages(PACKAGES))
