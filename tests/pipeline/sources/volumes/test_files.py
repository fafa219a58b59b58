"""NIfTI, MGZ, MRC, GIS and numpy's files, and what all single files share."""

import gzip
import tracemalloc
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest

from meshlod.sources.volumes.catalog import looks_like_volume, volume_format
from meshlod.sources.volumes.files.gis_header import gis_array
from meshlod.sources.volumes.volume import Box
from support.volumes import assert_holds, assert_placed, assert_refused, everything, noted, opened, patches
from support.web import static_server

OBLIQUE = np.array([[0, -1.2, 2.4, 90], [0, 1.6, 1.8, -126], [0.5, 0, 0, -72], [0, 0, 0, 1]])


def nifti(name, values, kind=nibabel.Nifti1Image, order="<", **fields):
    image = kind(values, OBLIQUE, kind.header_class(endianness=order), dtype=values.dtype)
    image.header.set_xyzt_units("mm")
    image.to_filename(name)
    if fields:
        data = Path(name).read_bytes()
        header = kind.header_class(data[:348])
        for key, value in fields.items():
            header[key] = value
        Path(name).write_bytes(header.binaryblock + data[348:])
    return name


def assert_centres(volume, affine):
    for index in ((0, 0, 0, 1), (3, 5, 7, 1)):
        assert volume.affine @ np.add(index, (0.5, 0.5, 0.5, 0)) == pytest.approx(
            affine[:3] @ index, abs=1e-3
        )


@pytest.mark.parametrize(
    ("name", "dtype", "kind", "order"),
    [
        ("a.nii", np.uint8, nibabel.Nifti1Image, "<"),
        ("a.nii.gz", np.float32, nibabel.Nifti1Image, ">"),
        ("A.NII.GZ", np.uint64, nibabel.Nifti2Image, "<"),
        ("a.hdr", np.int16, nibabel.Nifti1Pair, ">"),
        ("a.img.gz", np.int32, nibabel.Nifti2Pair, "<"),
    ],
)
def test_nifti(name, dtype, kind, order):
    volume = opened(nifti(name, patches(dtype), kind, order))
    assert_holds(volume, patches(dtype))
    assert_centres(volume, OBLIQUE)
    assert (volume.unit, volume.space, volume.axes, volume.notes) == ("mm", "RAS", "RAS", ())


def test_nifti_transforms_and_units():
    assert_centres(opened(nifti("a.nii", patches(), sform_code=0, qform_code=1, srow_x=9)), OBLIQUE)
    assert_centres(opened(nifti("a.nii", patches(), qform_code=1, qoffset_x=5)), OBLIQUE)
    bare = opened(nifti("a.nii", patches(), sform_code=0, qform_code=0, xyzt_units=0))
    assert_placed(bare, (0.5, 2, 3), (0, 0, 0), "mm")
    assert bare.space is None and noted(bare, "no sform") and noted(bare, "0.5 x 2 x 3 millimetres")
    assert opened(nifti("a.nii", patches(), xyzt_units=3 + 8)).unit == "um"
    assert opened(nifti("a.nii", patches(), xyzt_units=1)).affine[2, 0] == 5e8
    assert noted(opened(nifti("a.nii", patches()), "um"), "it says millimetres")


def test_nifti_scaling_and_frames():
    labels = patches(np.uint8)
    assert_holds(opened(nifti("a.nii", labels.astype("i4") * 3000, scl_slope=1 / 3000, scl_inter=0)), labels)
    assert_holds(opened(nifti("a.nii", labels.astype("i2") - 99, scl_slope=1, scl_inter=99)), labels)
    assert_holds(opened(nifti("a.nii", labels, scl_slope=0, scl_inter=5)), labels)
    frames = np.stack([labels, patches(np.uint8, seed=1)], axis=3)
    for name in ("b.nii", "b.nii.gz"):
        assert_holds(first := opened(nifti(name, frames)), labels)
        assert_holds(opened(name, frame=1), frames[..., 1])
        assert noted(first, "first of its 2 frames")
    assert_refused("b.nii", "frames 0 to 1", frame=2)


