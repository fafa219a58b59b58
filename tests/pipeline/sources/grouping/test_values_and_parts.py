"""Thresholds, another background, connected parts and the choice of ids."""

import pickle

import numpy as np
import pytest
import zarr
from scipy import ndimage

from meshlod.errors import ConfigError, InputError
from meshlod.sources.grouping.choosing import chosen_by
from meshlod.sources.grouping.model import ZERO_LABEL
from meshlod.sources.grouping.remarks import size_warnings
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.shades import refuse_probabilities
from meshlod.sources.volumes.volume import Box
from meshlod.storage import open_store
from support.grouping import Spreader, assert_same_objects, masks_of_labels, object_masks, patches, prepared

RADIUS = np.sqrt(sum((axis - 19.3) ** 2 for axis in np.ogrid[:40, :40, :40]))


def row_of(values, dtype):
    return np.array(values, dtype).reshape(-1, 1, 1)


def read_all(objects):
    return objects.volume.read(objects.volume.bounds).ravel().tolist()


def parts_of(labels):
    """By scipy, each under the number of its first voxel, with x counted fastest."""
    parts = {}
    for mask in masks_of_labels(labels).values():
        found, count = ndimage.label(mask)
        for part in (found == number for number in range(1, count + 1)):
            parts[int(part.ravel(order="F").argmax()) + 1] = part
    return parts


@pytest.mark.parametrize(
    ("values", "keys", "expected"),
    [
        (row_of([0, 49, 50, 255], "u1"), {"threshold": 49.5}, [0, 0, 1, 1]),
        (row_of([0, 255], "u1"), {"threshold": 300}, [0, 0]),
        (row_of([0.69, 0.7, np.nan, np.inf], "f4"), {"threshold": 0.7}, [0, 1, 0, 1]),
        (row_of([-1000, -500, 0, 300], "i2"), {"threshold": -500}, [0, 1, 1, 1]),
        (row_of([9, 255, 1], "u1"), {"threshold": 5, "background": 255}, [1, 0, 0]),
        (row_of([2**60 - 1, 2**60], "u8"), {"threshold": 2.0**60}, [0, 1]),
        (row_of([-1, 1, 2], "i1"), {"background": -1}, [0, 1, 2]),
        (row_of([-1, 0, 2, np.nan], "f4"), {"background": -1}, [0, ZERO_LABEL, 2, 0]),
        (row_of([2**64 - 1, 2**64 - 2], "u8"), {"background": 2**64 - 1}, [0, 2**64 - 2]),
    ],
)
def test_values_become_labels(tmp_path, values, keys, expected):
    assert read_all(prepared(values, tmp_path, **keys)) == expected


def test_a_negative_value_other_than_the_background_is_still_refused(tmp_path):
    with pytest.raises(InputError, match="negative value -2"):
        read_all(prepared(row_of([-1, -2], "i1"), tmp_path, background=-1))


def test_the_value_0_can_be_mapped_and_is_mentioned(tmp_path):
    values, zero = row_of([-1, 0, 2], "i1"), np.array([ZERO_LABEL], np.uint64)
    plain = prepared(values, tmp_path, background=-1)
    assert str(ZERO_LABEL) in plain.remarks(plain.grouping.census(zero)).notes[0]
    assert sorted(object_masks(prepared(values, tmp_path, background=-1, handed={0: 8}))) == [2, 8]


def test_settings_show_in_the_stamps_and_defaults_leave_no_trace(tmp_path):
    settings = [{}, {"threshold": 1}, {"threshold": 2}, {"background": 2}, {"components": True}]
    stamps = [tuple(prepared(patches(0), tmp_path / "a", **keys).volume.stored()) for keys in settings]
    assert len(set(stamps)) == len(settings)
    assert tuple(prepared(patches(0), tmp_path / "a", handed={1: 2}, ids=(2,)).volume.stored()) == stamps[0]
    plain = prepared(patches(0), tmp_path / "b")
    plain.commit()
    assert (plain.grouping.digest, plain.whole, (tmp_path / "b").exists()) == ("", "", False)


def test_absent_chunks_are_inside_a_threshold_below_zero(tmp_path):
    array = zarr.create_array(tmp_path / "v.zarr", shape=(8, 8, 8), chunks=(4, 4, 4), dtype="i2")
    array[:4, :4, :4] = -9
    options = VolumeOptions(threshold=-1, voxel_size=(1,))
    volume = open_volume(str(tmp_path / "v.zarr"), options, "nm", "stored")
    assert volume.bounds in dict(prepared(volume, tmp_path / "s", threshold=-1).volume.stored())


@pytest.mark.parametrize(
    ("seed", "edge", "labels"), [(0, 16, 1), (1, 16, 3), (2, 8, 2), (3, 11, 1), (4, 64, 2)]
)
def test_parts_are_joined_across_blocks_under_their_first_voxel(tmp_path, seed, edge, labels):
    rng = np.random.default_rng(seed)
    voxels = patches(seed, (35, 24, 17), labels) * (rng.random((35, 24, 17)) < 0.97)
    voxels *= patches(seed + 9, voxels.shape) > 0
    objects = prepared(voxels, tmp_path, components=True, edge=edge)
    expected = parts_of(voxels)
    assert_same_objects(object_masks(objects, edge), expected)
    objects.commit()
    source = prepared(voxels, tmp_path).volume
    shown, box = StoredObjects.load(open_store(str(tmp_path))).volume_of(source), Box((7, 3, 2), (30, 19, 9))
    assert np.array_equal(shown.read(box), sum(id * mask for id, mask in expected.items())[box.slices()])
    sources = {id: str(voxels[mask][0]) for id, mask in expected.items()} if labels > 1 else {}
    assert {id: row.strings["source_label"] for id, row in objects.properties.items()} == sources


