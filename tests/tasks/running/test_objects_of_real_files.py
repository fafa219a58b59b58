"""Real masks, atlases and images give the values that their `SOURCES.tsv` lists."""

import re

import pytest

from meshlod import open_dataset
from meshlod.sources.finding.table import read_table
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from support.grouping import prepared

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def real(samples):
    if not (folder := samples.parent / "volumes" / "real").is_dir():
        pytest.skip(f"there are no real volumes in {folder}")
    return folder


def expected(real, file):
    rows = (line.split("\t") for line in (real / "SOURCES.tsv").read_text().splitlines())
    return next(row[-1] for row in rows if row[0] == file)


def voxels_by_name(folder):
    dataset = open_dataset(folder)
    return {row["label"]: row["voxels"] for row in map(dataset.properties_of, dataset.ids())}


@pytest.mark.parametrize("folder", ["masks_mrc", "masks_nifti"])
def test_a_folder_of_masks(build, out, real, folder):
    build(real / folder, out, masks=True, detail="compact")
    counts = {
        path.name.partition(".")[0]: int(
            re.search(r" voxels=(\d+)", expected(real, f"{folder}/{path.name}"))[1]
        )
        for path in (real / folder).iterdir()
    }
    assert voxels_by_name(out) == counts


def test_the_frames_of_a_probabilistic_atlas(build, out, real):
    atlas, table = real / "fsl/Thalamus-prob-2mm.nii.gz", real / "fsl/Thalamus.xml"
    assert ["--threshold" in failure.reason for failure in build(atlas, out, table=table).failures] == [True]
    build(atlas, out, table=table, masks=True, threshold=25, detail="compact")
    listed = re.findall(r'"([^"]+)" voxels_from_25=(\d+)', expected(real, "fsl/Thalamus-prob-2mm.nii.gz"))
    found = voxels_by_name(out)
    assert (len(found), len(listed)) == (7, 3)
    assert [(name, str(found[name])) for name, _ in listed] == listed


def test_a_threshold_on_an_image_of_a_brain(real, tmp_path):
    volume = open_volume(str(real / "brain.mgz"), VolumeOptions(threshold=90), None, "stored")
    inside = prepared(volume, tmp_path, threshold=90).volume
    assert f"voxels_from_90={inside.read(inside.bounds).sum()} " in expected(real, "brain.mgz")


@pytest.mark.parametrize("file", ["structure_graph.json", "structure_tree_safe_2017.csv", "structures.json"])
def test_allens_hierarchy_in_each_form(real, file):
    table = read_table(real / "allen" / file)
    assert (len(table.rows), table.tree.ancestors(549)) == (1327, [997, 8, 343, 1129])
    for id, name, acronym, color in re.findall(
        r'region (\d+) "([^"]+)" acronym=(\w+) color=(\S+)', expected(real, f"allen/{file}")
    ):
        row = table.rows[int(id)]
        assert (row.label, row.tags[-1], row.strings["color"]) == (name, acronym, color)
    assert len({row.tags[-1].lower() for row in table.rows.values()}) == 1327
