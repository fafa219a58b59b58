"""NRRD as pynrrd writes it, by hand where it cannot, and with 3D Slicer's segments."""

from pathlib import Path

import nrrd
import numpy as np
import pytest

from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches

LPS = {
    "space": "left-posterior-superior",
    "space directions": np.diag([0.5, 2, 3]),
    "space origin": [10, 20, 30],
}
LAYERED = LPS | {
    "space directions": [[np.nan] * 3, *np.diag([0.5, 2, 3])],
    "kinds": ["list", *["domain"] * 3],
}


def by_hand(fields, data, name="a.nrrd"):
    Path(name).write_bytes(f"NRRD0004\ndimension: 3\nsizes: 37 29 21\n{fields}\n\n".encode() + data)
    return name


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
@pytest.mark.parametrize(
    ("encoding", "dtype"), [("raw", "u8"), ("gzip", "i2"), ("bzip2", "f4"), ("ascii", "u1")]
)
def test_encodings(name, encoding, dtype):
    nrrd.write(name, patches(dtype), LPS | {"encoding": encoding, "space units": ["microns"] * 3})
    assert_holds(volume := opened(name), patches(dtype))
    assert_placed(volume, (0.5, 2, 3), (10, 20, 30), "um")


def test_spaces():
    directions = np.array([[0, 1, 0], [0, 0, -2], [3, 0, 0]])
    nrrd.write("a.nrrd", patches(), LPS | {"space directions": directions})
    stored, moved = opened("a.nrrd"), opened("a.nrrd", space="ras")
    assert (stored.affine @ (1.5, 1.5, 1.5, 1)).tolist() == [13, 21, 28] and stored.axes == "LPS"
    assert (moved.affine @ (1.5, 1.5, 1.5, 1)).tolist() == [-13, -21, 28] and moved.space == "RAS"
    assert noted(stored, "not moved into RAS") and noted(
        stored, "no unit, so voxels are taken to be 1 x 2 x 3 mill"
    )
    assert not noted(opened("a.nrrd", "um"), "no unit")


@pytest.mark.parametrize(
    ("fields", "centre"),
    [
        ("", (0, 0, 0)),
        ("axis mins: 0 0 6", (0.5, 1, 7.5)),
        ("axismins: 0 0 6\ncenters: node node node", (0, 0, 6)),
    ],
)
def test_spacings_skips_and_spellings(fields, centre):
    common = 'type: unsigned short int\nencoding: raw\nendian: big\nspacings: 1 2 3\nunits: "nm" "nm" "nm"\n'
    data = patches().astype(">u2").tobytes("F")
    for skip, front in (("line skip: 1\nbyte skip: 2", b"line\nxx"), ("byteskip: -1", b"anything")):
        assert_holds(volume := opened(by_hand(f"{common}{skip}\n{fields}".strip(), front + data)), patches())
        assert_placed(volume, (1, 2, 3), centre, "nm")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("type: uchar\nencoding: raw", "no voxel size"),
        ("type: short\nencoding: raw", "endian"),
        ("type: int\nencoding: raw\nendian: big", "too short"),
        ("type: uchar\nencoding: hex", "encoding 'hex'"),
        ("type: block\nencoding: raw", "type 'block'"),
        ("type: uchar\nencoding: raw\ndata file: gone.raw", "no file gone.raw"),
        ("type: uchar\nencoding: raw\ndata file: LIST\n1.raw\n2.raw", "several files"),
        ("type: uchar\nencoding: raw\nkinds: RGB-color domain domain", "colour"),
        ('type: uchar\nencoding: raw\nspacings: 1 1 1\nunits: "ell" "ell" "ell"', "not a known length"),
    ],
)
def test_refusals(fields, cause):
    assert_refused(by_hand(fields, patches(np.uint8).tobytes("F")), cause)


def segments(*rows):
    keys = ("Name", "Color", "Layer", "LabelValue")
    return {
        f"Segment{at}_{key}": str(value)
        for at, row in enumerate(rows)
        for key, value in zip(keys, row, strict=False)
    }


def test_slicers_layers_get_ids_of_their_own():
    layers = np.stack(
        [patches(np.uint8) % 3, patches(np.uint8, seed=1) % 2, patches(np.uint8, seed=2) % 2 * 7]
    )
    rows = (
        ("ribs", "1 0.5 0", 0, 1),
        ("ball", "0 0 1", 1, 1),
        ("lung", "0 0 0", 0, 2),
        ("skin", "1 1 1", 2, 7),
    )
    nrrd.write("a.seg.nrrd", layers, LAYERED | segments(*rows))
    Path("a.seg.nrrd").write_bytes(Path("a.seg.nrrd").read_bytes().replace(b"ribs", "côtes: 肋".encode()))
    volume = opened("a.seg.nrrd")
    assert {id: row.label for id, row in volume.properties.items()} == {
        1: "côtes: 肋",
        2: "lung",
        7: "skin",
        8: "ball",
    }
    assert volume.properties[1].strings == {"color": "#ff8000"} and volume.layers == 3
    for layer, expected in enumerate([layers[0], layers[1] * 8, layers[2]]):
        assert_holds(volume, expected, layer)
    assert_placed(volume, (0.5, 2, 3), (10, 20, 30), "mm")
    assert noted(volume, "'ball' has the id 8") and not noted(volume, "no unit")
    nrrd.write("a.seg.nrrd", layers, LAYERED | segments(*rows[:2]))
    assert_refused("a.seg.nrrd", "layer 0 holds the value 2")


def test_older_slicers_give_each_segment_a_layer():
    layers = np.stack([patches(np.uint8) % 2, patches(np.uint8, seed=1) % 2 * 255])
    nrrd.write("a.seg.nrrd", layers, LAYERED | segments(["a"], ["b"]))
    assert_holds(volume := opened("a.seg.nrrd"), layers[0])
    assert_holds(volume, layers[1] // 255 * 2, 1)
    assert volume.properties[2].label == "b"
