"""A surface that arrives in tiles, and never lies in one process until it is small."""

import zlib
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from meshlod import Mesh
from meshlod.errors import InputError
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.executor import Inline
from meshlod.pyramid.options import PyramidOptions
from meshlod.pyramid.tiled import driver, steps
from meshlod.pyramid.tiled.model import Tile
from meshlod.storage import open_store
from meshlod.storage.extents import read_extents
from support.awkward import SHAPES
from support.oracle import assert_viewer_rules, decode, hausdorff, open_edges
from support.shapes import blob

pytestmark = pytest.mark.filterwarnings("error")
EMPTY = Mesh(np.empty((0, 3)), np.empty((0, 3), np.int32))


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(driver, "TILE_TRIANGLES", 1500)
    monkeypatch.setattr(driver, "WHOLE_TRIANGLES", 1500)
    monkeypatch.setattr(driver, "LARGEST_FRAGMENT", 3000)
    monkeypatch.setattr(driver, "BATCH_TRIANGLES", 1000)


def slices(mesh, count=5, **provenance):
    rows = np.array_split(mesh.vertices[mesh.faces[:, 0], 0].argsort(), count)
    return [partial(Tile, Mesh(mesh.vertices, mesh.faces[own]), **provenance) for own in rows]


def build(loaders, folder, **options):
    options = PyramidOptions(**{"cell_triangles": 300} | options)
    built = driver.run_tiled_pyramid(Inline(), loaders, options, str(folder), "segment")
    data = b"".join(read_extents(open_store(str(folder)), built.extents))
    return SimpleNamespace(**built._asdict(), data=data)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["blob", "voxels", "whiskers", "islands", "wavy sheet"])
def test_the_promises_hold(name, tmp_path):
    source = SHAPES[name]()
    levels = decode(build([*slices(source), partial(Tile, EMPTY)], tmp_path))
    assert_viewer_rules(levels)
    assert len(levels) > 1
    for level in levels:
        assert hausdorff(source, level.world, above=level.scale) <= 1.1 * level.scale
        assert len(open_edges(source)) or not len(open_edges(level.lattice))


@pytest.mark.slow
def test_no_step_holds_much_and_the_seams_do_not_stay(tmp_path, monkeypatch):
    source, held, weld = blob(5), [], steps.weld
    monkeypatch.setattr(steps, "weld", lambda mesh: held.append(len(mesh.faces)) or weld(mesh))
    built = build(slices(source, 16), tmp_path)
    assert max(held) <= 1500
    assert all(coarse < 0.6 * fine for fine, coarse in pairwise(built.triangles))
    assert built.triangles[-1] < 1000
    whole = pyramid_of(source, PyramidOptions(cell_triangles=300))
    assert len(built.data) < 1.25 * len(whole.data)


def test_the_result_describes_its_files_and_leaves_no_others(tmp_path):
    source = blob(4)
    built = build(slices(source), tmp_path)
    assert built.checksum == zlib.crc32(built.data)
    assert (built.source_triangles, built.bounds) == (len(source.faces), source.used_bounds())
    left = {f"segment/{path.name}" for path in (tmp_path / "segment").iterdir()}
    assert left == {extent.name for extent in built.extents}


@pytest.mark.parametrize("levels", [1, 2, 5])
def test_a_set_number_of_levels(levels, tmp_path):
    assert build(slices(blob(4)), tmp_path, levels=levels).manifest.levels == levels


def test_level_0_declares_the_largest_error_of_the_tiles(tmp_path):
    loaders = [*slices(blob(3), error=2.0, slack=0.1), partial(Tile, EMPTY, 3.0, 0.1)]
    assert 3 <= build(loaders, tmp_path).manifest.lod_scales[0] <= 3.1


def test_progress_is_reported_along_the_way(tmp_path):
    shares, options = [], PyramidOptions(cell_triangles=300)
    driver.run_tiled_pyramid(Inline(), slices(blob(4)), options, str(tmp_path), "segment", shares.append)
    assert len(shares) > 10
    assert 0.7 < sum(shares) < 1


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="no surface"):
        build([partial(Tile, EMPTY)], tmp_path)
    with pytest.raises(InputError, match="smaller --cell-size"):
        build(slices(blob(4)), tmp_path, cell_triangles=10**6)
