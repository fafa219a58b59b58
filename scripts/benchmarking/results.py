"""Measured figures, as JSON: {measurement: {"measured": ..., "runs": {label: [figures of each repeat]}}}.

`measured` gives the start of the script's run, the commit and the machine. Times are seconds and sizes bytes.
"""

import json
import os
import platform
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import psutil

from benchmarking.tools import PROJECT


def load(path):
    return json.loads(path.read_text()) if path.exists() else {}


def save(results, path):
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(results, indent=1) + "\n")
    partial.replace(path)


def median_run(runs):
    """The run with the median time, or the faster of the middle two, with the times of all."""
    ordered = sorted(runs, key=lambda run: run["seconds"])
    return ordered[(len(runs) - 1) // 2] | {"all_seconds": [run["seconds"] for run in ordered]}


def circumstances():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.machine())
    memory = psutil.virtual_memory().total / 2**30
    return {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": _commit(),
        "machine": f"{os.cpu_count()} cores ({model}), {memory:.0f} GiB, Linux, "
        f"Python {platform.python_version()}",
    }


def _commit():
    """The last that changed meshlod's code, so that committing the figures does not make them look old."""

    def git(*words):
        command = ["git", *words, "--", "pipeline", "tasks"]
        return subprocess.run(command, cwd=PROJECT, capture_output=True, text=True).stdout.strip()

    return (git("log", "-1", "--format=%h") or "unknown") + "-edited" * bool(git("status", "--porcelain"))
