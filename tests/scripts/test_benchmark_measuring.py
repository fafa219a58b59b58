"""The benchmark counts all of a command's processes, and its parts still fit the code that they measure."""

import json
import subprocess
import sys

from benchmarking import results, small
from benchmarking.tools import PROJECT, TOOLS
from benchmarking.workloads import turns
from support.shapes import blob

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
    command = [sys.executable, "-P", script, tmp_path, sys.executable, "-c", LEAVES_AN_ORPHAN]
    run = json.loads(subprocess.check_output(command))
    assert run["status"] == 0
    assert run["processor_seconds"] >= 0.49
    assert run["largest_process"] > 100e6


def test_the_tools_take_turns_and_mesh_n_bone_runs_once():
    assert turns("cells", ["meshlod", "igneous"]) == ["meshlod", "igneous"] * 2 + ["meshlod"]
    assert turns("giant", TOOLS, repeats=2) == [*TOOLS, "meshlod", "igneous"]
    assert turns("cutout", ["igneous"]) == []


def test_the_median_run_is_the_faster_of_two():
    assert results.median_run([{"seconds": 9}, {"seconds": 7}])["seconds"] == 7
    assert results.median_run([{"seconds": 9}, {"seconds": 7}, {"seconds": 8}])["seconds"] == 8


def test_every_timed_format_can_be_read(tmp_path):
    speeds = small.reading_speeds(blob(1), tmp_path)
    assert speeds["binary"].keys() >= {"ply", "freesurfer"}
    assert speeds["text"].keys() >= {"obj", "gifti"}
