import pytest

pytest.register_assert_rewrite("support")

from support import processes  # noqa: E402


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The folder of a local run of `processes.LONG_RUN`."""
    out = tmp_path_factory.mktemp("undisturbed")
    done = processes.flexhive("run", *processes.LONG_RUN, "--backend", "local", "--out", out)
    assert done.returncode == 3, done.stderr
    return out
