"""Arrays as volumes, and the options that apply to every volume."""

import pickle

import dask.array
import numpy as np
import pytest

from meshlod.errors import ConfigError, InputError
from meshlod.sources.volumes.catalog import array_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box


def opened(array, unit="nm", **options):
    return array_volume(array, (8, 8, 40), None, unit, VolumeOptions(**options))


@pytest.mark.parametrize("wrap", [np.asarray, lambda array: dask.array.from_array(array, chunks=20)])
def test_a_part_holds_only_its_voxels(wrap):
    voxels = np.random.default_rng(0).integers(0, 2**64, (100, 90, 80), np.uint64)
    volume = opened(wrap(voxels), box=(10, 0, 5, 200, 90, 80))
    box = Box((3, 4, 5), (13, 14, 15))
    sent = pickle.dumps(volume.part(box))
    assert len(sent) < voxels.nbytes / 10
    assert np.array_equal(pickle.loads(sent).read(box), voxels[13:23, 4:14, 10:20])
    assert volume.shape == (90, 90, 75) and volume.affine[:, 3].tolist() == [80, 0, 200]
    assert "0,0,0,100,90,80" in volume.notes[0]


def test_stamps_follow_content_and_empty_boxes_are_left_out():
    voxels = np.zeros((200, 64, 64), np.int16)
    voxels[[0, 130], 0, 0] = 1
    before = dict(opened(voxels).stored())
    voxels[131, 0, 0] = 2
    assert [before[box] == stamp for box, stamp in opened(voxels).stored()] == [True, False]


def test_an_affine_gives_centres_and_a_missing_unit_is_noted():
    volume = array_volume(np.ones((1, 1, 1), bool), None, np.eye(3, 4) * 2, None, VolumeOptions())
    assert volume.affine[:, 3].tolist() == [-1, -1, -1] and "2 x 2 x 2 nanometres" in volume.notes[0]
    with pytest.raises(InputError, match="needs a voxel_size"):
        array_volume(np.ones((1, 1, 1)), None, None, "nm", VolumeOptions())


def test_floats_are_rounded():
    volume = opened(np.array([[[58.99999997, 20.0016, np.nan, -0.001, 2.0**63]]]))
    assert volume.read(volume.bounds).ravel().tolist() == [59, 20, 0, 0, 2**63]


@pytest.mark.parametrize(
    ("value", "cause"),
    [(1.5, "interpolated"), (-1, "negative"), (-1.0, "negative"), (np.inf, "largest id"), (1j, "complex")],
)
def test_values_that_are_no_labels(value, cause):
    with pytest.raises(InputError, match=cause):
        opened(np.full((1, 1, 1), value)).read(Box((0, 0, 0), (1, 1, 1)))


@pytest.mark.parametrize(
    "wrong",
    [
        {"voxel_size": (1, 2)},
        {"voxel_size": (0,)},
        {"voxel_size": (np.nan,)},
        {"mip": -1},
        {"ids": (0,)},
        {"box": (0, 0, 0, 1, 1)},
        {"box": (0, 0, 1, 1, 1, 1)},
    ],
)
def test_wrong_options(wrong):
    with pytest.raises(ConfigError, match=next(iter(wrong))):
        VolumeOptions(**wrong)