def test_only_changed_blocks_are_surveyed_again_and_damage_is_mended(tmp_path):
    voxels = np.zeros((400, 4, 4), np.float32)
    voxels[3:390, 1, 1] = 0.8

    def survey():
        objects = prepared(voxels, tmp_path, components=True, threshold=0.5, spread=(spread := Spreader()))
        objects.commit()
        return sorted(object_masks(objects)), spread.calls.get("components", 0), spread.calls

    assert survey()[:2] == ([2004], 4)
    assert survey()[2] == {}
    voxels[388, 1, 1] = 0
    assert survey()[:2] == ([2004, 2390], 1)
    for path in [*tmp_path.glob("parts-*.pairs"), min(tmp_path.glob("seams/*"))]:
        path.write_bytes(path.read_bytes()[:-3])
    assert survey()[:2] == ([2004, 2390], 1)
    assert len(list(tmp_path.glob("seams/*"))) == 25


@pytest.mark.parametrize(
    "content",
    [
        "3\n5\n\n# done\n5\n0\n",
        "3, 5",
        "[3, 5]",
        "root_id\n3\n5\n",
        "sv,name,root_id\n1,a b,3\n2,c,5\n",
        "3 a\n5 b\n",
    ],
)
def test_ids_come_from_lists_and_tables(tmp_path, content):
    (tmp_path / "ids.txt").write_text(content)
    assert chosen_by(VolumeOptions(ids=(9, str(tmp_path / "ids.txt")))).only.tolist() == [3, 5, 9]


@pytest.mark.parametrize(
    ("content", "cause"), [("", "lists no ids"), ("3\nfive\n", "line 2: expected an id")]
)
def test_a_faulty_file_of_ids_is_refused(tmp_path, content, cause):
    (tmp_path / "ids.txt").write_text(content)
    with pytest.raises(ConfigError, match=f"ids.txt: .*{cause}"):
        chosen_by(VolumeOptions(ids=(str(tmp_path / "ids.txt"),)))


def test_the_choice_speaks_of_objects_and_a_long_one_travels_light(tmp_path):
    labels, mapping = patches(0), {1: 50, 2: 50, 3: 60}
    everything = prepared(labels, tmp_path, handed=mapping)
    chosen = prepared(labels, tmp_path, handed=mapping, ids=(1, 4, *range(50, 20_000)), exclude_ids=(60,))
    assert_same_objects(object_masks(chosen), {4: labels == 4, 50: (labels == 1) | (labels == 2)})
    assert chosen.whole == everything.grouping.digest != chosen.grouping.digest
    assert len(pickle.dumps(chosen.grouping)) < 2000
    assert chosen.chosen(np.array([60, 50, 5, 2**64 - 1], np.uint64)).tolist() == [False, True, False, False]
    assert sorted(object_masks(prepared(labels, tmp_path, exclude_ids=tuple(range(3, 9))))) == [1, 2, 9]


@pytest.mark.parametrize(
    "shades",
    [
        255 / (1 + np.exp((RADIUS - 12) / 0.5)),
        100 * np.exp(-(RADIUS**2) / 90),
        100 * np.exp(-(RADIUS**2) / 8),
    ],
)
def test_a_probability_map_is_refused(shades):
    with pytest.raises(InputError, match=r"probability map.*--threshold"):
        refuse_probabilities(shades.astype(np.uint8), np.dtype(np.uint8))


def test_labels_in_order_are_no_probability_map():
    x, y, z = np.ogrid[:40, :40, :40]
    for labels in (x // 2 * 400 + y // 2 * 20 + z // 2, np.sqrt(x**2 + y**2 + z**2), patches(0, labels=200)):
        refuse_probabilities(labels.astype(np.uint16), np.dtype(np.uint16))
    layers = (np.abs(np.arange(150) - 75) // 3 + 1).astype(np.uint8)
    refuse_probabilities(np.broadcast_to(layers, (20, 20, 150)), layers.dtype)


@pytest.mark.parametrize(
    ("counts", "warns"),
    [
        ({7: 900, 1: 100}, True),
        ({65535: 400, 1: 100}, True),
        ({7: 900, 1: 50}, False),
        ({7: 400, 1: 300, 2: 300}, False),
        ({255: 600}, False),
    ],
)
def test_a_label_that_looks_like_the_background_is_warned_of(tmp_path, counts, warns):
    volume = prepared(np.ones((10, 10, 10), np.uint16), tmp_path).volume
    warnings = size_warnings(volume, VolumeOptions(), None, counts, sum(counts.values()))
    assert [f"--background {next(iter(counts))}" in warning for warning in warnings] == [True] * warns
