import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of processes, and each would otherwise compile what it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

import tests.support.processes
from tests.support.broker import Mosquitto
from tests.support.forks import ForkServer
from tests.support.processes import Processes

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if any test is skipped")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Three for each core, since the system tests spend most of their time waiting."""
    return int(os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS", min(3 * (os.cpu_count() or 1), 12)))


def pytest_collection_modifyitems(items):
    """Spreads the system tests' files among the others, so that some compute while some wait.

    Tests with a timeout of their own are the longest, and start first.
    """
    share_before = {}
    for of_system in (False, True):
        kind = [item for item in items if (item.path.parent.name == "system") == of_system]
        for index, item in enumerate(kind):
            share_before.setdefault(item.path, index / len(kind))
    items.sort(
        key=lambda item: (
            not item.get_closest_marker("timeout"),
            share_before[item.path],
            item.path,
        )
    )


def pytest_sessionfinish(session):
    if hasattr(session.config, "workerinput"):
        return  # a worker's skips are counted by the process that started it
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter.stats.get("skipped"):
        reporter.write_line("\nSkipped tests count as failures with --no-skips.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def forks():
    tests.support.processes.forks = server = ForkServer()
    yield
    server.close()


@pytest.fixture(autouse=True)
def no_site_file_of_the_user(monkeypatch):
    monkeypatch.delenv("VLPD_CONFIG", raising=False)


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements, which is not part of the project."""
    if not os.environ.get("VLPD_DATA"):
        pytest.skip("needs the real measurements: set VLPD_DATA to their folder")
    return Path(os.environ["VLPD_DATA"]).absolute()


@pytest.fixture
def processes(tmp_path):
    """Starts `vlpd` commands, and ends those still running when the test is over."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def mosquitto(tmp_path):
    """A running Mosquitto on a free loopback port."""
    if not Mosquitto.PROGRAM:
        pytest.skip("needs the Debian package mosquitto")
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture(scope="module")
def browser():
    from tests.support.browsers import chromium  # Playwright is slow to import, and seldom needed.

    with chromium() as started:
        yield started
