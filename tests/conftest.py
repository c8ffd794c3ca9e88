import pytest
from hypothesis import HealthCheck, settings

from support.commands import Processes

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    for item in [item for item in items if item.get_closest_marker("slow")]:
        if config.getoption("--slow"):
            item.add_marker(pytest.mark.timeout(3600))
        else:
            items.remove(item)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def processes():
    """Starts commands, and ends whatever a failed test left running."""
    with Processes() as started:
        yield started
