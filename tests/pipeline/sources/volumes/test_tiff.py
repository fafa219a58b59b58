"""TIFF stacks as tifffile and Pillow write them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}


@pytest.mark.parametrize(
    ("dtype", "more"),
    [
        ("u2", {}),
        ("u8", {"bigtiff": True, "byteorder": ">"}),
        ("i4", {"compression": "zlib", "predictor": True, "rowsperstrip": 5, "byteorder": ">"}),
        ("u1", {"compression": "lzw", "metadata": None}),
        ("f4", {"tile": (16, 16), "compression": "zstd"}),
        ("u2", {"imagej": True, "truncate": True}),
    ],
)
def test_one_file(dtype, more):
    tifffile.imwrite("a.tif", patches(dtype).T, **more)
    assert_holds(volume := opened("a.tif", **SIZED), patches(dtype))
    assert_placed(volume, (8, 8, 40), (0, 0, 0), "nm")
    assert_refused("a.tif", "--voxel-size")


def test_a_name_that_looks_like_a_pattern():
    tifffile.imwrite("a[1].tif", patches().T)
    assert_holds(opened("a[1].tif", **SIZED), patches())


def test_pages_added_one_by_one():
    for page in patches().T:
        tifffile.imwrite("a.tif", page, append=True)
    assert_holds(opened("a.tif", **SIZED), patches())
    for labels in (patches(np.uint8), patches() % 2 == 1):
        first, *others = (Image.fromarray(page) for page in labels.T)
        first.save("b.tif", save_all=True, append_images=others, compression="packbits")
        assert_holds(opened("b.tif", **SIZED), labels)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagej_and_ome_give_sizes_and_axes(compression):
    channels = np.stack([patches().T, patches(seed=1).T], axis=1)
    imagej = {"axes": "ZCYX", "unit": "micron", "spacing": 3}
    tifffile.imwrite(
        "a.tif", channels, imagej=True, resolution=(4, 2), metadata=imagej, compression=compression
    )
    ome = {
        "axes": "TZYX",
        "PhysicalSizeX": 0.25,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 3000,
        "PhysicalSizeZUnit": "nm",
    }
    tifffile.imwrite("a.ome.tif", channels.swapaxes(0, 1), metadata=ome, compression=compression)
    for name in ("a.tif", "a.ome.tif"):
        assert_holds(volume := opened(name, frame=1), patches(seed=1))
        assert_placed(volume, (0.25, 0.5, 3), (0, 0, 0), "um")
    assert_refused("a.tif", "2 channels")
    assert noted(opened("a.ome.tif"), "first of its 2 frames")


def test_a_pattern_of_slices():
    Path("slices").mkdir()
    for z, page in enumerate(patches().T):
        tifffile.imwrite(f"slices/seg2_{z}.tif", page, compression="zlib" if z % 2 else None)
    Path("slices/._seg2_0.tif").write_bytes(b"a Mac's attributes")
    assert_holds(volume := opened("slices/*.tif", **SIZED), patches())
    assert_refused("slices/seg2_0.tif", "pattern in quotes", **SIZED)
    before = dict(volume.stored())
    tifffile.imwrite("slices/seg2_7.tif", np.zeros((3, 3), np.uint16))
    assert [box.low for box, stamp in opened("slices/*.tif", **SIZED).stored() if before[box] != stamp] == [
        (0, 0, 7)
    ]
    assert_refused("slices/*.tif", "seg2_7.tif has a page of 3 x 3", **SIZED)
    Path("slices/seg2_7.tif").rename("slices/raw_7.tif")
    assert_refused("slices/*.tif", "differ in one number alone", **SIZED)
    assert_refused("slices/seg*.tif", "between seg2_6.tif and seg2_8.tif", **SIZED)


@pytest.mark.parametrize(
    "more", [{}, {"compression": "zlib", "metadata": None}, {"imagej": True}, {"ome": True}]
)
def test_a_file_that_is_cut_short(more):
    tifffile.imwrite("a.tif", patches().T, **more)
    data = Path("a.tif").read_bytes()
    for share in (0.3, 0.7):
        Path("a.tif").write_bytes(data[: int(len(data) * share)])
        assert_refused("a.tif", "short", **SIZED)


def test_images():
    tifffile.imwrite("a.tif", np.zeros((5, 8, 8, 3), np.uint8), photometric="rgb")
    assert_refused("a.tif", "colour", **SIZED)
    tifffile.imwrite("a.tif", patches(np.uint8).T, compression="jpeg")
    assert_refused("a.tif", "JPEG", **SIZED)
