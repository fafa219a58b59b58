"""The compiled loops: built once, cached, and usable from a read-only install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
from meshlod.pyramid import pieces
from meshlod.geometry.measure.distance import two_sided_distance
from support.awkward import SHAPES
warm_up()
print({loop.__name__ for loop in loops() if len(loop.signatures) != 1} or "complete")
pieces.PIECE_TRIANGLES = 3000
for name, vertex_type, face_type in [("whiskers", ">f4", ">u4"), ("voxels", "i8", "u2"), ("box", "f4", "i8")]:
    mesh = SHAPES[name]()
    vertices, faces = np.asfortranarray(mesh.vertices, vertex_type), mesh.faces.astype(face_type)[:, ::-1]
    vertices.flags.writeable = faces.flags.writeable = False
    build_pyramid(vertices, faces)
    build_pyramid(vertices, faces, max_error="20nm", weld_tolerance="1nm")
    two_sided_distance(mesh, type(mesh)(vertices, faces))
print({loop.__name__ for loop in loops() if len(loop.signatures) != 1} or "unchanged")
"""
    path = os.pathsep.join([str(Path(meshlod.__file__).parents[1]), str(Path(__file__).parents[1])])
    assert run(script, PYTHONPATH=path).split() == ["complete", "unchanged"]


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


@pytest.fixture
def install(tmp_path):
    """A copy of the library with one more loop, whose helper lies in another file."""
    package = tmp_path / "install" / "meshlod"
    shutil.copytree(Path(meshlod.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "factor.py").write_text("FACTOR = 2\n")
    (package / "times.py").write_text(
        "from meshlod import factor\nfrom meshlod.compiled import helper\n"
        "@helper\ndef times(x): return x * factor.FACTOR\n"
    )
    (package / "loop.py").write_text(
        "from meshlod.compiled import compiled\nfrom meshlod.times import (\n    times,\n)\n"
        "@compiled\ndef loop(x): return times(x)\n"
    )
    return package


def start_loop(package, before="", **environment):
    script = f"{before}\nfrom meshlod.loop import loop\nprint(loop(10), sum(loop.stats.cache_hits.values()))"
    places = {"PYTHONPATH": package.parent, "XDG_CACHE_HOME": package.parents[1], "NUMBA_CACHE_DIR": ""}
    variables = os.environ | {name: str(value) for name, value in places.items()} | environment
    return subprocess.Popen([sys.executable, "-B", "-c", script], env=variables, stdout=subprocess.PIPE)


def result_and_hits(process):
    printed = process.communicate()[0]
    assert process.returncode == 0
    return [int(word) for word in printed.split()]


def test_a_change_in_any_file_that_a_loop_draws_on_is_compiled(install):
    assert result_and_hits(start_loop(install)) == [20, 0]
    assert result_and_hits(start_loop(install)) == [20, 1]
    (install / "factor.py").write_text("FACTOR = 3\n")
    assert result_and_hits(start_loop(install)) == [30, 0]
    assert len(list(install.glob("__pycache__/*.loop"))) == 1


def test_a_damaged_cache_costs_one_compilation(install):
    result_and_hits(start_loop(install))
    (stored,) = install.glob("__pycache__/*.loop")
    stored.write_bytes(stored.read_bytes()[:-100] + bytes(100))
    assert result_and_hits(start_loop(install)) == [20, 0]
    assert result_and_hits(start_loop(install)) == [20, 1]


def test_a_full_disk_leaves_nothing_behind(install):
    full = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    )
    assert result_and_hits(start_loop(install, before=full)) == [20, 0]
    assert not list(install.parents[1].rglob("*.loop*"))
    assert result_and_hits(start_loop(install)) == [20, 0]
    assert result_and_hits(start_loop(install)) == [20, 1]


def test_different_processors_fill_one_cache_at_once(install):
    processors = [{}, {"NUMBA_CPU_NAME": "generic"}]
    for hits in (0, 1):
        nodes = [start_loop(install, **processor) for processor in processors]
        assert [result_and_hits(node) for node in nodes] == [[20, hits]] * 2
