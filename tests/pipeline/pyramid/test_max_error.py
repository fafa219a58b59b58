"""Level 0 simplified as far as `max_error` allows."""

import pytest

from meshlod import InputError, build_pyramid
from support.awkward import SHAPES, voxels
from support.oracle import hausdorff
from support.promises import assert_promises, use_small_tiles
from support.shapes import blob

pytestmark = pytest.mark.filterwarnings("error")


def built(mesh, **options):
    return build_pyramid(mesh.vertices, mesh.faces, **options)


@pytest.mark.parametrize(
    "name", ["voxels", "islands", "whiskers", "wavy sheet", "tangle", "needle", "triangle", "far away", "box"]
)
def test_awkward_shapes_stay_within_the_error(name):
    assert_promises(SHAPES[name](), max_error="12nm", cell_triangles=500)


def test_the_error_is_used_and_a_larger_one_stores_less():
    source = blob(5)
    sizes = [len(built(source, max_error=length).data) for length in (None, "3nm", "10nm", "30nm")]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] < 0.1 * sizes[0]
    finest = assert_promises(source, max_error="0.03um", levels=1)[0]
    assert hausdorff(source, finest.world) > 20


def test_a_mesh_in_tiles_stays_closed(monkeypatch):
    use_small_tiles(monkeypatch, 1500)
    assert_promises(blob(4), max_error="25nm", cell_triangles=300, levels=3)


def test_cells_are_sized_for_the_triangles_that_are_left():
    exact, simplified = (built(blob(5), cell_triangles=1000, max_error=length) for length in (None, "20nm"))
    assert simplified.manifest.chunk_shape[0] > 1.8 * exact.manifest.chunk_shape[0]
    assert simplified.source_triangles == exact.source_triangles


def test_an_error_larger_than_the_mesh_leaves_something():
    assert len(assert_promises(blob(3), max_error="1mm")[0].world.faces) < 50


def test_cells_shrink_until_the_lattice_is_fine_enough():
    assert built(blob(3), bits=10).manifest.lod_scales[0] > 1.5
    assert_promises(blob(3), bits=10, max_error="1.5nm")


def test_an_error_that_the_lattice_cannot_meet_is_named():
    (note,) = built(blob(3), bits=10, cell_size=3000, max_error="0.1nm").notes
    assert "more than --max-error allows; try --bits 16" in note


def test_a_surface_has_no_voxels():
    with pytest.raises(InputError, match="a surface has no voxels"):
        built(voxels(), max_error="1voxel")
