"""Zarr as zarr-python writes it, and N5 as tensorstore does."""

import json
import os
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import tensorstore
import zarr

from meshlod.sources.volumes.catalog import volume_format
from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches
from support.web import static_server

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}
AXES = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]


def write(path, values, version=3, chunks=(8, 16, 16), **more):
    array = zarr.create_array(
        path,
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks,
        zarr_format=version,
        overwrite=True,
        **more,
    )
    array[...] = values
    return path


def group(path, version, **ome):
    zarr.create_group(path, zarr_format=version, attributes={"ome": ome} if version == 3 else ome)


def dataset(path, scale, translation):
    transforms = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": translation}]
    return {"path": path, "coordinateTransformations": transforms}


def write_image(version, names=("cells",)):
    """An intensity image with label images of two scales."""
    scales = [dataset("0", [2, 0.5, 0.25], [10, 20, 30]), dataset(1, [2, 1, 0.5], [10, 20.25, 30.125])]
    pyramid = [{"axes": AXES, "datasets": scales}]
    group("image.zarr", version, multiscales=pyramid)
    write("image.zarr/0", np.random.default_rng(0).integers(0, 255, (21, 29, 37), np.uint8), version)
    described = {
        "colors": [{"label-value": 5, "rgba": [255, 128, 0, 255]}, {"label-value": 0, "rgba": [0, 0, 0, 0]}],
        "properties": [{"label-value": 5, "name": "nucleus", "area": 2.5, "omero:roiId": 2**40 + 1}],
    }
    if names:
        group("image.zarr/labels", version, labels=list(names))
    for name in names:
        group(f"image.zarr/labels/{name}", version, multiscales=pyramid, **{"image-label": described})
        write(f"image.zarr/labels/{name}/0", patches().T, version)
        write(f"image.zarr/labels/{name}/1", patches()[::2, ::2].T, version)


def write_n5(path, labels, compression="gzip", **attributes):
    metadata = {
        "dimensions": labels.shape,
        "dataType": labels.dtype.name,
        "blockSize": (16, 16, 8),
        **attributes,
    }
    spec = {"driver": "n5", "kvstore": f"file://{os.getcwd()}/{path}/"}
    store = tensorstore.open(
        spec | {"metadata": metadata | {"compression": {"type": compression}}}, create=True
    )
    store.result()[...] = labels
    return path


