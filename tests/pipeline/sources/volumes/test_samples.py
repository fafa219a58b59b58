"""Real volumes of other tools, against the counts and boxes that are listed with them."""

import csv
import re
from collections import Counter
from itertools import product

import numpy as np
import pytest

from meshlod.sources.volumes.cells import box_at, places_in
from support.volumes import assert_refused, opened

SAMPLES = {
    "mgz/aseg.mgz": {},
    "mrc/t74_vesicle3_bin6.Labels.mrc": {"unit": "nm"},
    "n5/images.n5/": {},
    "ng_volume/test_seg_unsharded/": {"mip": 2},
    "nifti/D99_atlas_v2.0_right.nii.gz": {},
    "nifti/atlas-Tian_space-MNI152NLin6Asym_res-02_dseg.nii.gz": {},
    "nifti/insula_icbm152b_reslice.nii.gz": {},
    "nrrd/LHMask.nhdr": {},
    "nrrd/LHMask.nrrd": {},
    "nrrd/SegmentationOverlapping.seg.nrrd": {},
    "nrrd/annotation_25_reoriented_2017.nrrd": {},
    "ome_zarr/6001240_labels_v0.5.zarr/": {},
    "ome_zarr/tubhiswt4D_sub.zarr/": {},
    "tiff/mask3d.tif": {"unit": "nm"},
}
BLOCK = (128, 128, 128)


@pytest.mark.parametrize("name", SAMPLES)
def test_counts_and_boxes(samples, name):
    with open(samples / "SOURCES.tsv", encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        (row,) = (row for row in rows if row["file"] == name)
    volume, counts, corners = opened(samples / name, **SAMPLES[name]), Counter(), []
    for place, layer in product(places_in(volume.bounds, BLOCK), range(volume.layers)):
        labels = volume.read(box := box_at(place, BLOCK, volume.shape), layer)
        if (filled := labels != 0).any():
            ids, amounts = np.unique(labels.T[filled.T], return_counts=True)
            counts.update(dict(zip(ids.tolist(), amounts.tolist(), strict=True)))
            used = [np.flatnonzero(filled.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
            corners += [
                np.add(box.low, corner) for corner in product(*((one[0], one[-1] + 1) for one in used))
            ]
    points = np.array(corners) @ volume.affine[:, :3].T + volume.affine[:, 3]
    for found, listed in ((points.min(0), row["bbox_min"]), (points.max(0), row["bbox_max"])):
        assert found == pytest.approx(np.array(listed.split(","), float), abs=1e-3)
    # The list counts the first layer alone, and so not Slicer's overlapping sphere.
    assert counts.total() == int(row["vertices_or_points"]) + 19139 * (volume.layers > 1)
    assert len(counts) == sum(map(int, re.findall(r" labels=(\d+)", row["details"])))
    for label, count in re.findall(
        r'label (\d+)(?: "[^"]*")? voxels=(\d+)', row["details"].partition("|")[0]
    ):
        assert counts[int(label)] == int(count)


def test_refusals(samples):
    assert_refused(samples / "nifti/ultrasound_seg4d.nii.gz", "interpolated")
    assert_refused(samples / "ng_volume/test_seg_unsharded", "choose --mip 2")
    assert_refused(samples / "aims_gis_header_only/irm.dim", "no file irm.ima")
    for palette in ("Blue-Red", "Greens"):
        assert_refused(samples / f"aims_gis_palette/{palette}.ima", "colour image")
