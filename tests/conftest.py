import os

# Tests run side by side, and threaded linear algebra only gets in its own way then.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from project import Project

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def project(tmp_path):
    """The EOQ study in a folder of its own, with commands called in this process."""
    return Project(tmp_path / "study")


@pytest.fixture
def shell(tmp_path):
    """The same, with each command a real process."""
    return Project(tmp_path / "My Study (v2)", processes=True)
