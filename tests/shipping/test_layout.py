"""Imports point one way."""

import ast
import subprocess
import sys
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[2] / "pipeline" / "meshlod"


def imported_by(folder):
    names = set()
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names.add(node.module)
    return names


def test_the_library_knows_nothing_of_dask():
    roots = {name.partition(".")[0] for name in imported_by(LIBRARY)}
    assert "numpy" in roots
    assert not roots & {"dask", "distributed", "dask_jobqueue", "meshlod_tasks"}


def test_geometry_needs_only_the_mesh_type_and_the_compiler():
    ours = {name for name in imported_by(LIBRARY / "geometry") if name.startswith("meshlod")}
    assert {name for name in ours if not name.startswith("meshlod.geometry")} == {
        "meshlod.mesh",
        "meshlod.compiled",
    }


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "meshlod_tasks", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "distributed", "trimesh", "cloudfiles", "scipy", "nibabel"}
