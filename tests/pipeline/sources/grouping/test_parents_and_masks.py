"""Regions with their descendants, and files or frames as objects."""

import json

import nibabel
import numpy as np
import pytest
import tifffile
import zarr

from meshlod.errors import ConfigError
from meshlod.parsing.ids import id_from_name
from meshlod.sources.finding.table import read_table
from meshlod.sources.grouping.masks import find_masks, reopen_mask
from meshlod.sources.grouping.remarks import size_warnings
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.volumes.catalog import open_volume
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.storage import open_store
from support.grouping import assert_same_objects, object_masks, patches, prepared

LABELS = patches(0, labels=4)
NESTED = {
    "id": 97,
    "name": "all",
    "children": [{"id": 3, "name": "mid", "children": [{"id": 1, "name": "a"}]}, {"id": 2, "name": "b"}],
}
HIERARCHIES = {
    "parent column": "id,name,parent_id\n1,a,3.0\n2,b,97.0\n3,mid,97.0\n97,all,\n",
    "minus one": "id,name,parent_structure_id\n1,a,3\n2,b,97\n3,mid,97\n97,all,-1\n",
    "own parent": "id,name,parent\n1,a,3\n2,b,97\n3,mid,97\n97,all,97\n",
    "by name": "id,name,parent\n1,a,mid\n2,b,all\n3,mid,all\n97,all,\n",
    "by acronym": "id,name,acronym,parent\n1,x,a,mid\n2,y,b,all\n3,z,mid,all\n97,w,all,NA\n",
    "leaves with paths": "id,name,structure_id_path\n1,a,/97/3/1/\n2,b,/97/2/\n",
    "path": "id,name,path\n1,a,97/3/1\n2,b,97/2\n3,mid,97/3\n97,all,97\n",
    "names in paths": "id,name,ancestors\n1,a,all > layer 1\n2,b,all\n3,layer 1,all\n97,all,n/a\n",
    "nested": json.dumps({"id": 0, "success": True, "msg": [NESTED]}),
    "root record": json.dumps(NESTED),
    "brainglobe": json.dumps(
        [{"id": p[-1], "structure_id_path": p} for p in ([97], [97, 3], [97, 3, 1], [97, 2])]
    ),
}
HIE = """*BEGIN TREE hierarchy
*BEGIN TREE fold_name\nname all\ncolor 1 2 3
*BEGIN TREE fold_name\nname a\nroi_label 1\n*END
*BEGIN TREE fold_name\nname b\nroi_label 2\n*END
*END\n*END
"""


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table.txt").write_text(text)
        return read_table(tmp_path / "table.txt")

    return table


def unions(groups):
    return {id: np.isin(LABELS, labels) for id, labels in groups.items()}


@pytest.mark.parametrize("kind", HIERARCHIES)
def test_a_region_holds_its_descendants(tmp_path, table, kind):
    objects = prepared(LABELS, tmp_path / "s", table(HIERARCHIES[kind]), parents=True)
    assert_same_objects(object_masks(objects), unions({1: [1], 2: [2], 3: [1, 3], 4: [4], 97: [1, 2, 3]}))
    assert [objects.properties[id].strings.get("part_of") for id in (1, 2, 97)] == ["97/3", "97", None]
    (note,) = objects.remarks(objects.grouping.census(np.arange(1, 5, dtype=np.uint64))).notes
    assert "the hierarchy lacks 1 of its 4 labels, such as 4" in note
    objects.commit()
    assert StoredObjects.load(open_store(str(tmp_path / "s"))).parents == {1: 3, 2: 97, 3: 97}


def test_a_hierarchy_of_names_finds_labels_by_its_own_values_or_by_a_second_table(tmp_path, table):
    whole = id_from_name("all")
    objects = prepared(LABELS, tmp_path / "s", table(HIE), parents=True, ids=(whole, 1))
    assert_same_objects(object_masks(objects), unions({1: [1], whole: [1, 2]}))
    assert (objects.properties[whole].label, objects.properties[1].label) == ("all", "a")
    hierarchy = table(HIE.replace("roi_label", "label"))
    objects = prepared(
        LABELS, tmp_path / "s", table("3 a\n4 b\n"), hierarchy=hierarchy, parents=True, ids=(whole,)
    )
    assert_same_objects(object_masks(objects), unions({whole: [3, 4]}))
    assert (objects.properties[3].tags, objects.properties[3].strings["color"]) == (("all",), "#010203")


