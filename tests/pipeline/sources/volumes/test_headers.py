"""What the headers of TIFF, MRC, NIfTI, MGH and NRRD say about place, values and names."""

import gzip
import struct
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from nibabel.nifti1 import Nifti1Extension

from support.volumes import SHAPE, assert_holds, assert_placed, assert_refused, noted, opened, patches

SIZED = {"unit": "nm", "voxel_size": (8, 8, 40)}


def imagej(**metadata):
    metadata = {"axes": "ZYX", "unit": "um", "spacing": 5} | metadata
    tifffile.imwrite("a.tif", patches().T, imagej=True, resolution=(1 / 2, 1 / 4), metadata=metadata)
    return "a.tif"


def test_imagejs_origin_spacing_and_inverted_y():
    assert opened(imagej()).placed_anew is None
    assert_placed(volume := opened(imagej(xorigin=-50, zorigin=8)), (2, 4, 5), (100, 0, -40), "um")
    assert "origin" in volume.placed_anew and opened("a.tif", "voxel").placed_anew is None
    assert_placed(volume := opened(imagej(spacing=-5)), (2, 4, 5), (0, 0, 0), "um")
    assert "spacing" in volume.placed_anew
    assert_placed(opened(imagej(inverty=True)), (2, -4, 5), (0, 4 * (SHAPE[1] - 1), 0), "um")


def test_ome_tiff_of_several_images_with_stage_positions():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for seed in range(2):
            sizes = {f"PhysicalSize{axis}": seed + 1 for axis in "XYZ"}
            plane = {"PositionX": [seed] * SHAPE[2], "PositionXUnit": ["mm"] * SHAPE[2]}
            file.write(patches(seed=seed).T, metadata={"axes": "ZYX", "Plane": plane, **sizes})
    assert noted(opened("a.ome.tif"), "first of its 2 frames")
    assert_holds(second := opened("a.ome.tif", frame=1), patches(seed=1))
    assert_placed(second, (2, 2, 2), (0, 0, 0), "um")
    assert noted(second, "--offset 1000,0,0")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("cuts", [(2, 7), (1,), (3, 7, 8), (20,)])
def test_slabs_that_were_appended_are_one_stack(cuts, compression):
    for slab in np.split(patches().T, cuts):
        planes = {"photometric": "rgb", "planarconfig": "separate"} if len(slab) in (3, 4) else {}
        tifffile.imwrite("a.tif", slab, append=True, compression=compression, **planes)
    assert_holds(opened("a.tif", **SIZED), patches())


@pytest.mark.parametrize("depth", [3, 4])
def test_slices_that_tifffile_stored_as_colours(depth):
    labels = patches()[..., 2 : 2 + depth]
    tifffile.imwrite("a.tif", labels.T, photometric="rgb", planarconfig="separate", rowsperstrip=7)
    assert_holds(opened("a.tif", **SIZED), labels)


def imod(values, flags, version=0):
    with mrcfile.new("a.mrc", values.T, overwrite=True) as file:
        file.voxel_size, file.header.origin, file.header.nversion = 10, (10, 20, 30), version
    data = bytearray(Path("a.mrc").read_bytes())
    struct.pack_into("<ii", data, 152, 1146047817, flags)
    Path("a.mrc").write_bytes(data)
    return opened("a.mrc")


@pytest.mark.parametrize(("flags", "version", "sign"), [(0, 0, -1), (4, 0, 1), (0, 20140, 1)])
def test_the_sign_of_imods_origin(flags, version, sign):
    assert_placed(volume := imod(patches(), flags, version), (1, 1, 1), np.multiply(sign, (1, 2, 3)), "nm")
    assert bool(volume.placed_anew) == (sign < 0)


def test_imods_signed_bytes():
    assert_holds(imod((patches(np.uint8) - 128).view("i1"), 1), patches(np.uint8))
    assert_holds(imod(patches(np.int8), 1), patches(np.int8))


