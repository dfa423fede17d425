import compileall
import gc
import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

# OpenBLAS keeps its threads, but they sleep when idle and do not spin on the other worker's core.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

import flexhive  # noqa: E402
from flexhive.gc_tuning import collect_rarely  # noqa: E402

collect_rarely()

from support import compiling, processes  # noqa: E402

# It mostly waits, and would otherwise be left running alone at the end.
LONGEST = "test_a_ray_cluster"


def pytest_configure(config):
    compiling.take_turns()
    # As an install does. Under PYTHONDONTWRITEBYTECODE each child would compile the source anew.
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(flexhive.__file__).parent, quiet=2)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.name != LONGEST)


def pytest_collection_finish():
    # cvxpy makes many small objects, and each collection would look through all the libraries.
    gc.freeze()


@pytest.fixture(scope="session")
def undisturbed():
    """The folder of a local run of `processes.FIXED_RUN`."""
    result = flexhive.run("city", backend="local", schedules=False, **processes.FIXED_OPTIONS)
    assert result.status == "round_limit"
    yield result.folder  # noqa: PT022, since the folder lasts only as long as the result


@pytest.fixture
def no_report(monkeypatch):
    """For tests that write run folders in this process and open no page."""
    monkeypatch.setattr("flexhive.results.report.write_report", lambda _: None)
