"""Slices show the objects that were built, and not the numbers in the file."""

import json
import shutil
from contextlib import nullcontext
from functools import partial
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np
import pytest
import tensorstore
from click.testing import CliRunner
from nibabel import Nifti1Image

import meshlod_tasks
from meshlod import open_dataset
from meshlod_tasks.cli import main
from meshlod_tasks.view.opening import groups
from meshlod_tasks.view.slices import converted
from support.browser import state_in
from support.segmentations import COLOURS, three_boxes, write_segmentation
from support.web import static_server

pytestmark = pytest.mark.slow

NEURONS = {1: 2**63 + 5, 2: 864691135000000002, 3: 7}


def supervoxels():
    """Each box is cut in two across z, at the plane on which the viewer opens."""
    labels = three_boxes() * 10
    labels[:, :, 8:] += labels[:, :, 8:] != 0
    return labels


def neurons():
    return np.array([0, *NEURONS.values()], np.uint64)[three_boxes()]


def write_nifti(path, values, size=1):
    path.parent.mkdir(exist_ok=True)
    Nifti1Image(values, np.diag([size, size, size, 1])).to_filename(path)
    return path


def slices_in_site(dataset, folder="volume", **scene):
    meshlod_tasks.site(dataset, "site", **scene)
    return (
        tensorstore.open({"driver": "zarr3", "kvstore": {"driver": "file", "path": f"site/{folder}/"}})
        .result()
        .read()
        .result()
    )


@pytest.fixture(scope="module")
def proofread(tmp_path_factory, build):
    """A volume of supervoxels with its neurons' meshes, moved since, and without the mapping's file."""
    folder = tmp_path_factory.mktemp("built")
    volume = write_segmentation(folder / "seg", supervoxels())
    rows = (f"{10 * box + half},{neuron}\n" for box, neuron in NEURONS.items() for half in (0, 1))
    (folder / "roots.csv").write_text("supervoxel_id,root_id\n" + "".join(rows))
    (folder / "table.csv").write_text(
        "id,color\n" + "".join(f"{NEURONS[k]},{c}\n" for k, c in COLOURS.items())
    )
    tables = {"mapping": folder / "roots.csv", "table": folder / "table.csv"}
    assert build(volume, volume / "mesh", link_volume=volume, **tables).ok
    (folder / "roots.csv").unlink()
    return shutil.move(volume, tmp_path_factory.mktemp("moved") / "seg")


def test_a_site_holds_the_neurons(proofread):
    assert np.array_equal(slices_in_site(proofread), neurons())


@pytest.mark.parametrize("most_voxels", [converted.MOST_VOXELS, 1], ids=["small", "too large to convert"])
def test_a_click_on_a_slice_selects_the_neuron_and_its_mesh(proofread, open_tab, monkeypatch, most_voxels):
    monkeypatch.setattr(converted, "MOST_VOXELS", most_voxels)
    with meshlod_tasks.show(proofread, segment=NEURONS[1]) as viewer:
        tab = open_tab(nullcontext(viewer.url), size=(800, 450))
        tab.change(crossSectionScale=0.4)
        (green,) = tab.coloured([COLOURS[2]])
        tab.double_click(green)
        assert tab.layer("seg")["segments"] == [str(NEURONS[1]), str(NEURONS[2])]
        assert tab.coloured([COLOURS[2]], panel=2)[0].any()
        assert tab.failures == []


def test_a_server_regroups_only_chunks_within_the_volume(proofread, monkeypatch):
    monkeypatch.setattr(converted, "MOST_VOXELS", 1)
    with meshlod_tasks.show(proofread) as viewer:
        served = tensorstore.open(
            {"driver": "neuroglancer_precomputed", "kvstore": f"{viewer.url}volume/"}
        ).result()
        assert np.array_equal(served.read().result()[..., 0], neurons())
        for name in ("0/0-32_0-24_0-16", "0/100-999_-40--16_7-23", "1/100-132_-40--16_7-23", "0/1.shard"):
            with pytest.raises(HTTPError, match="404"):
                urlopen(f"{viewer.url}volume/{name}", timeout=30)


def test_a_link_joins_the_labels_on_a_layer_without_meshes(proofread, monkeypatch, capsys):
    with static_server(proofread.parent) as address:
        slices, meshes = state_in(meshlod_tasks.link(f"{address}/seg", segment=NEURONS[2]))["layers"]
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(groups, "MOST_JOINED", 4)
        few, _ = state_in(meshlod_tasks.link(f"{address}/seg", segment=NEURONS[2]))["layers"]
    assert (slices["source"]["subsources"]["mesh"], "equivalences" in meshes) == (False, False)
    joined = {frozenset(map(int, each)) for each in slices["equivalences"]}
    assert joined == {frozenset({10 * box, 10 * box + 1, neuron}) for box, neuron in NEURONS.items()}
    assert (slices["segments"], slices["segmentColors"]["20"]) == (["20"], COLOURS[2])
    assert few["equivalences"] == [["20", "21", str(NEURONS[2])]]
    assert "of the selected objects only" in capsys.readouterr().err


