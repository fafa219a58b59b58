"""How each tool is installed. Each has an environment of its own, with bytecode compiled."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
WORKERS = 2
BASELINE = "623c0b3"
"""The commit that the tool `baseline` is, against which gains are stated."""
_PEERS = {
    # igneous's environment also makes the workloads, and writes their volumes with tensorstore.
    "igneous": ["igneous-pipeline==4.37.*", "tensorstore"],
    "judges": ["numpy", "DracoPy>=2", "libigl>=2.6", "mmh3", "trimesh", "nibabel"],
}
_INSTALLED_FILES = ("pyproject.toml", "README.md", "pipeline", "tasks")
_COMPILE_ALL = """
from meshlod_tasks.clusters.kernels import GROUPS
from meshlod_tasks.clusters.local import LocalCluster
LocalCluster().compile(list(GROUPS))
"""


class Tools:
    def __init__(self, folder):
        self._folder = folder
        self._installed = set()

    def variables(self, tool):
        # PYTHONPATH could replace the installed code, and AWS_ settings could lead to a real bucket.
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "AWS_"))}
        # Without the last two, the cloud SDKs look for credentials at a metadata address.
        return kept | {
            "NUMBA_CACHE_DIR": str(self.compiled_code(tool)),
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_GCE_CHECK": "true",
        }

    def compiled_code(self, tool):
        return self._folder / "compiled" / tool

    def program(self, tool, name):
        """A program of the tool's environment, which is brought up to date on first use."""
        if tool not in self._installed:
            self._install(tool)
            self._installed.add(tool)
        return self._folder / tool / "bin" / name

    def run_python(self, tool, *arguments, timeout=None):
        """Run Python in the tool's environment, and return what it printed."""
        words = [self.program(tool, "python"), "-B", *map(str, arguments)]
        done = subprocess.run(
            words, env=self.variables(tool), cwd=self._folder, capture_output=True, text=True, timeout=timeout
        )
        if done.returncode and not done.stdout.startswith("{"):  # A judge gives status 1 with its findings.
            raise RuntimeError(f"{arguments[0]} failed in the environment of {tool}:\n{done.stderr[-3000:]}")
        return done.stdout

    def load_once(self, tool):
        """Install the tool, and bring its libraries into the page cache."""
        modules = {"igneous": "igneous.task_creation", "judges": "igl"}
        self.run_python(tool, "-c", f"import {modules.get(tool, 'distributed, numba, meshlod_tasks.api')}")

    def compile_the_rest(self):
        """As the first runs of a user's would, so that no timed run does."""
        self.run_python("meshlod", "-c", _COMPILE_ALL)

    def _install(self, tool):
        uv, environment = [sys.executable, "-m", "uv", "--quiet"], self._folder / tool
        subprocess.run([*uv, "venv", "--allow-existing", "--python", sys.executable, environment], check=True)
        install = [*uv, "pip", "install", "--python", environment, "--compile-bytecode"]
        if tool in _PEERS:
            subprocess.run([*install, *_PEERS[tool]], check=True)
            return
        # From a copy, since setuptools would add whatever an earlier install left in the checkout's build/.
        with tempfile.TemporaryDirectory() as copy:
            (_copy_baseline if tool == "baseline" else _copy_checkout)(Path(copy))
            subprocess.run([*install, "--reinstall-package", "meshlod", copy], check=True)


def _copy_checkout(copy):
    leftovers = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in _INSTALLED_FILES:
        if (PROJECT / name).is_dir():
            shutil.copytree(PROJECT / name, copy / name, ignore=leftovers)
        else:
            shutil.copy(PROJECT / name, copy)


def _copy_baseline(copy):
    archive = subprocess.check_output(["git", "archive", BASELINE, *_INSTALLED_FILES], cwd=PROJECT)
    subprocess.run(["tar", "-x"], input=archive, cwd=copy, check=True)
