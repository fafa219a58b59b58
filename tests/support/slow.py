"""Mark slow tests, so that `scripts/test --quick` can leave them out.

A test is slow if it says so, if it uses a browser, Slurm or a bucket emulator, or if tests/slow.txt lists
it, its file or its folder. `scripts/test --record-slow` writes that list anew from the times of a whole run.
"""

from collections import Counter
from pathlib import Path

import pytest

LIST = Path(__file__).parents[1] / "slow.txt"
SLOW_FIXTURES = {"chromium", "slurm", "s3", "gcs", "bucket"}
SLOW_SECONDS = 0.4
"""For all cases of one function together."""


def pytest_addoption(parser):
    parser.addoption("--record-slow", action="store_true", help=f"write {LIST.name} from this run's times")


def pytest_configure(config):
    if config.getoption("--record-slow") and not hasattr(config, "workerinput"):
        config.pluginmanager.register(Recorder())


@pytest.hookimpl(tryfirst=True)  # Before `-m` chooses.
def pytest_collection_modifyitems(items):
    listed = tuple(line for line in LIST.read_text().splitlines() if line and not line.startswith("#"))
    for item in items:
        if SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ())) or is_listed(item.nodeid, listed):
            item.add_marker(pytest.mark.slow)


def is_listed(nodeid, listed):
    function = nodeid.partition("[")[0]
    return any(function == line or function.startswith((f"{line}/", f"{line}::")) for line in listed)


class Recorder:
    def __init__(self):
        self.seconds, self.slow_setups = Counter(), set()

    def pytest_runtest_logreport(self, report):
        self.seconds[report.nodeid.partition("[")[0]] += report.duration
        # A fixture that a file shares would otherwise cost the next test what it cost the first.
        if report.when == "setup" and report.duration > 2 * SLOW_SECONDS:
            self.slow_setups.add(report.nodeid.partition("::")[0])

    def pytest_sessionfinish(self):
        lines = slow_lines(self.seconds, self.slow_setups)
        LIST.write_text("# Written by scripts/test --record-slow\n" + "".join(f"{line}\n" for line in lines))


def slow_lines(seconds, slow_files):
    """Functions by name, or their file if that has few others."""
    files = {}
    for function, spent in seconds.items():
        files.setdefault(function.partition("::")[0], {})[function] = spent
    lines = []
    for file, functions in files.items():
        slow = [function for function, spent in functions.items() if spent > SLOW_SECONDS]
        lines += [file] if file in slow_files or len(slow) > len(functions) / 2 else slow
    return sorted(lines)
