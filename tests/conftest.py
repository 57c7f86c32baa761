import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process compiles a copied release anew
os.environ["NETRC"] = os.devnull  # no test may see a developer's own login
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("KINORB_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"a skip fails here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("KINORB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data: set KINORB_TEST_DATA (see docs/development.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def real(data):
    """For each satellite, the arguments of solve_orbit and the reference orbit."""
    from benchmarks.common import real_cases

    return real_cases(data)


@pytest.fixture
def scene(tmp_path):
    from tests.support.scene import Scene

    return Scene(tmp_path)


@pytest.fixture
def server(tmp_path):
    from tests.support.server import Archive

    with Archive(tmp_path / "served") as archive:
        yield archive
