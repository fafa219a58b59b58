"""The command starts quickly. The direction of imports is checked by `lint-imports`."""

import subprocess
import sys


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "meshlod_tasks", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "distributed", "trimesh", "cloudfiles", "scipy", "nibabel"}
