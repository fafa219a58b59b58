"""Faithful, closed, honest and complete, for every awkward shape."""

import numpy as np
import pytest

from meshlod import Mesh
from meshlod.geometry.meshing.options import MeshingOptions
from meshlod.geometry.simplify import decimate
from meshlod.pyramid import operations as pyramid_steps
from meshlod.pyramid import reference as pyramid_reference
from meshlod.pyramid.driver import build_pyramid, pyramid_of
from meshlod.pyramid.options import PyramidOptions
from support.awkward import SHAPES, moved, soup, tangle, voxels
from support.oracle import decode, hausdorff
from support.promises import assert_promises, use_small_tiles
from support.shapes import blob, sphere
from support.voxels import meshes_of, random_labels

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("bits", [10, 16])
@pytest.mark.parametrize("name", SHAPES)
def test_awkward_shapes(name, bits):
    assert_promises(SHAPES[name](), bits=bits, cell_triangles=500)


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_with_random_settings(seed):
    rng = np.random.default_rng(seed)
    shape = [blob(3, seed), voxels(seed, 14), tangle(seed)][seed % 3]
    scale = 10 ** rng.uniform(-4, 5) * rng.uniform(0.2, 1, 3)
    source = moved(shape, scale, rng.normal(size=3) * scale * 10 ** rng.uniform(0, 7), rng.normal(size=3))
    levels = int(rng.integers(2, 6))
    options = {"bits": [10, 16][seed % 2], "levels": levels, "cell_triangles": int(rng.integers(50, 3000))}
    assert len(assert_promises(source, **options)) == levels


@pytest.mark.parametrize("name", ["blob", "voxels", "whiskers", "wavy sheet", "tangle"])
def test_a_mesh_in_many_tiles_and_blocks(name, monkeypatch):
    use_small_tiles(monkeypatch, 200 if name == "tangle" else 1500)
    monkeypatch.setattr(decimate, "BLOCK_TRIANGLES", 700)
    assert len(assert_promises(SHAPES[name](), cell_triangles=500, levels=4)) == 4


@pytest.mark.parametrize("name", ["blob", "voxels", "whiskers"])
def test_level_1_stands_in_for_a_source_too_large_to_join(name, monkeypatch):
    source, joined, join = SHAPES[name](), [], pyramid_steps.join_trees
    use_small_tiles(monkeypatch, 1500)
    monkeypatch.setattr(pyramid_reference, "MOST_JOINED", 3000)  # above level 1, or level 2 would take over
    monkeypatch.setattr(pyramid_steps, "join_trees", lambda trees: joined.append(join(trees)) or joined[-1])
    levels = assert_promises(source, cell_triangles=500, levels=4)
    assert max(len(tree.faces) for tree in joined) <= len(levels[1].world.faces)
    assert levels[3].scale < 1.1 * hausdorff(source, levels[3].world) + 2 * levels[1].scale


@pytest.mark.parametrize("name", ["blob", "voxels", "islands", "whiskers", "thin torus", "wavy sheet"])
def test_scales_are_the_error_and_not_just_above_it(name):
    source = SHAPES[name]()
    levels = decode(build_pyramid(source.vertices, source.faces))
    assert len(levels) > 1
    for level in levels[1:]:
        assert 0.7 * level.scale < hausdorff(source, level.world) <= 1.1 * level.scale


def test_a_soup_in_tiles_gives_the_bytes_of_the_indexed_mesh(monkeypatch):
    use_small_tiles(monkeypatch, 1500)
    indexed, loose = blob(4), soup(blob(4))
    assert (
        build_pyramid(loose.vertices, loose.faces).data == build_pyramid(indexed.vertices, indexed.faces).data
    )


def test_a_tile_that_holds_only_collapsed_triangles_is_kept(monkeypatch):
    use_small_tiles(monkeypatch, 100)
    steps = np.arange(400)
    line = Mesh(np.outer(np.arange(401), [10.0, 0, 0]) + 2000, np.stack([steps, steps, steps + 1], axis=1))
    assert_promises(Mesh.concatenate([blob(2), line]))


@pytest.mark.parametrize("slack", [0.12, None], ids=["from a volume", "from a file"])
def test_a_notch_between_flat_voxels_is_not_missed(slack):
    labels = random_labels(3, (60, 40, 6), count=2, blur=5)
    source = moved(meshes_of(labels, 128, MeshingOptions(smooth=False))[2].mesh, np.array([4, 4, 40]))
    coarse = decode(pyramid_of(source, PyramidOptions(levels=2), source_slack=slack))[1]
    assert hausdorff(source, coarse.world, above=coarse.scale) <= 1.1 * coarse.scale


@pytest.mark.parametrize("bits", [10, 16])
@pytest.mark.parametrize("turn", [None, (0.3, 0.5, 0.2)], ids=["along an axis", "slanted"])
def test_a_needle_is_drawn_at_every_level(bits, turn):
    needle = moved(moved(sphere(4, 1.0), np.array([40000, 9, 9])), turn=turn)
    assert len(assert_promises(needle, bits=bits)) > 1