def test_a_rounded_quaternion():
    image = nibabel.Nifti1Image(patches(), None)
    header = image.header
    header["qform_code"], header["pixdim"][:4], header["qoffset_y"] = 1, (-1, 2, 3, 5), 7
    header["quatern_b"] = header["quatern_c"] = 0.70711
    nibabel.save(image, "a.nii")
    assert opened("a.nii").affine == pytest.approx(np.array([[0, 3, 0, -1.5], [2, 0, 0, 6], [0, 0, 5, -2.5]]))
    data = bytearray(Path("a.nii").read_bytes())
    struct.pack_into("<f", data, 256, 2)
    Path("a.nii").write_bytes(data)
    assert_refused("a.nii", "qform is damaged")


@pytest.mark.parametrize(("dtype", "largest"), [("i2", 14175), ("u1", 48), ("u1", 200)])
def test_labels_that_nibabel_scaled(dtype, largest):
    labels = (patches() % largest).astype(float)
    labels[0, 0, 0] = largest
    nibabel.save(nibabel.Nifti1Image(labels, np.eye(4), dtype=dtype), "a.nii")
    assert_holds(opened("a.nii"), labels)
    labels[1, 1, 1] = 3.5
    nibabel.save(nibabel.Nifti1Image(labels, np.eye(4), dtype="i2"), "a.nii")
    assert_refused("a.nii", "not a whole number")


def with_extension(name, code, text, kind=nibabel.Nifti1Image):
    image = kind(patches(), np.eye(4))
    image.header.extensions.append(Nifti1Extension(6, b"a comment"))
    image.header.extensions.append(Nifti1Extension(code, text.encode()))
    nibabel.save(image, name)
    return opened(name)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.nii.gz", nibabel.Nifti1Image), ("a.nii", nibabel.Nifti2Image), ("a.hdr", nibabel.Nifti1Pair)],
)
def test_names_in_a_nifti_extension(name, kind):
    label = '<Label Key="7" Red="1" Green="0.4" Blue="0"><![CDATA[Hippocampe <é>]]></Label>'
    volume = with_extension(
        name, 0, f"<CaretExtension><LabelTable>{label}</LabelTable></CaretExtension>", kind
    )
    assert volume.properties == {7: ("Hippocampe <é>", None, {}, (), {"color": "#ff6600"})}
    assert_holds(volume, patches())
    assert "cannot be read" in with_extension(name, 0, f"<LabelTable>{label}", kind).warnings[0]


def test_afnis_names():
    table = '<VALUE_LABEL_DTABLE ni_dimen="1" >\n "3" "insula"\n</VALUE_LABEL_DTABLE>'
    table += '<ATLAS_POINT STRUCT="V1" VAL="4"/>'
    escaped = table.replace("<", "&lt;").replace(">", "&gt;").replace('"', "&quot;")
    found = with_extension("a.nii", 4, f'<AFNI_attributes><AFNI_atr>"{escaped}"</AFNI_atr></AFNI_attributes>')
    assert {id: entry.label for id, entry in found.properties.items()} == {3: "insula", 4: "V1"}


@pytest.mark.parametrize("version", [1, 2])
def test_names_in_an_mgz_footer(version):
    def row(name):
        return struct.pack(f">i{len(name) + 1}s4i", len(name) + 1, name, 255, 102, 0, 0)

    table = struct.pack(">ii", 2, 0) + row(b"none") + row(b"cortex")
    if version == 2:
        table = struct.pack(">iii3sii", -2, 9, 3, b"lut", 1, 1) + row(b"cortex")
    data = nibabel.MGHImage(patches(np.int32), np.eye(4)).to_bytes()
    data += struct.pack(">iq3si", 3, 3, b"cmd", 1) + table
    Path("a.mgz").write_bytes(gzip.compress(data))
    assert opened("a.mgz").properties == {1: ("cortex", None, {}, (), {"color": "#ff6600"})}
    Path("a.mgz").write_bytes(gzip.compress(data[:-5]))
    assert "footer cannot be read" in opened("a.mgz").warnings[0]


def test_nrrd_whose_voxels_end_a_packed_file():
    Path("a.gz").write_bytes(gzip.compress(b"another header" + patches().tobytes("F")))
    fields = "type: ushort\nendian: little\nsizes: 37 29 21\nencoding: gzip\nbyte skip: -1\ndata file: a.gz"
    Path("a.nhdr").write_text(f"NRRD0004\n{fields}\n")
    assert_holds(opened("a.nhdr", **SIZED), patches())
