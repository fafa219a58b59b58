"""The benchmark counts all of a command's processes, and goes on after a step that fails."""

import json
import subprocess
import sys
import time

import pytest

from benchmarking import results
from benchmarking.bench import Bench
from benchmarking.measurements import Measurement
from benchmarking.measurements.objects import with_one_merge
from benchmarking.measurements.speed import turns
from benchmarking.tools import PROJECT, Tools

# The parent leaves without waiting for its child, which fills 100 MB and uses half a second of processor.
LEAVES_AN_ORPHAN = """
import os, time
if not os.fork():
    filled = b"x" * 100_000_000
    while time.process_time() < 0.5:
        pass
"""


def test_a_process_that_nobody_waits_for_is_counted(tmp_path):
    script = PROJECT / "scripts" / "benchmarking" / "measure.py"
    command = [sys.executable, "-P", script, tmp_path, "60", sys.executable, "-c", LEAVES_AN_ORPHAN]
    run = json.loads(subprocess.check_output(command))
    assert run["status"] == 0
    assert run["processor_seconds"] >= 0.49
    assert run["largest_process"] > 100e6


def test_the_tools_take_turns():
    assert turns(ours=3, theirs=2) == ["meshlod", "igneous"] * 2 + ["meshlod"]


def test_the_median_run_is_the_faster_of_two():
    assert results.median_run([{"seconds": 9}, {"seconds": 7}])["seconds"] == 7
    assert results.median_run([{"seconds": 9}, {"seconds": 7}, {"seconds": 8}])["seconds"] == 8


@pytest.mark.slow
def test_a_failed_step_and_the_deadline_lose_no_other_figure(tmp_path):
    def steps(bench):
        for label, code in (("fails", "exit(3)"), ("works", "pass"), ("endless", "while True: pass")):
            bench.run(label, "meshlod", [sys.executable, "-c", code])

    bench = Bench(tmp_path, Tools(tmp_path), None, time.monotonic() + 4)
    bench.take("first", Measurement(steps))
    bench.take("second", Measurement(steps))
    assert bench.failures == ["first, fails", "first, endless", "second, as a whole"]
    assert list(results.load(tmp_path / "results.json")["first"]["runs"]) == ["works"]


def test_one_merge_gives_two_objects_one_new_id():
    assert with_one_merge("a,b\n1,7\n2,7\n3,8\n4,9\n") == "a,b\n1,10\n2,10\n3,10\n4,9\n"
