"""Run the `meshlod` command, and look at what it leaves."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from meshlod.storage import open_store

BIN = Path(sys.executable).parent
CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def start(*arguments, **popen):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([BIN / "meshlod", *map(str, arguments)], **{**pipes, **popen})


def finish(process):
    """Waits for all that hold its pipes, so a worker that outlives the command fails the test."""
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.kill()
    assert "Traceback" not in err, err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def meshlod(*arguments, **popen):
    return finish(start(*arguments, **popen))


def with_faults(folder, *faults):
    """An environment whose Python processes obey these rules; see faults/sitecustomize.py."""
    hooks = Path(__file__).parent / "faults"
    rules = [{"mark": str(folder / f"fault-{index}"), **fault} for index, fault in enumerate(faults)]
    path = os.pathsep.join(filter(None, [str(hooks), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": path, "FAULTS": json.dumps(rules)}


def published(location):
    """Every file of a dataset but its build record, by name."""
    store = open_store(location)
    return {entry.name: store.read(entry.name) for entry in store.entries() if not entry.name.startswith(".")}


def identities(folder, pattern="*"):
    """Differs for each file that has been written again."""
    files = (path for path in folder.rglob(pattern) if path.is_file())
    return {str(path.relative_to(folder)): (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def leftovers(location):
    """Hidden files other than a settled build record."""
    names = (entry.name for entry in open_store(location).entries())
    settled = (".meshlod/record.json", ".meshlod/ledgers/", ".meshlod/given", ".meshlod/pieces/")
    hidden = [name for name in names if name.startswith(".") or "/." in name]
    return [name for name in hidden if not name.startswith(settled) or "pending" in name or "/." in name]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