def test_a_link_that_is_cut_says_how_many_objects_it_joins(proofread, capsys):
    link = partial(meshlod_tasks.link, proofread, url="https://data.example/seg", segment=NEURONS[2])
    short = link(max_length=(longest := len(link()) - 170))
    assert len(short) <= longest and [20, 21, str(NEURONS[2])] in state_in(short)["layers"][0]["equivalences"]
    assert "of the 3 objects whose labels are joined" in capsys.readouterr().err


def test_the_grouping_of_an_extraction_reaches_the_slices(tmp_path, build):
    volume = write_segmentation(tmp_path / "seg", supervoxels())
    (tmp_path / "roots.csv").write_text(
        "sv,body\n" + "".join(f"{k},{k // 10}\n" for k in (10, 11, 20, 21, 30, 31))
    )
    arguments = ["extract", "seg", "-o", "pieces", "--mapping", "roots.csv", "--workers", "1"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert build("pieces", "neurons").ok
    assert np.array_equal(slices_in_site("neurons", volume=volume), three_boxes())


def test_connected_parts_above_a_threshold_have_their_meshes_ids(tmp_path, build):
    shades = np.random.default_rng(0).integers(0, 50, three_boxes().shape) + 100 * (three_boxes() != 0)
    np.save("scan.npy", shades.astype(np.uint8))
    keys = {"voxel_size": (1, 2, 3), "unit": "um", "threshold": 90, "components": True}
    assert build("scan.npy", "parts", **keys).ok
    shown, dataset = slices_in_site("parts", volume="scan.npy", image="scan.npy"), open_dataset("parts")
    assert np.array_equal(shown != 0, three_boxes() != 0) and len(dataset.ids()) == 3
    for segment in dataset.ids():
        centre = dataset.to_trimesh(segment, unit="um").bounds.mean(axis=0) / (1, 2, 3)
        assert shown[tuple(centre.astype(int))] == segment
    assert np.array_equal(slices_in_site("parts", "image", volume="scan.npy", image="scan.npy"), shades)


def test_masks_are_painted_with_the_smaller_on_top_and_each_grid_apart(tmp_path, build):
    liver, tumour = np.zeros((2, 12, 12, 12), np.uint8)
    liver[1:11, 1:11, 1:11], tumour[3:6, 3:6, 3:6] = 1, 255
    for name, mask, size in (
        ("liver", liver, 1),
        ("a tumour", tumour, 1),
        ("vessel", tumour, 2),
        ("none", 0 * liver, 1),
    ):
        write_nifti(tmp_path / "masks" / f"{name}.nii.gz", mask, size)
    (tmp_path / "ids.csv").write_text("id,file\n5,liver\n")
    assert build("masks", "organs", masks=True, table="ids.csv").ok
    find = open_dataset("organs").find
    assert np.array_equal(
        slices_in_site("organs", volume="masks"), np.where(tumour, find("a tumour"), 5 * liver.astype(int))
    )
    assert set(np.unique(slices_in_site("organs", "volume2", volume="masks"))) == {0, find("vessel")}


def test_masks_of_one_name_in_two_folders_keep_their_own_ids(tmp_path, build):
    for box, side in ((1, "left"), (2, "right")):
        write_nifti(tmp_path / side / "kidney.nii", (three_boxes() == box).astype(np.uint8))
    (tmp_path / "ids.csv").write_text("id,file\n1,left/kidney.nii\n2,right/kidney.nii\n")
    assert build(["left", "right"], "organs", masks=True, table="ids.csv").ok
    assert np.array_equal(slices_in_site("organs", volume=["left", "right"]), three_boxes() % 3)


def test_the_frames_of_an_atlas_are_painted_together(tmp_path, build):
    frames = np.stack([80 * (three_boxes() == box) + 10 for box in (1, 2, 3)], axis=3).astype(np.uint8)
    atlas = write_nifti(tmp_path / "atlas.nii.gz", frames)
    assert build(atlas, "regions", masks=True, threshold=50).ok
    assert np.array_equal(slices_in_site("regions", volume=atlas), three_boxes())


def test_a_region_is_painted_with_parts_that_have_no_mesh(tmp_path, build):
    atlas = write_nifti(tmp_path / "atlas.nii.gz", three_boxes().astype(np.uint8))
    rows = "9,brain,root,\n8,stem,BS,9\n7,thalamus,TH,8\n1,cortex,CTX,9\n2,left,L,7\n3,right,R,7\n"
    (tmp_path / "regions.csv").write_text("id,name,acronym,parent_id\n" + rows)
    assert build(atlas, "regions", table="regions.csv", parents=True, ids=[9, 7]).ok
    assert np.array_equal(slices_in_site("regions", volume=atlas), np.array([0, 1, 7, 7])[three_boxes()])
    with meshlod_tasks.show("regions") as viewer, urlopen(f"{viewer.url}state.json", timeout=30) as answer:
        assert [layer["segments"] for layer in json.load(answer)["layers"]] == [["7"], ["9"]]
