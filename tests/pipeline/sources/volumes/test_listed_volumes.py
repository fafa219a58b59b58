"""The made and the real volumes that come with a list of their right results."""

import csv
import re

import numpy as np
import pytest

from support.volumes import everything, noted, opened

CENTRED, CORNERED = (1, 4.5, 2.5, 9, 13.5, 12.5), (2, 6, 5, 10, 15, 15)
SIZED, RAS = {"voxel_size": (2, 3, 5), "unit": "um"}, {"space": "ras"}
IMOD, SHIFTED = (10.1, 21.45, 35.25, 10.9, 22.35, 36.25), (101, 204.5, 302.5, 109, 213.5, 312.5)
CREMI = (21, 16.5, 17.5, 29, 25.5, 27.5)
MADE = [
    ("imagej_origin.tif", {}, (101, -55.5, 42.5, 109, -46.5, 52.5), "um"),
    ("imod_old_origin.mrc", {}, IMOD, "nm"),
    ("imod_new_origin.mrc", {}, IMOD, "nm"),
    ("imod_signed_bytes.mrc", {}, np.divide(CENTRED, 10), "nm"),
    ("image_to_label.ome.zarr", {}, (21, 64.5, 42.5, 29, 73.5, 52.5), "um"),
    ("spatialdata.zarr", {}, CENTRED, "nm"),
    ("spatialdata.zarr", {"referential": "aligned"}, (102, 209, 305, 118, 227, 325), "nm"),
    ("cosem_translate.n5", {}, CORNERED, "nm"),
    ("affine.nii.zarr", RAS, (81, -121.5, -69.5, 89, -112.5, -59.5), "mm"),
    ("orientation.ome.zarr", RAS, (1, -12.5, -13.5, 9, -2.5, -4.5), "um"),
    ("unit_on_image.ome.zarr", {}, CENTRED, "um"),
    ("bigdataviewer/labels.n5", {}, CORNERED, "um"),
    ("deep_chunks", {}, CORNERED, "nm"),
    ("dimension_units.zarr", {}, CORNERED, "um"),
    ("rounded_quaternion.nii", {}, (14.5, 21, 17.5, 23.5, 29, 27.5), "mm"),
    ("zstd_id.n5", {}, CORNERED, "nm"),
    ("nested_0_2.ome.zarr", SIZED, CENTRED, "um"),
    ("byte_skip.nhdr", {}, CENTRED, "mm"),
    ("png_chunks", {}, CORNERED, "nm"),
    ("element_size.h5", {}, CENTRED, "um"),
    ("element_size.h5/labels", {}, CENTRED, "um"),
    ("cremi.hdf/volumes/labels/neuron_ids", {}, CREMI, "nm"),
    ("cremi.hdf", {}, CREMI, "nm"),
    ("turned.mha", {}, (86.5, 201, 302.5, 95.5, 209, 312.5), "mm"),
    ("turned.mha", RAS, (-95.5, -209, 302.5, -86.5, -201, 312.5), "mm"),
    ("detached.mhd", {}, SHIFTED, "mm"),
    ("zipped.ozx", {}, SHIFTED, "um"),
    ("png_slices", SIZED, CENTRED, "um"),
    ("png_slices/*.png", SIZED, CENTRED, "um"),
    ("tiff_slices", SIZED, CENTRED, "um"),
    ("scaled_shorts.nii.gz", {}, CENTRED, "mm"),
    ("four_slices.tif", SIZED, CENTRED, "um"),
    ("appended_slabs.tif", SIZED, CENTRED, "um"),
    ("split_series.tif", SIZED, CENTRED, "um"),
]
REAL = {
    "example_seg_mr.nii.gz": {},
    "minc/mni_icbm152_t1_tal_nlin_asym_09a_labels.mnc": {},
    "nan_seg.mha": {},
    "test-gt.lzf.h5": {"unit": "nm"},
}


@pytest.fixture
def listed(samples):
    return samples.parent / "volumes"


def box_of(volume, chosen):
    indices = np.argwhere(chosen)
    ends = np.array([indices.min(0), indices.max(0) + 1]) @ volume.affine[:, :3].T + volume.affine[:, 3]
    return [*ends.min(0), *ends.max(0)]


@pytest.mark.parametrize(("name", "options", "box", "unit"), MADE)
def test_made(listed, name, options, box, unit):
    volume = opened(listed / "made" / name, **options)
    ids = np.unique(labels := everything(volume)).tolist()
    assert ids == ([0, 17, 14175] if "scaled" in name else [0, 1, 2])
    assert (box_of(volume, labels == ids[1]), volume.unit) == (pytest.approx(box, abs=1e-4), unit)


def test_made_notes_and_names(listed):
    for name, note in (
        ("cosem_translate.n5", "--offset 100,200,300"),
        ("affine.nii.zarr", "--space ras"),
        ("orientation.ome.zarr", "--space ras"),
        ("spatialdata.zarr", "aligned"),
        ("image_to_label.ome.zarr", "placed in its image's"),
    ):
        assert noted(opened(listed / "made" / name), note)
    for name in ("names_in_extension.nii.gz", "names_in_footer.mgz", "named_volume"):
        found = opened(listed / "made" / name).properties
        assert [found[id].label for id in (1, 2)] == ["small_box", "large_box"]
        assert name == "named_volume" or found[2].strings == {"color": "#0066ff"}


@pytest.mark.parametrize("name", REAL)
def test_real(listed, name):
    with open(listed / "real/SOURCES.tsv", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        (expected,) = (row["expected"] for row in rows if row["file"] == name)
    labels = everything(volume := opened(listed / "real" / name, **REAL[name]))
    assert f" labels={len(np.unique(labels)) - 1} " in expected
    rows = re.findall(
        r'label (\d+)(?: "(\w+)" color=(\S+))?[^;]*voxels=(\d+) min=(\S+) max=([^\s;]+)', expected
    )
    assert len(rows) == 3
    for id, label, colour, count, *ends in rows:
        assert np.count_nonzero(chosen := labels == int(id)) == int(count)
        assert box_of(volume, chosen) == pytest.approx(list(map(float, ",".join(ends).split(","))), abs=1e-3)
        if colour:
            assert volume.properties[int(id)] == (label, None, {}, (), {"color": colour})
