import gc
import os

# Tests run side by side, and threaded linear algebra only gets in its own way then.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from project import Project

from robustcli.sampling import environment

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """Or every full collection of garbage would walk through all the libraries that tests load."""
    gc.freeze()


def _refuse_skip(report):
    """With FAIL_ON_SKIP=1 a skip is a failure. Under xdist, this runs in the worker."""
    if os.environ.get("FAIL_ON_SKIP") == "1" and report.skipped and not hasattr(report, "wasxfail"):
        path, line, reason = report.longrepr
        report.outcome, report.longrepr = "failed", f"{reason} ({path}:{line}), with FAIL_ON_SKIP=1"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    """For a module that skips as a whole."""
    return _refuse_skip((yield))


@pytest.fixture(autouse=True, scope="session")
def _remembered_rules():
    """Hundreds of studies have the same environment, and would each work out its rules again."""
    match_moments, known = environment.match_moments, {}

    def remembered(factors, values, weights, degree):
        laws = [(each.axis, each.discrete, each.mean, each.std) for each in factors]
        key = repr(laws), values.tobytes(), weights.tobytes(), degree
        if key not in known:
            known[key] = match_moments(factors, values, weights, degree)
        return tuple(each.copy() for each in known[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(environment, "match_moments", remembered)
        yield


@pytest.fixture
def project(tmp_path):
    """The EOQ study in a folder of its own, with commands called in this process."""
    return Project(tmp_path / "study")


@pytest.fixture
def shell(tmp_path):
    """The same, with each command a real process."""
    return Project(tmp_path / "My Study (v2)", processes=True)
