"""Folders of slices, zipped Zarr, and the formats that are refused by name."""

import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from meshlod.sources.finding.discovery import discover
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.catalog import volume_format
from support.chunked_volumes import LAYOUTS, as_n5
from support.volumes import assert_holds, assert_refused, opened, patches
from support.web import static_server

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}


def write_slices(labels, ending="png", palette=False):
    Path("s").mkdir()
    for z, page in enumerate(labels.T):
        image = Image.fromarray(page)
        if palette:
            image.putpalette(bytes(range(255, -1, -1)) * 3)
        image.save(f"s/cut_{z + 7}.{ending}")
    return "s"


@pytest.mark.parametrize(
    ("dtype", "more"),
    [("u1", {}), ("u2", {}), ("u1", {"palette": True}), ("?", {}), ("u2", {"ending": "tif"})],
)
def test_a_folder_of_slices(dtype, more):
    labels = patches() % 2 == 1 if dtype == "?" else patches(dtype)
    write_slices(labels, **more)
    for name in ("s/notes.txt", "s/.DS_Store", "s/out/.meshlod/record.json", "s/out/0.shard"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    for location in ("s", f"s/*.{more.get('ending', 'png')}"):
        assert_holds(opened(location, **SIZED), labels)
    Path("s/7.ply").touch()
    assert volume_format("s") is None


def test_slices_in_a_bucket(s3):
    for path in Path(write_slices(patches()[..., :3])).iterdir():
        s3.put(path.as_posix(), path.read_bytes())
    assert_holds(opened(f"{s3.url}/s", **SIZED), patches()[..., :3])


def test_slices_that_do_not_fit():
    write_slices(patches())
    data = Path("s/cut_9.png").read_bytes()
    Path("s/cut_9.png").write_bytes(data[:-40])
    assert_refused("s", "cut_9.png is damaged", **SIZED)
    for mode, cause in (("L", "unlike the first slice"), ("RGB", "colour image")):
        Image.new(mode, (37, 29)).save("s/cut_9.png")
        assert_refused("s", cause, **SIZED)
    Path("s/cut_9.png").unlink()
    assert_refused("s", "missing or doubled between cut_8.png and cut_10.png", **SIZED)


def test_a_folder_of_stacks_points_to_masks():
    Path("s").mkdir()
    for number in (1, 2):
        tifffile.imwrite(f"s/{number}.tif", patches().T)
    assert_refused("s", "--masks", **SIZED)


def zipped(name, top="", method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(name, "w", method) as archive:
        for path in sorted(Path("v").rglob("*")):
            archive.write(path, top + path.relative_to("v").as_posix())
    return name


@pytest.mark.parametrize("layout", ["zarr", "nested zarr", "sharded zarr"])
@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_zipped_zarr(layout, method, tmp_path):
    LAYOUTS[layout](patches())
    assert_holds(opened(zipped("a.ozx", "", method), **SIZED), patches())
    zipped("a.zip", "b.zarr/labels/", method)
    with static_server(tmp_path) as url:
        for location in ("a.zip", "a.zip/b.zarr/labels", f"{url}/a.ozx"):
            assert_holds(opened(location, **SIZED), patches())


def test_a_zips_stamps_follow_its_chunks_and_damage_is_seen():
    LAYOUTS["zarr"](labels := patches())
    before = dict(opened(zipped("a.ozx"), **SIZED).stored())
    shutil.rmtree("v")
    labels[0, 0, 0] ^= 1
    LAYOUTS["zarr"](labels)
    after = opened(zipped("a.ozx"), **SIZED).stored()
    assert [box.low for box, stamp in after if before[box] != stamp] == [(0, 0, 0)]
    data, chunk = Path("a.ozx").read_bytes(), Path("v/0.0.0").read_bytes()
    Path("a.ozx").write_bytes(data.replace(chunk, chunk[::-1]))
    assert_refused("a.ozx", "0.0.0 is damaged", **SIZED)
    Path("a.ozx").write_bytes(data[:-30])
    assert_refused("a.ozx", "cut short", **SIZED)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.am", b"# AmiraMesh BINARY 2.1\n", "Amira.*TIFF"),
        ("a.mod", b"IMODV1.2", "IMOD models.*imod2obj"),
        ("a.dcm", bytes(200), "DICOM SEG.*segimage2itkimage"),
        ("IM0001", bytes(128) + b"DICM", "DICOM SEG"),
        ("header.wkw", b"WKW\x01", "WKW.*Zarr"),
        ("a.gipl", bytes(256), "GIPL.*NIfTI"),
        ("a.png", b"\x89PNG", "give their folder"),
    ],
)
def test_unread_formats_are_named(name, data, words):
    Path(name).write_bytes(data)
    ((_, reason),) = discover([name], ReadOptions()).failed
    assert re.search(words, reason)


def test_cellpose_and_paintera_are_named():
    np.save("a_seg.npy", {"masks": patches()})
    assert_refused("a_seg.npy", "cellpose.*--save_tif", **SIZED)
    assert_refused(as_n5(patches(), isLabelMultiset=True), "Paintera.*to-scalar", **SIZED)
