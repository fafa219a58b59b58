"""`verify` compares a dataset with its objects, whichever way they were made from the voxels."""

import nibabel
import numpy as np
import pytest

import meshlod_tasks
from meshlod.verify.findings import Finding
from meshlod_tasks.checking import verdict as verdicts
from meshlod_tasks.checking.verdict import Verdict
from support.grouping import patches

LABELS = patches(2, (21, 12, 9), labels=6).astype(np.uint8)


def verify(*arguments, **settings):
    return meshlod_tasks.verify(*arguments, workers=1, quiet=True, **settings)


def nifti(path, voxels):
    path.parent.mkdir(exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), path)
    return path


@pytest.mark.slow
def test_mapped_regions_are_measured_by_what_was_stored_and_a_new_mapping_shows(build, out, tmp_path):
    (tmp_path / "regions.csv").write_text("id,parent\n9,20\n3,20\n20,21\n4,21\n")
    volume = nifti(tmp_path / "v.nii", LABELS)
    build(
        volume, out, mapping={1: 9, 2: 9, 6: 0}, parents=True, table=tmp_path / "regions.csv", exclude_ids=[4]
    )
    found = verify(out, volume)
    assert (found.findings, found.measured) == ([], 5)
    faults = verify(out, volume, mapping={1: 9, 2: 8, 6: 0}).faults
    assert {(fault.check, fault.segment) for fault in faults} == {
        ("missing-segment", 8),
        *(("voxel-error", id) for id in (9, 20, 21)),
    }


@pytest.mark.slow
def test_connected_parts_above_a_threshold_are_found_again(build, out, tmp_path):
    volume = nifti(tmp_path / "v.nii", LABELS / np.float32(10))
    report = build(volume, out, threshold=0.55, components=True)
    found = verify(out, volume)
    assert (found.findings, found.measured) == ([], report.built)


@pytest.mark.slow
def test_masks_keep_the_ids_that_a_table_gave_and_an_edit_shows(build, out, tmp_path):
    for name, inside in (("a", LABELS > 2), ("b", LABELS[:9] < 5), ("c", LABELS > 9)):
        nifti(tmp_path / f"masks/{name}.nii", inside.astype(np.uint8))
    (tmp_path / "ids.csv").write_text("id,file\n5,a\n6,b\n")
    build(tmp_path / "masks", out, masks=True, table=tmp_path / "ids.csv")
    nifti(tmp_path / "masks/b.nii", (LABELS[:9] == 5).astype(np.uint8))
    found = verify(out, tmp_path / "masks")
    assert ([(fault.check, fault.segment) for fault in found.faults], found.measured) == (
        [("voxel-error", 6)],
        2,
    )


def test_findings_beyond_a_limit_are_counted_whatever_their_order(monkeypatch):
    monkeypatch.setattr(verdicts, "MOST_LISTED", 3)
    whole = Verdict("here", findings=[Finding("seam", "torn", 99, warning=True)])
    for ids in np.random.default_rng(0).permutation(60).reshape(2, -1).tolist():
        (part := Verdict("here")).report(Finding("crack", "open", id) for id in ids)
        whole.merge(part)
    whole.trim()
    assert [finding.segment for finding in whole.findings] == [0, 1, 2, 99]
    assert (whole.to_json()["faults"], "and 57 more [crack]" in str(whole)) == ({"crack": 60}, True)
