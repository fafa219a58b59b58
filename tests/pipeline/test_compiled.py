"""The compiled loops: built once, cached, and usable from a read-only install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import meshlod

REPORT = """
import sys
from numba.core.dispatcher import Dispatcher
from meshlod.pyramid.driver import build_pyramid, warm_up

def loops():
    modules = [module for name, module in sys.modules.items() if name.startswith("meshlod.geometry")]
    return {loop for module in modules for loop in vars(module).values()
            if isinstance(loop, Dispatcher) and not loop.targetoptions.get("no_cpython_wrapper")}
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", REPORT + script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_warming_up_leaves_nothing_to_compile_for_any_input():
    script = """
import numpy as np
from meshlod.pyramid import operations as pyramid_steps
from meshlod.geometry.measure.distance import two_sided_distance
from support.awkward import SHAPES
warm_up()
print({loop.__name__ for loop in loops() if len(loop.signatures) != 1} or "complete")
pyramid_steps.PIECE_TRIANGLES = 3000
for name, vertex_type, face_type in [("whiskers", ">f4", ">u4"), ("voxels", "i8", "u2"), ("box", "f4", "i8")]:
    mesh = SHAPES[name]()
    vertices, faces = np.asfortranarray(mesh.vertices, vertex_type), mesh.faces.astype(face_type)[:, ::-1]
    vertices.flags.writeable = faces.flags.writeable = False
    build_pyramid(vertices, faces)
    two_sided_distance(mesh, type(mesh)(vertices, faces))
print({loop.__name__ for loop in loops() if len(loop.signatures) != 1} or "unchanged")
"""
    assert run(script, PYTHONPATH=str(Path(__file__).parents[1])).split() == ["complete", "unchanged"]


def test_a_read_only_install_caches_elsewhere_or_does_without(tmp_path):
    # Files in the place of the cache folders stop root as well, which permissions would not.
    install = tmp_path / "install"
    shutil.copytree(
        Path(meshlod.__file__).parent, install / "meshlod", ignore=shutil.ignore_patterns("__pycache__")
    )
    (install / "meshlod" / "geometry" / "__pycache__").touch()
    (tmp_path / "no-home").touch()
    script = """
import numpy as np
from meshlod.geometry.order import bounds
print(bounds(np.eye(3))[1].tolist(), sum(sum(loop.stats.cache_hits.values()) for loop in loops()))
"""

    def with_home(name):
        home = str(tmp_path / name)
        return run(script, PYTHONPATH=str(install), HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="")

    assert with_home("home") == "[1.0, 1.0, 1.0] 0"
    assert with_home("home") == "[1.0, 1.0, 1.0] 1"
    assert with_home("no-home") == "[1.0, 1.0, 1.0] 0"
