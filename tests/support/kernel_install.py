"""A copy of meshlod whose groups of kernels are tiny, so that compiling them takes no time."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import meshlod
import meshlod_tasks

FILES = {
    "factor.py": "FACTOR = 2\n",
    "times.py": "from meshlod import factor\nfrom meshlod.compiled import helper\n"
    "@helper\ndef times(x): return x * factor.FACTOR\n",
    "loop.py": "from meshlod.compiled import compiled\nfrom meshlod.times import (\n    times,\n)\n"
    "@compiled\ndef loop(x): return times(x)\n",
    "first.py": "from meshlod.loop import loop\ndef warm_one(): loop(1)\ndef warm_again(): loop(2)\n",
    "second.py": "from meshlod.compiled import compiled\n"
    "@compiled\ndef other(x): return x + 1\ndef warm_other(): other(1)\n",
    "unused.py": "def warm_nothing(): pass\n",
}
GROUPS = """
GROUPS = {name: KernelGroup(f"meshlod.{name}", name) for name in ("first", "second")}
GROUPS["readers"] = KernelGroup("meshlod.unused", "reading")
"""


class TinyInstall:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "install" / "meshlod"
        for module in (meshlod, meshlod_tasks):
            copy = folder / "install" / module.__name__
            shutil.copytree(Path(module.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
        for name, code in FILES.items():
            (self.package / name).write_text(code)
        with (folder / "install/meshlod_tasks/clusters/kernels.py").open("a") as table:
            table.write(GROUPS)

    def start(self, script, **environment):
        variables = watching_compilations(self.folder / "compiled.log", self.package.parent)
        variables |= {"XDG_CACHE_HOME": self.folder / "home", "NUMBA_CACHE_DIR": ""} | environment
        return subprocess.Popen(
            [sys.executable, "-B", "-c", script],
            env=os.environ | {name: str(value) for name, value in variables.items()},
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, script, **environment):
        """What it prints, and the kernels that it and its children compiled."""
        printed = finished(self.start(script, **environment))
        return printed, self.compiled()

    def compiled(self):
        """Since the last call."""
        return take_compilations(self.folder / "compiled.log")


def finished(process):
    printed = process.communicate(timeout=120)[0]
    assert process.returncode == 0
    return printed.strip()


def watching_compilations(log, *path):
    """Variables with which every Python process logs the kernels that it compiles."""
    watcher = Path(__file__).with_name("compilations")
    folders = [watcher, *path, *filter(None, [os.environ.get("PYTHONPATH")])]
    return {"PYTHONPATH": os.pathsep.join(map(str, folders)), "COMPILATIONS_LOG": str(log)}


def take_compilations(log):
    names = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    log.unlink(missing_ok=True)
    return sorted(names)