@pytest.mark.parametrize(
    ("version", "dtype", "more"),
    [
        (2, "<u8", {}),
        (2, ">u2", {"order": "F", "compressors": numcodecs.Blosc("lz4")}),
        (2, "<f4", {"fill_value": np.nan, "compressors": numcodecs.GZip()}),
        (2, "i1", {"compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}}),
        (2, "<u4", {"compressors": numcodecs.Zlib(), "fill_value": None}),
        (2, "<u4", {"compressors": numcodecs.Zstd(checksum=True)}),
        (3, "<u8", {}),
        (3, "<i4", {"filters": [zarr.codecs.TransposeCodec(order=(2, 0, 1))]}),
        (3, "u1", {"chunk_key_encoding": {"name": "default", "separator": "."}}),
        (3, "<u2", {"chunk_key_encoding": {"name": "v2"}, "compressors": [zarr.codecs.BloscCodec()]}),
        (3, "<u8", {"shards": (16, 16, 64)}),
        (3, "<u2", {"shards": {"shape": (8, 32, 32), "index_location": "start"}}),
    ],
)
def test_codecs_and_layouts(version, dtype, more):
    labels = patches(np.dtype(dtype).newbyteorder("="))
    volume = opened(write("labels", labels.T.astype(dtype), version, **more), **SIZED)
    assert_holds(volume, labels)
    assert_placed(volume, (8, 8, 40), (4, 4, 20), "nm")
    assert noted(volume, "taken as z, y, x")
    if "fill_value" not in more:
        assert len(list(volume.stored())) == 12


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_image_by_any_of_its_paths(version):
    write_image(version)
    for path in ("", "/labels", "/labels/cells", "/labels/cells/0"):
        volume = opened(f"image.zarr{path}")
        assert_holds(volume, patches())
        assert_placed(volume, (0.25, 0.5, 2), (30, 20, 10), "um")
        assert volume.properties == {
            5: ("nucleus", None, {"area": 2.5}, (), {"omero:roiId": "1099511627777", "color": "#ff8000"})
        }
        assert (volume.array_location, volume.array_axes) == (
            os.path.abspath("image.zarr/labels/cells/0"),
            (2, 1, 0),
        )
    coarse = opened("image.zarr", mip=1)
    assert_holds(coarse, patches()[::2, ::2])
    assert_placed(coarse, (0.5, 1, 2), (30.125, 20.25, 10), "um")
    assert noted(coarse, "labels/cells is meshed")
    assert_refused("image.zarr", "scales 0 to 1", mip=2)


def test_an_image_with_several_label_images_or_none():
    write_image(2, names=("cells", "nuclei"))
    assert_refused("image.zarr", "labels/cells, labels/nuclei")
    Path("image.zarr/labels/.zattrs").unlink()
    assert_refused("image.zarr", "intensity image")


def test_ome_transforms_compose_and_axes_are_found_by_name():
    axes = [{"name": "t"}, {"name": "X", "unit": "nanometer"}, *({"name": n, "unit": "µm"} for n in "yz")]
    shared = dataset("", [1, 2, 2, 2], [0, 100, 1, 2])["coordinateTransformations"]
    scales = [dataset("a/b", [1, 4, 1, 3], [0, 8, 0, 1])]
    group("v", 2, multiscales=[{"axes": axes, "datasets": scales, "coordinateTransformations": shared}])
    frames = np.stack([patches(seed=seed) for seed in range(3)])
    write("v/a/b", frames, 2, (2, 16, 16, 8))
    assert_placed(volume := opened("v"), (8, 2000, 6000), (116, 1000, 4000), "nm")
    assert_holds(volume, frames[0])
    assert noted(volume, "first of its 3 frames")
    for frame in (1, 2):
        assert_holds(opened("v", frame=frame), frames[frame])
    assert dict(opened("v", frame=1).stored()) != dict(volume.stored())


def test_the_oldest_and_newest_ome():
    group("old", 2, multiscales=[{"version": "0.1", "datasets": [{"path": "0"}]}])
    write("old/0", patches().T[None, None], 2, (1, 1, 8, 16, 16))
    assert_refused("old", "--voxel-size")
    assert_holds(opened("old", **SIZED), patches())
    steps = dataset("", [3, 2, 1], [6, 5, 4])["coordinateTransformations"]
    scale = {
        "path": "0",
        "coordinateTransformations": [{"type": "sequence", "transformations": steps, "output": "lab"}],
    }
    group("new", 3, multiscales=[{"coordinateSystems": [{"name": "lab", "axes": AXES}], "datasets": [scale]}])
    write("new/0", patches().T)
    assert_placed(opened("new"), (1, 2, 3), (4, 5, 6), "um")


def test_channels_in_shards():
    channels = np.stack([patches(seed=seed) for seed in range(3)])
    write("v", channels, 3, (1, 16, 16, 8), shards=(2, 32, 32, 16), dimension_names=list("cxyz"))
    assert_refused("v", "3 channels", **SIZED)
    for frame in range(3):
        assert_holds(opened("v", frame=frame, **SIZED), channels[frame])


def test_the_attributes_of_other_tools():
    group("funlib.zarr", 2)
    write("funlib.zarr/seg/s0", patches().T, 2, attributes={"resolution": [40, 8, 4], "offset": [400, 0, 8]})
    assert_placed(volume := opened("funlib.zarr"), (4, 8, 40), (10, 4, 420), "nm")
    assert noted(volume, "seg is meshed") and noted(volume, "no unit")
    write("funlib.zarr/raw", patches().T, 2)
    assert_refused("funlib.zarr", "raw, seg")
    write("wk/segmentation/2-2-1", patches()[None], 2, (1, 16, 16, 8))
    Path("wk/datasource-properties.json").write_text(json.dumps({"scale": [11, 11, 28]}))
    assert_holds(volume := opened("wk/segmentation/2-2-1"), patches())
    assert_placed(volume, (22, 22, 28), (11, 11, 14), "nm")


def test_absent_chunks_hold_the_fill_value():
    labels = patches()
    labels[16:] = 9
    assert_holds(opened(write("v", labels.T, fill_value=9), **SIZED), labels)


def test_a_vast_array_lists_only_its_chunks():
    zarr.create_array("v", shape=(2**20,) * 3, dtype="u1", chunks=(16,) * 3, shards=(256,) * 3)[
        999, 0, 17
    ] = 1
    assert [box.low for box, _ in opened("v", **SIZED).stored()] == [(16, 0, 992)]


def test_refusals():
    assert_refused(
        write("filtered", patches().T, 2, filters=[numcodecs.Delta("<u2")]), "cannot decode", **SIZED
    )
    assert_refused(write("flat", patches()[0], chunks=(8, 8)), "2 axes", **SIZED)
    assert_refused(write("v", patches().T), "no voxel size")
    Path("v/c/0/1/0").write_bytes(b"short")
    assert_refused("v", "the chunk c/0/1/0 is damaged", **SIZED)


def test_a_group_of_meshes_is_no_volume():
    group("image.zarr/meshes", 3)
    Path("image.zarr/meshes/1.ply").touch()
    assert volume_format("image.zarr/meshes") is None


@pytest.mark.parametrize("compression", ["raw", "gzip", "xz", "bzip2", "zstd"])
def test_n5(compression):
    resolution = {"dimensions": [1, 2, 3], "unit": "um"}
    volume = opened(
        write_n5("v", patches(np.uint64), compression, pixelResolution=resolution, offset=[4, 0, 0])
    )
    assert_holds(volume, patches(np.uint64))
    assert_placed(volume, (1, 2, 3), (0.5, 1, 1.5), "um")
    assert noted(volume, "--offset 4,0,0")


@pytest.mark.parametrize(
    ("outer", "own"),
    [
        ({"resolution": [4, 4, 40], "units": ["nm"] * 3, "downsamplingFactors": [[1, 1, 1], [2, 2, 1]]}, {}),
        ({"pixelResolution": [4, 4, 40], "scales": [[1, 1, 1], [2, 2, 1]]}, {}),
        ({"resolution": [4, 4, 40]}, {"downsamplingFactors": [2, 2, 1]}),
        ({"resolution": [4, 4, 40], "scales": [[1, 1, 1], [2, 2, 1]]}, {"pixelResolution": [8, 8, 40]}),
        ({}, {"transform": {"axes": list("zyx"), "scale": [40, 8, 8], "units": ["nm"] * 3}}),
    ],
)
def test_an_n5_pyramid(outer, own):
    write_n5("all.n5/seg/s0", patches())
    write_n5("all.n5/seg/s1", patches()[::2, ::2], **own)
    Path("all.n5/seg/attributes.json").write_text(json.dumps(outer))
    for volume in (opened("all.n5", mip=1), opened("all.n5/seg", mip=1), opened("all.n5/seg/s1")):
        assert_holds(volume, patches()[::2, ::2])
        assert_placed(volume, (8, 8, 40), (4, 4, 20), "nm")


def test_from_a_bucket_and_the_web(bucket, tmp_path):
    write_image(3)
    write("image.zarr/labels/cells/0", patches().T, shards=(16, 32, 32))
    write_n5("all.n5/seg", patches()[:20, :9], resolution=[1, 1, 1])
    for path in Path().rglob("*"):
        if path.is_file() and not path.as_posix().startswith(("image.zarr/0", "image.zarr/labels/cells/1")):
            bucket.put(path.as_posix(), path.read_bytes())
    with static_server(tmp_path) as url:
        for root, n5 in ((bucket.url, "all.n5"), (url, "all.n5/seg")):
            assert_holds(opened(f"{root}/image.zarr"), patches())
            assert_holds(opened(f"{root}/{n5}"), patches()[:20, :9])