def test_parents_are_those_of_mapped_objects(tmp_path, table):
    objects = prepared(
        LABELS, tmp_path / "s", table("id,parent\n7,9\n3,9\n"), parents=True, handed={1: 7, 2: 7, 4: 0}
    )
    assert_same_objects(object_masks(objects), unions({7: [1, 2], 3: [3], 9: [1, 2, 3]}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,parent\n1,2\n2,3\n3,2\n", "cycle: 2, 3, 2"),
        ("id,parent\n1,1\n2,\n", "cycle: 1, 1"),
        ("id,parent\n" + "".join(f"{id},{id + 1}\n" for id in range(1, 200)), "more than 100 ancestors"),
        ("id,parent_id,id_path\n1,5,/6/1/\n", "gives 1 two parents, 6 and 5"),
        ("id,name,parent\n1,a,\n2,a,\n3,b,a\n", "the parent 'a' may be any of 1, 2"),
        ('id,id_path\n1,"inf, 1"\n', "the path of 1 holds 'inf', which is no id"),
        ("id,name\n1,a\n", "gives no region a parent"),
    ],
)
def test_a_faulty_hierarchy_is_refused_only_when_it_is_asked_for(tmp_path, table, text, cause):
    assert prepared(LABELS, tmp_path / "s", table(text)).grouping.digest == ""
    with pytest.raises(ConfigError, match=cause):
        prepared(LABELS, tmp_path / "s", table(text), parents=True)


def test_a_table_with_parents_points_to_the_flag(tmp_path, table):
    prepared(LABELS, tmp_path / "s", regions := table(HIERARCHIES["nested"]))
    assert "--parents" in regions.notes[-1]


def test_ancestors_and_acronyms_are_tags_that_stay_apart_in_any_case(table):
    rows = table(
        "id,name,acronym,parent\n1,Whole brain,,\n2,Central medial,CM,1\n3,Cranial,cm,1\n4,Part,p,3\n"
    ).rows
    assert [rows[id].tags for id in (1, 2, 4)] == [(), ("Whole_brain", "CM"), ("Whole_brain", "cm_3", "p")]


def nifti(path, voxels):
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), path)


def masks_in(*sources, table=None, **keys):
    options = VolumeOptions(masks=True, **keys)
    return find_masks(map(str, sources), lambda at, own: open_volume(at, own, "mm", "stored"), options, table)


def test_each_volume_in_a_folder_is_one_object_and_other_files_are_skipped(tmp_path):
    nifti(tmp_path / "m/liver.nii.gz", (LABELS > 2).astype(np.uint8) * 255)
    nifti(tmp_path / "m/deep/12.nii", LABELS[:9].astype(np.int16))
    nifti(tmp_path / "m/pair.img", LABELS.astype(np.int16))
    tifffile.imwrite(tmp_path / "m/cell.ome.tif", LABELS.astype(np.uint8), metadata={"axes": "ZYX"})
    zarr.open_group(tmp_path / "m/blob.zarr", mode="w").create_array("labels", data=LABELS)
    (tmp_path / "m/notes.txt").write_text("notes")
    (tmp_path / "m/cut.nii").write_bytes(b"cut")
    masks, found = masks_in(tmp_path / "m")
    by_id = {mask.id: mask for mask in masks}
    names = ("liver", "pair", "cell", "blob")
    assert {id: mask.name for id, mask in by_id.items()} == {12: None} | {id_from_name(n): n for n in names}
    assert [path.rpartition("/")[2] for path, _ in (*found.skipped, *found.failed)] == [
        "notes.txt",
        "cut.nii",
    ]
    assert not found.empty
    for id, expected in ((12, LABELS[:9] > 0), (id_from_name("liver"), LABELS > 2)):
        assert_same_objects(object_masks(prepared(by_id[id], tmp_path / "s", masks=True)), {id: expected})
    for pattern in ("*.tif", "cell.ome.tif"):
        masks, found = masks_in(tmp_path / "m" / pattern)
        assert ([mask.name for mask in masks], found.empty) == (["cell"], [])