def test_what_is_no_label_volume():
    x, y, z = np.indices((40, 40, 40)) - 20
    head = (x * x + y * y + z * z < 18**2) * (100 + 2 * x + np.random.default_rng(0).normal(0, 3, x.shape))
    for dtype in (np.uint8, np.int16, np.float32):
        assert_refused(nifti("t1.nii", head.round().astype(dtype)), "looks like an intensity image")
    assert_refused(nifti("t1.nii", head.astype("i2").repeat(4, 2)), "looks like an intensity image")
    assert everything(opened("t1.nii", force_labels=True)).any()
    labels = patches(np.float32)
    assert_refused(nifti("a.nii", (labels[1:] % 9 + labels[:-1] % 9) / 2), "interpolated")
    assert_refused(nifti("a.nii", np.zeros((4, 4, 4), [(name, "u1") for name in "RGB"])), "colour")
    assert_refused(nifti("a.nii", np.ones((4, 4, 4, 1, 3), "u1")), "3 channels")
    nibabel.AnalyzeImage(patches(np.uint8), np.eye(4)).to_filename("old.hdr")
    assert_refused("old.img", "Analyze")


def test_damage_anywhere_in_a_gzip_file_is_seen_by_every_block():
    data = bytearray(Path(nifti("a.nii.gz", patches(shape=(200, 200, 30)))).read_bytes())
    data[-6] ^= 1
    Path("a.nii.gz").write_bytes(data)
    assert_refused("a.nii.gz", "damaged gzip", box=(0, 0, 0, 2, 2, 2))
    Path("a.nii.gz").write_bytes(data[:-200])
    assert_refused("a.nii.gz", "cut short", box=(0, 0, 0, 2, 2, 2))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_memory_follows_the_box_and_a_file_is_unpacked_once(name, monkeypatch):
    labels = np.tile(patches(np.uint32), (160, 3, 1))
    volume, unpack, unpacked = opened(nifti(name, labels)), gzip.open, []
    monkeypatch.setattr(gzip, "open", lambda stream: unpacked.append(1) or unpack(stream))
    tracemalloc.start()
    for box in (Box((5000, 40, 10), (5030, 60, 21)), Box((0, 0, 0), (30, 20, 10))):
        assert np.array_equal(volume.read(box), labels[box.slices()])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < labels.nbytes / 5 and len(unpacked) == name.endswith(".gz")


def test_from_a_bucket_and_the_web(s3, tmp_path):
    s3.put("a.nii.gz", Path(nifti("a.nii.gz", patches())).read_bytes())
    assert_holds(opened(f"{s3.url}/a.nii.gz"), patches())
    assert_refused(f"{s3.url}/b.nii.gz", "there is no file b.nii.gz")
    nifti("a.nii", patches())
    for ranges in (True, False):
        with static_server(tmp_path, ranges=ranges) as url:
            assert_holds(opened(f"{url}/a.nii"), patches())
    s3.requests.clear()
    assert volume_format(f"{s3.url}/1.ply") is None and not s3.requests


def test_what_counts_as_a_volume():
    Path("folder.nii").mkdir()
    Path("folder.nii/attributes.json").write_text('{"colour": "red"}')
    Path("folder.nii/info").write_text("notes")
    Path("1.ply").touch()
    assert not any(
        map(volume_format, ["folder.nii", "1.ply", "missing.nii", "*.nii", "*.ply", "missing/*.tif"])
    )
    assert all(map(looks_like_volume, ["a.NII.gz", "a.seg.nrrd", "a.ome.zarr", "a.ima"]))
    assert not any(map(looks_like_volume, ["a.gii", "a.ima.minf", "nii"]))


@pytest.mark.parametrize(("name", "dtype"), [("a.mgz", np.int32), ("a.mgh", np.uint8), ("a.mgz", np.float32)])
def test_mgh(name, dtype):
    nibabel.MGHImage(patches(dtype), OBLIQUE).to_filename(name)
    assert_holds(volume := opened(name), patches(dtype))
    assert_centres(volume, OBLIQUE)
    assert noted(volume, "scanner RAS") and not opened(name, space="ras").notes


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">u2", "<f4"])
@pytest.mark.parametrize("compression", [None, "gzip"])
def test_mrc(dtype, compression):
    labels = patches(np.dtype(dtype).newbyteorder("="))
    with mrcfile.new("a.mrc", labels.T.astype(dtype), compression) as file:
        file.set_extended_header(np.ones(10, "u1"))
        file.voxel_size, file.nstart = (10, 20, 30), (1, 2, -3)
    assert_holds(volume := opened("a.mrc"), labels)
    assert_placed(volume, (1, 2, 3), (1, 4, -9), "nm")


