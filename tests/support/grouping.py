"""Prepare a volume's objects without a build, and tell which voxels each one gets."""

import pickle

import numpy as np

from meshlod.geometry.meshing.options import HALO
from meshlod.sources.grouping.preparing import prepare_objects
from meshlod.sources.volumes.catalog import array_volume
from meshlod.sources.volumes.cells import box_at, places_in
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Box
from meshlod.storage import open_store


class Spreader:
    """Runs calls as a worker would get them, and counts them by stage."""

    def __init__(self):
        self.calls = {}

    def __call__(self, stage, calls):
        self.calls[stage] = self.calls.get(stage, 0) + len(calls)
        return [pickle.loads(pickle.dumps(call))() for call in calls]


def prepared(voxels, folder, table=None, *, edge=16, spread=None, handed=None, hierarchy=None, **keys):
    """`voxels` is an array or a volume."""
    options = VolumeOptions(**keys)
    volume = array_volume(voxels, (1, 1, 1), None, "nm", options) if hasattr(voxels, "ndim") else voxels
    store, spread = open_store(str(folder)), spread or Spreader()
    return prepare_objects(
        volume, options, table, store, spread, edge=edge, mapping=handed, hierarchy=hierarchy
    )


def object_masks(objects, edge=16):
    """Each object's voxels, from reading block by block. What a halo shows must agree with the block."""
    volume, grouping = objects.volume, pickle.loads(pickle.dumps(objects.grouping))
    masks, seen = {}, []
    for place in places_in(volume.bounds, (edge,) * 3):
        low, high = box_at(place, (edge,) * 3, volume.shape)
        around = Box(tuple(at - HALO for at in low), tuple(at + HALO for at in high)).overlap(volume.bounds)
        labels = volume.part(around).read(around)
        members = grouping.members(np.unique(labels[labels != 0]).astype(np.uint64))
        assert len(set(zip(*members, strict=True))) == len(members.labels)
        within = {
            id: np.isin(labels, members.labels[members.objects == id]) for id in set(members.objects.tolist())
        }
        seen.append((around, within))
        for id, inside in within.items():
            masks.setdefault(id, np.zeros(volume.shape, bool))[around.slices()] |= inside
    for around, within in seen:
        for id, mask in masks.items():
            assert (
                np.array_equal(mask[around.slices()], within[id])
                if id in within
                else not mask[around.slices()].any()
            )
    return masks


def masks_of_labels(labels):
    return {id: labels == id for id in np.unique(labels[labels != 0]).tolist()}


def assert_same_objects(found, expected):
    assert sorted(found) == sorted(expected)
    for id, mask in expected.items():
        assert np.array_equal(found[id], mask), id


def patches(seed, shape=(36, 22, 20), labels=9):
    """Small boxes of random labels, a third of them background."""
    rng = np.random.default_rng(seed)
    coarse = rng.integers(1, labels + 1, [-(-size // 3) for size in shape])
    coarse *= rng.random(coarse.shape) > 1 / 3
    return coarse.repeat(3, 0).repeat(3, 1).repeat(3, 2)[tuple(map(slice, shape))].astype(np.uint32)
