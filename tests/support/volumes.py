"""Label arrays for the readers' tests, and checks of what a reader makes of them."""

import pickle

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box

SHAPE = (37, 29, 21)


def patches(dtype=np.uint16, shape=SHAPE, seed=0):
    """(x, y, z) patches of 40 labels, the type's largest among them. All is 0 from x = 32 on."""
    random = np.random.default_rng(seed)
    largest = np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else 2**24
    ids = np.array([0, largest, *random.integers(1, min(largest, 2**62), 38).tolist()], dtype)
    coarse = random.choice(ids, [-(-size // 3) for size in shape])
    labels = coarse.repeat(3, 0).repeat(3, 1).repeat(3, 2)[: shape[0], : shape[1], : shape[2]].copy()
    labels[32:] = 0
    return labels


def opened(location, unit=None, space="stored", referential=None, **options):
    return open_volume(str(location), VolumeOptions(**options), unit, space, referential)


def everything(volume, layer=0):
    """The voxels as a build sees them: only what is said to be stored, read by a worker."""
    labels, boxes = np.zeros(volume.shape, np.uint64), [box for box, _ in volume.stored()]
    worker = pickle.loads(pickle.dumps(volume.part(volume.bounds)))
    for box in boxes:
        labels[box.slices()] = worker.read(box, layer)
    return labels


def assert_holds(volume, labels, layer=0):
    assert volume.shape == labels.shape
    assert np.array_equal(everything(volume, layer), labels.astype(np.uint64))
    random = np.random.default_rng(1)
    for _ in range(3):
        low = random.integers(0, labels.shape)
        box = Box(tuple(low.tolist()), tuple(random.integers(low + 1, np.add(labels.shape, 1)).tolist()))
        found = volume.read(box, layer)
        assert found.dtype.kind == "u" and found.dtype.isnative
        assert np.array_equal(found, labels[box.slices()].astype(found.dtype))


def assert_placed(volume, size, first_centre, unit):
    assert volume.unit == unit
    assert volume.affine[:, :3] == pytest.approx(np.diag(size))
    assert volume.affine @ (0.5, 0.5, 0.5, 1) == pytest.approx(first_centre, abs=1e-4)


def assert_refused(location, cause, **options):
    with pytest.raises(InputError, match=cause):
        everything(opened(location, **options))


def noted(volume, text):
    return any(text in note for note in volume.notes)
