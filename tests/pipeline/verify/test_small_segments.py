"""The check of many small segments at once passes only what the check of one passes."""

from dataclasses import replace

import numpy as np
import pytest

from meshlod import open_dataset
from meshlod.precomputed.sharding import Sharding
from meshlod.verify.segment import check_segment
from meshlod.verify.small import sound_small_segments
from support.datasets import fragment, octahedron, octahedron_faces, write_dataset
from support.segmentations import box_segment

FACES = octahedron_faces(500, 400)
FLAT = np.array([[[0, 0, 0], [1, 1, 1], [2, 2, 2]], [[0, 0, 0], [2, 2, 2], [1, 1, 1]]])


def one_node(data, **fields):
    box = box_segment(np.array([10.0, 20, 30]), np.array([12.0, 23, 34]))
    manifest = replace(box.manifest, fragment_sizes=(np.array([len(data)]),), **fields)
    return type("Segment", (), {"manifest": manifest, "data": data})


@pytest.mark.parametrize("mirror", [1, -1])
def test_only_sound_segments_pass_and_they_read_as_one_by_one(tmp_path, mirror):
    sound = fragment(FACES)
    segments = [
        one_node(sound),
        one_node(fragment(FACES[1:])),
        one_node(fragment(FACES[:, ::-1])),
        one_node(fragment(FACES * 200)),
        one_node(fragment(FLAT)),
        one_node(sound[:-9]),
        one_node(sound, lod_scales=np.zeros(1)),
        one_node(sound, chunk_shape=np.array([1.0, 1, 50])),
        one_node(sound, grid_origin=np.array([np.nan, 0, 0])),
        octahedron(),
        one_node(fragment(FACES // 2), fragment_positions=(np.array([[3, 0, 1]]),)),
    ]
    transform = (2.0 * mirror, 0, 0, 5, 0, 2, 0, 0, 0, 0, 2, 0)
    dataset = open_dataset(
        write_dataset(tmp_path, dict(enumerate(segments, 1)), Sharding(), transform=transform)
    )
    small = sound_small_segments(dataset, np.arange(1, 13, dtype=np.uint64))
    assert small.places.tolist() == [0, 10]
    assert all(check_segment(dataset, id, from_voxels=True).findings for id in range(2, 10))
    for number, id in enumerate((1, 11)):
        result, mesh, whole = (
            check_segment(dataset, id, from_voxels=True),
            small.meshes.mesh(number),
            dataset.mesh(id),
        )
        assert (result.findings, result.finest.declared_error) == ([], pytest.approx(small.errors[number]))
        assert mesh.vertices[mesh.faces] == pytest.approx(whole.vertices[whole.faces])
