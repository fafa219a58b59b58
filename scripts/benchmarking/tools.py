"""How each tool is installed and run. Each has an environment of its own, with bytecode compiled."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarking.workloads import WORKLOADS

PROJECT = Path(__file__).resolve().parents[2]
WORKERS = 2
TOOLS = ("meshlod", "igneous", "mesh-n-bone")
# igneous's environment also makes the workloads, and writes their volumes with tensorstore.
_PEERS = {"igneous": ["igneous-pipeline==4.37.*", "tensorstore"], "mesh-n-bone": ["mesh-n-bone==0.8.*"]}
_RUN_IGNEOUS = Path(__file__).with_name("run_igneous.py")
# mesh-n-bone opens its dashboard on every interface, so it gets a network that has only loopback.
_LOOPBACK_ONLY = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]


class Tools:
    def __init__(self, folder):
        self._folder = folder
        self._installed = set()
        self._compile_cache = folder / "compiled"
        # PYTHONPATH could put other code in place of what is installed.
        self.variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        self.variables["NUMBA_CACHE_DIR"] = str(self._compile_cache)
        # Without these, the cloud SDKs look for credentials at a metadata address.
        self.variables |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_GCE_CHECK": "true"}

    def program(self, tool, name):
        """A program of the tool's environment, which is brought up to date on first use."""
        if tool not in self._installed:
            self._install(tool)
            self._installed.add(tool)
        return self._folder / tool / "bin" / name

    def run_python(self, tool, *arguments, imports=None):
        """Run Python in the tool's environment, and return what it printed. `imports` is a folder."""
        words = [self.program(tool, "python"), *map(str, arguments)]
        variables = self.variables | ({"PYTHONPATH": str(imports)} if imports else {})
        done = subprocess.run(words, env=variables, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{arguments[0]} failed in the environment of {tool}:\n{done.stderr[-3000:]}")
        return done.stdout

    def load_once(self, tool):
        """Bring the tool's libraries into the page cache."""
        modules = {
            "meshlod": "distributed, numba, meshlod_tasks.api",
            "igneous": "igneous.task_creation",
            "mesh-n-bone": "distributed",
        }
        self.run_python(tool, "-c", f"import {modules[tool]}")

    def compiled_loops(self):
        return set(self._compile_cache.glob("meshlod/*"))

    def leave_fragments(self, volume):
        self.run_python("igneous", _RUN_IGNEOUS, "fragments", WORKERS, volume)

    def build_command(self, tool, name, workload, scratch):
        """The command that builds the folder `workload` below the empty folder `scratch`, and where the
        dataset will be."""
        output = scratch / "output"
        if tool == "meshlod":
            words = [self.program(tool, tool), "build", workload / WORKLOADS[name].source, "--output", output]
            return [*words, "--workers", WORKERS, "--report", scratch / "report.json"], output
        if tool == "igneous":
            start = [self.program(tool, "python"), _RUN_IGNEOUS]
            # igneous writes into the volume that it is given, so it gets a copy.
            if WORKLOADS[name].labels:
                return [*start, "mesh", WORKERS, shutil.copytree(workload / "vol", output)], output / "mesh"
            copy = shutil.copytree(workload / "vol", scratch / "input")
            return [*start, "merge", WORKERS, copy, output], output / "mesh"
        config = _configure_mesh_n_bone(scratch / "config", workload / "ply", output)
        words = [*_LOOPBACK_ONLY, self.program(tool, tool), "to-neuroglancer", config, "-n", WORKERS]
        return words, output / "multires"

    def _install(self, tool):
        uv, environment = [sys.executable, "-m", "uv", "--quiet"], self._folder / tool
        subprocess.run([*uv, "venv", "--allow-existing", "--python", sys.executable, environment], check=True)
        install = [*uv, "pip", "install", "--python", environment, "--compile-bytecode"]
        if tool in _PEERS:
            subprocess.run([*install, *_PEERS[tool]], check=True)
            return
        # From a copy, since setuptools would add whatever an earlier install left in the checkout's build/.
        with tempfile.TemporaryDirectory() as copy:
            for name in ("pyproject.toml", "README.md"):
                shutil.copy(PROJECT / name, copy)
            leftovers = shutil.ignore_patterns("__pycache__", "*.egg-info")
            for name in ("pipeline", "tasks"):
                shutil.copytree(PROJECT / name, Path(copy, name), ignore=leftovers)
            subprocess.run([*install, "--reinstall-package", "meshlod", copy], check=True)


def _configure_mesh_n_bone(folder, meshes, output):
    paths = {"input_path": str(meshes), "output_path": str(output)}
    decimation = {"decimation_factor": 4, "voxel_size_nm": 32, "target_faces_per_lod0_chunk": 20_000}
    settings = {"required_settings": paths | {"num_lods": 4}, "optional_decimation_settings": decimation}
    folder.mkdir()
    # JSON is valid YAML.
    (folder / "run-config.yaml").write_text(json.dumps(settings))
    (folder / "dask-config.yaml").write_text(json.dumps({"jobqueue": {"local": {"name": "benchmark"}}}))
    return folder
