"""MetaImage by its specification, and MINC against nibabel's reader."""

import gzip
import zlib
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from scipy.io import netcdf_file

from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from support.volumes import assert_holds, assert_placed, assert_refused, noted, opened, patches

COSINES = {"xspace": (0.6, 0.8, 0), "yspace": (-0.8, 0.6, 0), "zspace": (0, 0, 1)}
STEPS, STARTS = {"xspace": -2, "yspace": 3, "zspace": 5}, {"xspace": 10, "yspace": 20, "zspace": -30}


def metaimage(data, file="LOCAL", **fields):
    usual = {"NDims": 3, "DimSize": "37 29 21", "ElementSpacing": "2 3 5", "ElementType": "MET_USHORT"}
    lines = [f"{key} = {value}\r\n" for key, value in (usual | fields | {"ElementDataFile": file}).items()]
    Path("a.mha").write_bytes("".join(lines).encode() + data * (file == "LOCAL"))
    Path("a b.raw").write_bytes(data)
    return "a.mha"


@pytest.mark.parametrize("file", ["LOCAL", "a b.raw"])
@pytest.mark.parametrize(
    ("encode", "fields"),
    [
        (lambda values: values.tobytes(), {}),
        (lambda values: values.byteswap().tobytes(), {"ElementByteOrderMSB": True}),
        (lambda values: zlib.compress(values.tobytes()), {"CompressedData": True}),
        (lambda values: b"other" + values.tobytes(), {"HeaderSize": -1}),
        (lambda values: " ".join(map(str, values.flat)).encode(), {"BinaryData": False}),
    ],
)
def test_metaimages_voxels(encode, fields, file):
    data = encode(patches().T)
    assert_holds(opened(metaimage(data, file, **fields)), patches())
    assert_refused(
        metaimage(data[: len(data) // 2], file, **fields) if "HeaderSize" not in fields else "none.mha",
        "short|not exist",
    )


def test_metaimages_place():
    metaimage(patches().T.tobytes(), Orientation="0 1 0 -1 0 0 0 0 1", Position="100 200 300")
    stored, turned = opened("a.mha"), opened("a.mha", space="ras")
    assert (stored.affine @ (1.5, 1.5, 1.5, 1)).tolist() == [97, 202, 305] and noted(stored, "--space ras")
    assert (turned.affine @ (1.5, 1.5, 1.5, 1)).tolist() == [-97, -202, 305]


def test_metaimages_frames_and_refusals():
    data = np.stack([patches().T, patches(seed=1).T]).tobytes()
    metaimage(data, NDims=4, DimSize="37 29 21 2", ElementSpacing="2 3 5 1")
    assert_holds(volume := opened("a.mha", frame=1), patches(seed=1))
    assert_placed(volume, (2, 3, 5), (0, 0, 0), "mm")
    assert_refused(metaimage(data, ElementNumberOfChannels=2), "2 channels")
    assert_refused(metaimage(data, DimSize="9999 9999 9999", CompressedData=True), "too short")
    assert_refused(metaimage(data, DimSize="1e30 1 1"), "impossible size")
    assert_refused(metaimage(data, ObjectType="Tube"), "not an image")
    assert_refused(metaimage(data, "LIST"), "several files")


def minc(version, labels, order):
    """Bytes that span each slice's own range, as MINC's tools write them."""
    values = labels.transpose(["xyz".index(name[0]) for name in order]).astype(float)
    low, high = values.min(axis=(1, 2)), values.max(axis=(1, 2))
    stored = np.rint((values - low[:, None, None]) * 255 / np.maximum(high - low, 1)[:, None, None]).astype(
        "u1"
    )
    axes = {
        name: {
            "step": float(STEPS[name]),
            "start": float(STARTS[name]),
            "spacing": b"regular__" if version == 1 else np.bytes_("regular__"),
        }
        | {"direction_cosines": np.array(COSINES[name], float), "length": size}
        for name, size in zip(order, values.shape, strict=True)
    }
    if version == 2:
        with h5py.File("a.mnc", "w") as root:
            for name, attributes in axes.items():
                root.create_dataset(f"minc-2.0/dimensions/{name}", data=0).attrs.update(attributes)
            for name, data in (("image", stored), ("image-min", low), ("image-max", high)):
                dataset = root.create_dataset(f"minc-2.0/image/0/{name}", data=data, compression="gzip")
                dataset.attrs["dimorder"] = np.bytes_(",".join(order[: data.ndim]))
        return
    with netcdf_file("a.mnc", "w") as root:
        root.history = "made for a test"
        for name, attributes in axes.items():
            root.createDimension(name, attributes["length"])
            root.createVariable(name, "i", ())._attributes.update(attributes)
        for name, data in (("image", stored.view("i1")), ("image-min", low), ("image-max", high)):
            root.createVariable(name, data.dtype, order[: data.ndim])[:] = data
        root.variables["image"].signtype = "unsigned"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("order", [("zspace", "yspace", "xspace"), ("xspace", "zspace", "yspace")])
def test_minc(version, order):
    minc(version, labels := patches() % 98, order)
    assert_holds(volume := opened("a.mnc"), labels)
    theirs = nibabel.load("a.mnc").affine[:3, [*map(order.index, COSINES), 3]]
    assert volume.affine[:, :3] == pytest.approx(theirs[:, :3])
    assert volume.affine @ (0.5, 0.5, 0.5, 1) == pytest.approx(theirs[:, 3])
    assert (volume.unit, volume.axes) == ("mm", "RAS")
    data = Path("a.mnc").read_bytes()
    if version == 1:
        Path("a.mnc.gz").write_bytes(gzip.compress(data))
        assert_holds(opened("a.mnc.gz"), labels)
    for length in (10, 200, len(data) // 2):
        Path("a.mnc").write_bytes(data[:length])
        assert_refused("a.mnc", "short|truncated")


@pytest.mark.parametrize("name", ["tiny", "small", "minc1_4d", "minc2_4d", "minc1_1_scale", "minc2_1_scale"])
def test_nibabels_own_minc_files(name):
    if not (path := Path(nibabel.__file__).parent / f"tests/data/{name}.mnc").exists():
        pytest.skip("this nibabel comes without its test data")
    theirs = nibabel.load(path).get_fdata()
    volume = open_volume(str(path), VolumeOptions(frame=theirs.ndim - 3), None, "stored", raw=True)
    assert pytest.approx(theirs[1] if theirs.ndim == 4 else theirs) == volume.values(volume.bounds).T
