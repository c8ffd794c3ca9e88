import signal
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

from support.commands import Processes

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")
    parser.addoption("--slow", action="store_true", help="also run those marked long or slow")


def pytest_collection_modifyitems(config, items):
    for item in list(items):
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.timeout(3600))
            is_wanted = config.getoption("--slow")
        else:
            is_asked_for = config.getoption("--long") or config.getoption("--slow")
            is_wanted = is_asked_for or not item.get_closest_marker("long")
        if not is_wanted:
            items.remove(item)
            config.left_out["slow" if item.get_closest_marker("slow") else "long"] += 1
    if hasattr(config, "workeroutput"):  # under xdist, only the workers collect
        config.workeroutput["left_out"] = dict(config.left_out)


def pytest_configure(config):
    config.left_out = Counter()


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    node.config.left_out = Counter(getattr(node, "workeroutput", {}).get("left_out", {}))


def pytest_terminal_summary(terminalreporter, config):
    long, slow = config.left_out["long"], config.left_out["slow"]
    if long or slow:
        terminalreporter.write_line(
            f"left out: {long} long tests (--long) and {slow} slow (--slow)"
        )


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def processes():
    """Starts commands, and ends whatever a failed test left running."""
    with Processes() as started:
        yield started
