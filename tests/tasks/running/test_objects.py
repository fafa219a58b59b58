"""Every grouping gives the meshes of its regrouped voxels: whole, in parts, and after an edit."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import ndimage

from meshlod import open_dataset
from meshlod.errors import ConfigError
from meshlod.parsing.ids import id_from_name
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.pieces import blocks
from meshlod.storage import open_store
from meshlod_tasks.cli import main
from meshlod_tasks.output.record import OBJECTS, PIECES, pieces_folder
from support.grouping import patches
from support.runs import published
from support.stored import segment_bytes

LABELS = patches(1, (30, 15, 9), labels=8)
REGIONS = "id,name,acronym,parent_id\n97,All,A,\n3,Mid,M,97\n1,One,,3\n2,Two,,3\n50,Lone,,97\n4,Four,,50\n"
GROUPS = {97: [1, 2, 3, 4], 3: [1, 2, 3], 50: [4]} | {label: [label] for label in (1, 2, 4, 5, 6, 7, 8)}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 12)
    monkeypatch.chdir(tmp_path)


def nifti(name, voxels):
    Path(name).parent.mkdir(exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4), dtype=voxels.dtype), name)
    return name


def warnings(report):
    return [note for note in report.notes if note.startswith("Warning")]


def mapping_file(mapping):
    Path("map.csv").write_text("root_id,supervoxel_id\n" + "".join(f"{b},{a}\n" for a, b in mapping.items()))
    return "map.csv"


def regrouped(mapping, keep=True):
    return np.array([mapping.get(label, label * keep) for label in range(9)], np.uint64)[LABELS]


@pytest.fixture
def meshes_of(build):
    """The segments of a plain build of these voxels."""
    count = iter(range(1000))

    def meshes_of(voxels, **settings):
        number = next(count)
        build(nifti(f"plain/{number}.nii", voxels.astype(np.uint64)), f"plain/{number}", **settings)
        return segment_bytes(f"plain/{number}")

    return meshes_of


@pytest.fixture
def extract(client):
    def extract(*arguments):
        for part in ("1/2", "0/2"):
            flags = ["--part", part, "--scheduler", client.scheduler.address, "-q", "-o", "pieces"]
            result = CliRunner().invoke(main, ["extract", *arguments, *flags], catch_exceptions=False)
            assert result.exit_code == 0, result.output

    return extract


@pytest.mark.slow
@pytest.mark.parametrize(("detail", "unmapped"), [("compact", "keep"), ("smooth", "drop")])
def test_random_edits_of_a_mapping_equal_builds_of_the_regrouped_voxels(
    build, out, meshes_of, detail, unmapped
):
    rng, volume, objects = np.random.default_rng(3), nifti("v.nii", LABELS), [0, 101, 102, 2**64 - 1]
    mapping = {1: 101, 2: 101, 3: 102}
    for _ in range(4):
        report = build(
            volume, out, mapping=mapping_file(mapping), unmapped=unmapped, detail=detail, prune=True
        )
        assert not report.failures
        assert segment_bytes(out) == meshes_of(regrouped(mapping, unmapped == "keep"), detail=detail)
        mapping |= {int(label): objects[rng.integers(4)] for label in rng.integers(2, 9, 2)}


def test_a_merge_meshes_only_its_blocks_and_new_ids_mesh_none(build, out):
    voxels = np.zeros((72, 8, 8), np.uint8)
    voxels[1:4, 2:6, 2:6], voxels[4:6, 2:6, 2:6], voxels[20:70, 2:6, 2:6] = 1, 2, 3
    volume = nifti("v.nii", voxels)
    report = build(volume, out, mapping={1: 11, 2: 12})
    assert "the mapping lacks 1 of its 3 labels, such as 3" in " ".join(report.notes)
    merged = build(volume, out, mapping={1: 13, 2: 13})
    assert (merged.volumes[0].blocks_meshed, merged.built, merged.unchanged) == (1, 1, 1)
    assert open_dataset(out).ids() == [3, 11, 12, 13]
    renamed = build(volume, out, mapping=(np.array([1, 2, 3]), np.array([14, 14, 15])), prune=True)
    assert (renamed.volumes[0].blocks_meshed, open_dataset(out).ids()) == (0, [14, 15])
    assert "matches none of its 3 labels" in " ".join(warnings(build(volume, out, mapping={9: 1})))


@pytest.mark.slow
def test_each_region_is_the_mesh_of_its_descendants_voxels(build, out, meshes_of):
    Path("regions.csv").write_text(REGIONS)
    volume = nifti("v.nii", LABELS)
    assert "--parents" in " ".join(build(volume, out, table="regions.csv").notes)
    report = build(volume, out, table="regions.csv", parents=True)
    assert "the hierarchy lacks 4 of its 8 labels" in " ".join(report.notes)
    expected = meshes_of(LABELS)
    for region in (97, 3, 50):
        expected |= meshes_of(np.isin(LABELS, GROUPS[region]) * region)
    assert segment_bytes(out) == expected
    dataset = open_dataset(out)
    assert {id: dataset.properties_of(id)["voxels"] for id in GROUPS} == {
        id: np.isin(LABELS, labels).sum() for id, labels in GROUPS.items()
    }
    assert (dataset.find("M"), dataset.properties_of(1)["tags"]) == (3, ["A", "M"])


def test_a_second_table_gives_the_parents_of_named_labels(build, out):
    Path("names.txt").write_text("1 a\n2 b\n")
    nodes = "".join(f"*BEGIN TREE fold_name\nname {name}\n*END\n" for name in "ab")
    Path("tree.hie").write_text(
        f"*BEGIN TREE hierarchy\n*BEGIN TREE fold_name\nname all\n{nodes}*END\n*END\n"
    )
    report = build(nifti("v.nii", LABELS), out, table="names.txt", hierarchy="tree.hie", parents=True)
    dataset = open_dataset(out)
    assert dataset.properties_of(dataset.find("all"))["voxels"] == np.isin(LABELS, [1, 2]).sum()
    assert not warnings(report)


@pytest.mark.slow
def test_parts_above_a_threshold_equal_a_build_of_their_labels(build, out, meshes_of, extract):
    image = (LABELS / 10).astype(np.float32)
    parts, count = ndimage.label(image >= 0.6)
    firsts = [0, *(int((parts == n).ravel("F").argmax()) + 1 for n in range(1, count + 1))]
    build(nifti("v.nii", image), out, threshold=0.6, components=True)
    assert segment_bytes(out) == meshes_of(np.array(firsts)[parts])
    extract("v.nii", "--threshold", "0.6", "--components")
    build("pieces", "from-pieces")
    assert published("from-pieces") == published(out)
    with pytest.raises(ConfigError, match=r"threshold.*--rebuild"):
        build("v.nii", out, threshold=0.5, components=True)
    build("v.nii", out, threshold=0.5, rebuild=True, prune=True)
    assert segment_bytes(out) == meshes_of(image >= 0.5)
    assert open_dataset(out).properties_of(1)["label"] == "v"


def test_another_background_is_suggested_and_then_left_out(build, out, meshes_of):
    volume = nifti("v.nii", np.where(LABELS > 5, LABELS, 255).astype(np.uint8))
    assert "--background 255" in " ".join(warnings(build(volume, "first")))
    assert not warnings(build(volume, out, background=255))
    assert segment_bytes(out) == meshes_of(LABELS * (LABELS > 5))


def test_a_probability_map_is_refused_with_the_flag_that_builds_it(build, out):
    radius = np.sqrt(sum((axis - 8.3) ** 2 for axis in np.ogrid[:17, :17, :17]))
    (failure,) = build(nifti("p.nii", (255 / (1 + np.exp(2 * radius - 12))).astype(np.uint8)), out).failures
    assert "--threshold" in failure.reason


def test_ids_from_a_file_use_the_pieces_that_exist(build, out):
    volume = nifti("v.nii", LABELS)
    build(volume, out)
    whole = segment_bytes(out)
    Path("ids.txt").write_text("".join(f"{id}\n" for id in range(3, 5000)))
    again = build(volume, out, ids="ids.txt", exclude_ids=[4])
    assert (again.volumes[0].blocks_meshed, again.built, segment_bytes(out)) == (0, 0, whole)
    build(volume, "some", ids="ids.txt", exclude_ids=[4])
    assert segment_bytes("some") == {id: whole[id] for id in (3, 5, 6, 7, 8)}


@pytest.fixture
def masks():
    nifti("masks/liver.nii.gz", (LABELS < 4).astype(np.uint8))
    nifti("masks/7.nii", (LABELS[:20] > 2).astype(np.uint8))
    nifti("masks/none.nii", np.zeros((4, 4, 4), np.uint8))
    Path("masks/notes.txt").write_text("notes")
    return {id_from_name("liver"): LABELS < 4, 7: LABELS[:20] > 2}


@pytest.mark.slow
def test_masks_overlap_and_a_change_builds_only_that_one(build, out, meshes_of, masks):
    with pytest.raises(ConfigError, match="--masks"):
        build("masks", out)
    report = build("masks", out, masks=True)
    assert segment_bytes(out) == {id: meshes_of(inside * id)[id] for id, inside in masks.items()}
    assert (report.built, report.skipped, report.failures) == (2, 2, [])
    assert open_dataset(out).find("liver") == id_from_name("liver")
    nifti("masks/7.nii", (LABELS == 1).astype(np.uint8))
    nifti("masks/8.nii", (LABELS == 2).astype(np.uint8))
    report = build("masks", out, masks=True)
    assert (report.built, report.unchanged) == (2, 1)
    assert (build("masks", "one", masks=True, ids=[8]).built, open_dataset("one").ids()) == (1, [8])
    assert build("masks", out, masks=True, ids=[8], prune=True).built == 0
    assert sum(volume.blocks_meshed for volume in build("masks", out, masks=True).volumes) == 0


def test_the_frames_of_an_array_are_masks(build, out):
    frames = np.stack([LABELS > 2, LABELS > 6], axis=3)
    build(frames, out, masks=True, voxel_size=1, unit="mm")
    assert [open_dataset(out).properties_of(id)["voxels"] for id in (1, 2)] == frames.sum(
        axis=(0, 1, 2)
    ).tolist()


@pytest.mark.slow
def test_masks_extracted_in_parts_give_the_same_dataset(build, out, masks, extract):
    build("masks", out, masks=True)
    extract("masks", "--masks")
    assert not build("pieces", "from-pieces").failures
    assert published("from-pieces") == published(out)


@pytest.mark.slow
def test_one_config_serves_the_parts_and_the_build_until_its_mapping_changes(build, out, extract):
    Path("regions.csv").write_text(REGIONS)
    keys = {"mapping": mapping_file({5: 1, 6: 1}), "parents": True, "table": "regions.csv"}
    Path("c.yaml").write_text(json.dumps(keys))
    build(volume := nifti("v.nii", LABELS), "whole", config="c.yaml")
    extract(volume, "-c", "c.yaml")
    build("pieces", out, config="c.yaml")
    assert published(out) == published("whole")
    kept = StoredObjects.load(open_store(str(out / PIECES / pieces_folder(volume) / OBJECTS)))
    assert kept.labels_of([1], 9).labels.tolist() == [5, 6]
    assert build("pieces", out, mapping={6: 1, 5: 1}).built == 0
    mapping_file({5: 1, 6: 2})
    with pytest.raises(ConfigError, match="not extracted with this mapping"):
        build("pieces", out, config="c.yaml")
    extract(volume, "-c", "c.yaml")
    assert build("pieces", out, config="c.yaml").built == 2
    Path("regions.csv").write_text(REGIONS.replace("Two,,3", "Two,,97"))
    with pytest.raises(ConfigError, match="not extracted with this hierarchy"):
        build("pieces", out, config="c.yaml")
