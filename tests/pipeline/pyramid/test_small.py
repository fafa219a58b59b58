"""A batch of small meshes gives each one the bytes that it gets alone."""

import numpy as np
import pytest

from meshlod import Mesh
from meshlod.errors import InputError
from meshlod.meshes import Meshes
from meshlod.pyramid import small
from meshlod.pyramid.driver import pyramid_of
from meshlod.pyramid.options import PyramidOptions
from support.awkward import moved, soup
from support.shapes import blob
from support.voxels import voxel_faces

pytestmark = pytest.mark.filterwarnings("error")


def assorted(seed, count=60):
    rng = np.random.default_rng(seed)
    for number in range(count):
        mask = rng.random(rng.integers(1, 7, 3)) < 0.6
        mask[0, 0, 0] = True
        mesh = voxel_faces(mask) if number % 3 else blob(number % 4, number)
        mesh = moved(
            mesh, rng.choice([0.2, 4, 32, 40], 3), 32.0 * rng.integers(0, 10 ** rng.integers(1, 8), 3)
        )
        if number % 7 == 0:
            mesh = Mesh(np.concatenate([mesh.vertices, [[0, 0, 0]]]), mesh.faces[1:])
        yield soup(mesh) if number % 5 == 0 else mesh


@pytest.mark.parametrize(
    ("options", "slack"),
    [({}, None), ({}, 1.0), ({"bits": 10}, 1.0), ({"levels": 2}, None), ({"cell_triangles": 40}, 0.001)],
)
def test_each_mesh_gets_the_bytes_that_it_gets_alone(options, slack):
    meshes, options = list(assorted(1)), PyramidOptions(**options)
    errors = np.resize([0.0, 3.0, 38.8, 500.0], len(meshes))
    batch = small.small_pyramids(Meshes.of(meshes), options, errors, slack)
    alone = [
        pyramid_of(mesh, options, source_error=error, source_slack=slack)
        for mesh, error in zip(meshes, errors.tolist(), strict=True)
    ]
    assert batch.manifests == b"".join(one.manifest.to_bytes() for one in alone)
    assert batch.data == b"".join(one.data for one in alone)
    assert batch.data_sizes.tolist() == [len(one.data) for one in alone]
    assert batch.manifest_sizes.tolist() == [len(one.manifest.to_bytes()) for one in alone]
    assert batch.bounds.tolist() == [mesh.used_bounds() for mesh in meshes]
    assert batch.source_triangles.tolist() == [one.source_triangles for one in alone]
    assert batch.levels.tolist() == [
        (index, *level)
        for index, one in enumerate(alone)
        for level in zip(one.triangles, one.manifest.level_sizes, one.manifest.lod_scales, strict=True)
    ]


def test_specks_do_not_go_one_by_one(monkeypatch):
    monkeypatch.setattr(small, "pyramid_of", None)
    specks = [moved(voxel_faces(np.ones((2, 3, size), bool)), 32, 640 * size) for size in (1, 2, 3)]
    batch = small.small_pyramids(Meshes.of(specks), PyramidOptions(), np.full(3, 31.0), 1.0)
    assert not batch.failures
    assert batch.data_sizes.all()


def test_a_bad_mesh_fails_alone():
    good = blob(1)
    bad = [
        Mesh(good.vertices * np.nan, good.faces),
        Mesh(good.vertices, good.faces + 1),
        Mesh(good.vertices, good.faces[:0]),
        Mesh(good.vertices * 0, good.faces),
        Mesh(good.vertices * 1e35, good.faces),
    ]
    batch = small.small_pyramids(Meshes.of([*bad, good]), PyramidOptions(), np.zeros(6), None)
    assert {at: type(error) for at, error in batch.failures.items()} == dict.fromkeys(range(5), InputError)
    assert batch.data == pyramid_of(good, PyramidOptions()).data
    assert batch.levels["mesh"].tolist() == [5]


def test_no_meshes():
    assert small.small_pyramids(Meshes.of([]), PyramidOptions(), np.zeros(0), None).data == b""