def test_the_file_column_gives_ids_and_a_new_id_keeps_the_stamps(tmp_path, table):
    for name in ("a/liver.nii.gz", "b/liver.nii.gz", "b/spleen.nii.gz"):
        nifti(tmp_path / name, LABELS.astype(np.uint8))
    with pytest.raises(ConfigError, match="both give segment"):
        masks_in(tmp_path)
    rows = table("id,file,label\n5,a/liver.nii.gz,A\n6,b/liver,B\n,spleen.nii,S\n8,gone.nii.gz,G\n")
    masks = masks_in(tmp_path, table=rows).masks
    assert [rows.rows[mask.id].label for mask in masks] == ["A", "B", "S"]
    assert [mask.id for mask in masks] == [5, 6, id_from_name("spleen")]
    assert list(masks[0].stored()) == list(masks_in(tmp_path / "a").masks[0].stored())
    rows.assign([])
    assert [note.partition(": ")[2] for note in rows.notes] == ["line 5 ('gone.nii.gz') matches no source"]


def test_a_table_makes_one_object_of_masks_on_one_grid(tmp_path, table):
    for name, voxels in (("left", LABELS == 1), ("right", LABELS == 2), ("small", LABELS[:9] == 2)):
        nifti(tmp_path / f"{name}.nii", voxels.astype(np.uint8))
    lungs, _ = masks_in(tmp_path, table=table("id,file\n5,left\n5,right\n")).masks
    again = reopen_mask(lungs, lambda at, own: open_volume(at, own, "mm", "stored"))
    assert list(again.stored()) == list(lungs.stored())
    assert_same_objects(object_masks(prepared(again, tmp_path / "s", masks=True)), unions({5: [1, 2]}))
    with pytest.raises(ConfigError, match="their grids differ"):
        masks_in(tmp_path, table=table("id,file\n5,left\n5,small\n"))


def test_a_mask_takes_the_colour_of_the_row_of_its_name(tmp_path, table):
    nifti(tmp_path / "left_kidney.nii", LABELS.astype(np.uint8))
    organs = table("id,name,color\n1,Spleen,red\n3,Left kidney,blue\n")
    (mask,) = masks_in(tmp_path, table=organs).masks
    (row,) = prepared(mask, tmp_path / "s", organs, masks=True).properties.values()
    assert (mask.id, row.label, row.strings) == (
        id_from_name("left_kidney"),
        "left_kidney",
        {"color": "#0000ff"},
    )


def test_frames_are_masks_that_may_overlap(tmp_path):
    frames = np.stack([LABELS * 20, 80 - LABELS * 20], axis=3).astype(np.uint8)
    nifti(tmp_path / "atlas.nii.gz", frames)
    masks = masks_in(tmp_path / "atlas.nii.gz", threshold=40).masks
    assert [(mask.id, mask.name) for mask in masks] == [(1, "atlas/0"), (2, "atlas/1")]
    assert masks[0].location != masks[1].location
    for frame, mask in enumerate(masks):
        assert np.array_equal(mask.read(mask.bounds), frames[..., frame] >= 40)
    assert [mask.id for mask in masks_in(tmp_path / "atlas.nii.gz", frame=1).masks] == [2]


def test_a_lone_mask_that_a_table_would_misname_is_warned_of(tmp_path, table):
    organs = table("1 spleen\n5 liver\n")
    for name, warnings in (("liver", 1), ("spleen", 0)):
        nifti(tmp_path / f"{name}.nii.gz", (LABELS == 1).astype(np.uint8))
        volume = open_volume(str(tmp_path / f"{name}.nii.gz"), VolumeOptions(), None, "stored")
        assert ["--masks" in text for text in size_warnings(volume, VolumeOptions(), organs, {1: 9}, 9)] == [
            True
        ] * warnings
