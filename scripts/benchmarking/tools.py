"""How each tool is installed and run. Each has an environment of its own, with bytecode compiled."""

import subprocess
import sys
from pathlib import Path

import yaml

PROJECT = Path(__file__).resolve().parents[2]
WORKERS = 2
REQUIREMENTS = {
    "meshlod": str(PROJECT),
    "igneous": "igneous-pipeline==4.37.*",
    "mesh-n-bone": "mesh-n-bone==0.8.*",
}
# mesh-n-bone opens its dashboard on every interface, so it gets a network that has only loopback.
_LOOPBACK_ONLY = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]


def install(tool, environment):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--allow-existing", "--python", sys.executable, environment], check=True)
    options = ["--python", environment, "--compile-bytecode", "--reinstall-package", "meshlod"]
    subprocess.run([*uv, "pip", "install", *options, REQUIREMENTS[tool]], check=True)


def command(tool, environment, workload, scratch):
    """The command that builds `workload` below the empty folder `scratch`, and where its `info` will be."""
    programs, output = environment / "bin", scratch / "output"
    if tool == "meshlod":
        return [programs / tool, "build", workload / "ply", "--output", output, "--workers", WORKERS], output
    if tool == "igneous":
        script = Path(__file__).with_name("run_igneous.py")
        return [programs / "python", script, workload / "vol", output, WORKERS], output / "mesh"
    config = scratch / "config"
    config.mkdir()
    paths = {"input_path": str(workload / "ply"), "output_path": str(output)}
    decimation = {"decimation_factor": 4, "voxel_size_nm": 32, "target_faces_per_lod0_chunk": 20_000}
    settings = {"required_settings": paths | {"num_lods": 4}, "optional_decimation_settings": decimation}
    (config / "run-config.yaml").write_text(yaml.safe_dump(settings))
    (config / "dask-config.yaml").write_text(yaml.safe_dump({"jobqueue": {"local": {"name": "benchmark"}}}))
    return [*_LOOPBACK_ONLY, programs / tool, "to-neuroglancer", config, "-n", WORKERS], output / "multires"
