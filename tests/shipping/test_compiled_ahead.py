"""After `meshlod compile`, nothing compiles: not for any command, kind of input or x86-64 processor."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import tifffile
import trimesh

import meshlod
import meshlod_tasks
from meshlod.compiled.shelf import CodeShelf
from meshlod.compiled.versions import processors
from meshlod_tasks.clusters.kernels import GROUPS, stored_code
from support.kernel_install import take_compilations, watching_compilations

pytestmark = pytest.mark.slow

UNREACHED = """
import importlib, pkgutil
from meshlod.compiled import kernels
from meshlod.compiled.versions import PACKAGE
from meshlod_tasks.clusters.kernels import GROUPS, steps_of

for source in PACKAGE.rglob("*.py"):
    if "@compiled" in source.read_text():
        importlib.import_module(".".join(source.relative_to(PACKAGE.parent).with_suffix("").parts))
for step in steps_of(GROUPS):
    pkgutil.resolve_name(step)()
# A kernel that only others call is stored within them.
reached, waiting = set(), [kernel for kernel in kernels if kernel.signatures]
while waiting:
    if hasattr(kernel := waiting.pop(), "py_func") and kernel not in reached:
        reached.add(kernel)
        waiting += map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
print(*(f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels if kernel not in reached))
"""
ODD_ARRAYS = """
import numpy as np
from meshlod import build_pyramid
from meshlod.pyramid import welding
from support.awkward import SHAPES

welding.TILE_TRIANGLES = 3000
for name, vertex_type, face_type in [("whiskers", ">f4", ">u4"), ("voxels", "i8", "u2"), ("box", "f4", "i8")]:
    mesh = SHAPES[name]()
    vertices, faces = np.asfortranarray(mesh.vertices, vertex_type), mesh.faces.astype(face_type)[:, ::-1]
    vertices.flags.writeable = faces.flags.writeable = False
    build_pyramid(vertices, faces)
    build_pyramid(vertices, faces, max_error="20nm", weld_tolerance="1nm")
"""
COMMANDS = {
    "meshes": [
        "build meshes -o a --max-error 1nm",
        "verify a --sources meshes",
        "inspect a",
        "export a -o a.glb",
        "link a --url http://127.0.0.1/a",
    ],
    "compact": [
        "build volume -o b --detail compact --dry-run",
        "build volume -o b --detail compact --mapping mapping.csv",
        "verify b --sources volume --mapping mapping.csv",
        "extract volume -o pieces --no-smooth",
        "build pieces -o c",
    ],
    "smooth": [
        "build labels.tif -o d --detail smooth --voxel-size 4,4,40 --table regions.csv --parents",
        "verify d --sources labels.tif --table regions.csv",
        "build labels.tif -o e --voxel-size 1 --threshold 1 --components",
    ],
}


@pytest.fixture(scope="module")
def container(tmp_path_factory):
    """Runs Python as on another processor, in an install that has only the code of `meshlod compile`."""
    subprocess.run([sys.executable, "-m", "meshlod_tasks", "compile", "--quiet"], check=True)
    folder = tmp_path_factory.mktemp("container")
    for package in (meshlod, meshlod_tasks):
        copy = folder / "install" / package.__name__
        shutil.copytree(package.__path__[0], copy, ignore=shutil.ignore_patterns("*.loop", "*.receipt"))
    (code := folder / "code" / "meshlod").mkdir(parents=True)
    shelf = CodeShelf()
    assert all(stored_code(group, processors()[-1:], shelf) is not None for group in GROUPS)
    for name, place in shelf.used.items():
        shutil.copy(place / name, code)
    write_inputs(folder)
    variables = watching_compilations(folder / "log", folder / "install", Path(__file__).parents[1])
    variables |= {"NUMBA_CACHE_DIR": str(code.parent), "NUMBA_CPU_NAME": "generic"}

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout, take_compilations(folder / "log")

    return run


def write_inputs(folder):
    (folder / "meshes").mkdir()
    trimesh.creation.icosphere(4, 100).export(folder / "meshes" / "1.obj")
    trimesh.creation.box((50, 60, 70)).export(folder / "meshes" / "2.ply")
    x, y, z = np.ogrid[:150, :24, :24]
    labels = ((y - 12) ** 2 + (z - 12) ** 2 < 60) * (1 + x // 50)
    labels[3, 1, 1] = 4
    tifffile.imwrite(folder / "labels.tif", labels.T.astype(np.uint8))
    scale = {"size": labels.shape, "resolution": [8] * 3, "encoding": "compressed_segmentation"}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": f"file://{folder}/volume/",
        "multiscale_metadata": {"type": "segmentation", "data_type": "uint64", "num_channels": 1},
        "scale_metadata": scale,
    }
    tensorstore.open(spec, create=True).result().write(labels[..., None].astype(np.uint64)).result()
    (folder / "mapping.csv").write_text("supervoxel_id,root_id\n1,10\n2,10\n3,30\n")
    (folder / "regions.csv").write_text("id,name,parent_id\n9,all,\n1,a,9\n2,b,9\n3,c,9\n4,d,9\n")


@pytest.mark.parametrize("commands", COMMANDS.values(), ids=COMMANDS)
def test_no_command_compiles(container, commands):
    compiled = {command: container("-m", "meshlod_tasks", *command.split())[1] for command in commands}
    assert compiled == {command: [] for command in commands}


def test_no_kind_of_array_is_compiled_for(container):
    assert container("-c", ODD_ARRAYS)[1] == []


def test_every_kernel_is_in_a_group(container):
    unreached, compiled = container("-c", UNREACHED)
    assert unreached.split() == compiled == []