def test_mrc_with_turned_axes_an_origin_and_no_tags():
    labels = patches(np.uint8)
    with mrcfile.new("a.mrc", labels.transpose(0, 2, 1).view("i1")) as file:
        header = file.header
        header.mapc, header.mapr, header.maps, header.origin = 2, 3, 1, (50, 60, 70)
        header.mx, header.my, header.mz, header.cella = *labels.shape, labels.shape
        header.map, header.machst, header.nversion, header.dmin, header.dmax = b"", 0, 0, 0, 255
    assert_holds(volume := opened("a.mrc"), labels)
    assert_placed(volume, (0.1, 0.1, 0.1), (5, 6, 7), "nm")
    assert noted(volume, "1 angstrom")
    assert_placed(opened("a.mrc", "um", voxel_size=(2,)), (2, 2, 2), (100, 120, 140), "um")


@pytest.mark.parametrize("order", "CF")
def test_npy(order):
    np.save("a.npy", np.array(patches(np.uint64), order=order))
    assert_holds(volume := opened("a.npy", "nm", voxel_size=(8, 8, 40)), patches(np.uint64))
    assert_placed(volume, (8, 8, 40), (4, 4, 20), "nm")
    np.save("a.npy", np.full((2, 2, 2), None))
    assert_refused("a.npy", "the type object")


def write_gis(labels, keys, data=None):
    Path("a.dim").write_text(f"{' '.join(map(str, labels.shape))} 1\n{keys}\n")
    Path("a.ima").write_bytes(labels.tobytes("F") if data is None else data)


@pytest.mark.parametrize(
    ("keys", "dtype"),
    [
        ("-type S16\n-dx 0.5 -dy 2 -dz 3 -dt 1\n-bo ABCD\n-om binar", ">i2"),
        ("-bo DCBA\t-dz 3 -type U64\r\n-maker -dx 9\r\n-dy 2 -dx 0.5", "<u8"),
        ("-type FLOAT -dx 0.5 -dy 2 -dz 3 -om ascii", "<f4"),
        ("-type U64 -dx 0.5 -dy 2 -dz 3 -om ascii -bo ABCD", "<u8"),
    ],
)
def test_gis(keys, dtype):
    labels = patches(np.dtype(dtype).newbyteorder("=")).astype(dtype)
    text = " ".join(map(str, labels.ravel("F").tolist())).encode()
    write_gis(labels, keys, text if "ascii" in keys else None)
    for name in ("a.ima", "a.dim"):
        assert_holds(volume := opened(name), labels)
        assert_placed(volume, (0.5, 2, 3), (0, 0, 0), "mm")
        assert (volume.space, volume.axes, volume.notes) == ("AIMS", "LPI", ())
        assert volume.location.endswith("/a.ima")
    assert np.array_equal(gis_array(Path("a.dim").read_bytes(), Path("a.ima").read_bytes()), labels)


def test_a_minf_gives_the_voxel_size_and_transforms():
    write_gis(patches(np.uint8), "-type U8 -dx 9")
    matrix = [-1, 0, 0, 90, 0, -1, 0, 80, 0, 0, -1, 70, 0, 0, 0, 1]
    attributes = {"voxel_size": [1, 2, 3.0, 1], "referentials": ["Scanner-based anatomical coordinates"]}
    Path("a.ima.minf").write_text(f"attributes = {attributes | {'transformations': [matrix]}}")
    assert_placed(stored := opened("a.ima"), (1, 2, 3), (0, 0, 0), "mm")
    assert noted(stored, "is not applied")
    for moved in (opened("a.ima", space="ras"), opened("a.ima", referential="scanner")):
        assert_placed(moved, (-1, -2, -3), (90, 80, 70), "mm")
        assert moved.space == "RAS"
    assert_refused("a.ima", r"a\.ima\.minf: 'MNI' is not among", referential="MNI")


@pytest.mark.parametrize(
    ("keys", "data", "cause"),
    [
        ("-type RGB", None, "colour"),
        ("-type S16", None, "describes 16"),
        ("-dx 1", None, "-type"),
        ("-type U8 -om ascii", b"1 2 3 4 5 6 7", "too short"),
        ("-type U8 -om ascii", b"1 2 3 4 5 6 7 8 9", "more values"),
        ("-type U8 -om ascii", b"1 2 3 4 5 6 7 256", "uint8, found '256'"),
    ],
)
def test_gis_refusals(keys, data, cause):
    write_gis(np.ones((2, 2, 2), np.uint8), keys, data)
    assert_refused("a.ima", cause)
    Path("a.dim").unlink()
    assert_refused("a.ima", "no a.dim")
