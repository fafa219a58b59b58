"""Images, outlines, several datasets and the chosen side, as the state has them."""

import json

import numpy as np
import pytest
import tensorstore
from click.testing import CliRunner
from nibabel import Nifti1Image
from scipy.spatial.transform import Rotation

import meshlod_tasks
from meshlod.dataset import Dataset
from meshlod.errors import ConfigError
from meshlod.precomputed.properties import SegmentProperties
from meshlod_tasks.cli import main
from meshlod_tasks.view.link import link_for
from support.browser import state_in
from support.datasets import write_dataset
from support.scenes import layers_of, scene_of, state_of, write_regions
from support.segmentations import (
    box_segment,
    change_info,
    three_boxes,
    write_box_meshes,
    write_linked,
    write_segmentation,
)
from support.web import static_server

PUBLIC = "https://data.example/set"
TO_RAS = dict(zip("RASLPI", [*np.eye(3), *-np.eye(3)], strict=True))


def meshlod(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write_nifti(path, values):
    affine = np.diag([1e-4, 1e-4, 1e-4, 1])
    affine[1, 3] = -1e-3
    Nifti1Image(values, affine, dtype=values.dtype).to_filename(path)
    return path


@pytest.mark.parametrize(
    ("dtype", "low", "high"), [("u1", 20, 90), ("i2", -900, 1200), ("f8", -0.003, 0.002), ("i8", 5, 4000)]
)
def test_an_image_keeps_its_values_and_gets_their_window(tmp_path, dtype, low, high):
    values = np.zeros((70, 30, 20), dtype)
    values[5:60, 5:25] = np.random.default_rng(0).uniform(low, high, (55, 20, 20))
    if dtype == "f8":
        values[0] = np.nan
    image, meshes = write_nifti(tmp_path / "scan.nii.gz", values), write_box_meshes(tmp_path / "meshes")
    below, _ = state_of(meshes, image=image)["layers"]
    assert (below["type"], below["name"], below["opacity"]) == ("image", "scan image", 1)
    assert below["shaderControls"]["normalized"]["range"] == pytest.approx(
        [low, high], abs=0.03 * (high - low)
    )
    meshlod_tasks.site(meshes, "site", image=image)
    copy = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{tmp_path}/site/image/"}).result()
    np.testing.assert_allclose(copy.read().result(), np.nan_to_num(values), rtol=1e-6)


def test_a_voxel_size_for_the_labels_leaves_an_image_that_has_its_own(tmp_path):
    np.save("labels.npy", three_boxes())
    np.save("stack.npy", three_boxes())
    images = [write_segmentation(tmp_path / "em", three_boxes().astype("u1"), type="image"), "stack.npy"]
    meshes = write_box_meshes(tmp_path / "meshes")
    scene = scene_of(meshes, [], volume="labels.npy", image=images, voxel_size=(50, 50, 50), unit="nm")
    assert [each.slices.voxel_size.tolist() for each in scene.volumes] == [[50] * 3, [8, 10, 20], [50] * 3]


def test_every_dataset_and_volume_has_its_layer(tmp_path):
    first, second = (write_box_meshes(tmp_path / name / "mesh") for name in "ab")
    volumes = [write_segmentation(tmp_path / name, three_boxes()) for name in ("one", "two", "three")]
    layers = layers_of([first, second], volume=volumes)
    assert {name: layer["source"] for name, layer in layers.items()} == {
        "three slices": "precomputed:///volume3",
        "a/mesh": ["precomputed:///data", "precomputed:///volume"],
        "b/mesh": ["precomputed:///data2", "precomputed:///volume2"],
    }
    chosen = layers_of([first, second], segment=["three", "b/mesh:1"], outline="a/mesh:2")
    assert [layer["segments"] for layer in chosen.values()] == [["3"], ["1", "3"], ["2"]]


def test_a_link_takes_an_address_for_each_dataset_on_disk(tmp_path):
    local, other = write_box_meshes(tmp_path / "local"), write_box_meshes(tmp_path / "other")
    write_linked(tmp_path / "seg")
    write_segmentation(tmp_path / "em", three_boxes().astype("u1"), type="image")
    with static_server(tmp_path) as address:
        link = meshlod_tasks.link(
            [f"{address}/seg", local], url=PUBLIC, image=f"{address}/em", outline="seg:1"
        )
    sources = [f"{address}/em", f"{address}/seg", PUBLIC, f"{address}/seg/mesh"]
    assert [layer["source"] for layer in state_in(link)["layers"]] == [f"precomputed://{s}" for s in sources]
    assert f"{other} is on this machine's disk" in meshlod("link", local, other, "--url", PUBLIC).stderr
    dotted = meshlod("link", local, "--url", "s3://my.lab/set")
    assert dotted.exit_code == 2 and "https://s3.REGION.amazonaws.com/my.lab/set" in dotted.stderr


def test_an_atlas_opens_on_its_leaves_within_its_root(tmp_path):
    layers = layers_of(write_regions(tmp_path / "atlas"))
    assert [layer["segments"] for layer in layers.values()] == [["1", "2", "3"], ["997"]]


@pytest.mark.parametrize(
    ("choices", "selected", "outlined"),
    [
        ({"segment": "TH"}, [50], [997]),
        ({"segment": "root"}, [997], []),
        ({"segment": ["TH", "Area, layer 2"]}, [2], [997, 50]),
        ({"outline": "none"}, [1, 2, 3], []),
        ({"outline": "th,1"}, [2, 3], [50, 1]),
    ],
)
def test_no_selected_region_hides_its_parts(tmp_path, choices, selected, outlined):
    (layer,) = scene_of(write_regions(tmp_path), **choices).meshes
    assert (sorted(layer.selected), layer.outlined) == (selected, outlined)


def test_slices_show_a_selected_region_with_its_parts(tmp_path):
    atlas, volume = write_regions(tmp_path / "atlas"), write_segmentation(tmp_path / "labels", three_boxes())
    meshlod_tasks.site(atlas, "site", volume=volume, segment="TH")
    copy = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{tmp_path}/site/volume/"}).result()
    assert np.array_equal(copy.read().result(), np.array([0, 1, 50, 50])[three_boxes()])
    with static_server(tmp_path) as address:
        link = meshlod_tasks.link(f"{address}/atlas", volume=f"{address}/labels", segment="TH")
    slices, meshes, _ = state_in(link)["layers"]
    assert (slices["segments"], slices["equivalences"]) == (["2"], [["2", "3", "50"]])
    assert slices["segmentColors"]["2"] == meshes["segmentColors"]["50"]
    assert "equivalences" not in meshes and meshes["source"] == f"precomputed://{address}/atlas"


@pytest.mark.parametrize("axes", ["RAS", "PIR", "LPI", "ASL"])
def test_each_side_is_faced_upright_and_unmirrored(tmp_path, axes):
    meshes, to_ras = write_box_meshes(tmp_path), np.column_stack([TO_RAS[letter] for letter in axes])
    screens = {"left": "PIR", "right": "AIL", "front": "LIP", "back": "RIA", "top": "RPI", "bottom": "LPS"}
    for side, screen in screens.items():
        state = state_of(change_info(meshes, anatomical_axes=axes), orientation=side)
        source = state["layers"][0]["source"]
        mirror = np.array(source["transform"]["matrix"])[:, :3] if isinstance(source, dict) else np.eye(3)
        seen = (to_ras @ mirror @ Rotation.from_quat(state["projectionOrientation"]).as_matrix()).T
        assert np.array_equal(seen.round(3), [TO_RAS[letter] for letter in screen]), side


def test_a_side_is_refused_unless_the_meshes_or_a_volume_give_the_directions(tmp_path):
    meshes = write_box_meshes(tmp_path / "meshes")
    result = meshlod("site", meshes, "-o", "site", "--orientation", "top")
    assert (result.exit_code, (tmp_path / "site").exists()) == (2, False)
    assert "directions are unknown" in result.stderr
    image = write_nifti(tmp_path / "scan.nii", three_boxes())
    assert state_of(meshes, image=image, orientation="top")["projectionOrientation"] == [1, 0, 0, 0]


def test_the_config_holds_the_scene_and_flags_override_it(tmp_path):
    change_info(write_regions(tmp_path / "lab" / "atlas"), anatomical_axes="RAS")
    np.save(tmp_path / "lab" / "labels.npy", three_boxes())
    keys = {
        "sources": "labels.npy",
        "output": "atlas",
        "voxel_size": 60,
        "unit": "nm",
        "volume": "labels.npy",
    }
    (config := tmp_path / "lab" / "meshlod.yaml").write_text(
        json.dumps(keys | {"segment": [1], "outline": 50})
    )
    with meshlod_tasks.show(config=config) as viewer:
        (layer,), (volume,) = viewer.scene.meshes, viewer.scene.volumes
    assert (layer.selected, layer.outlined, volume.slices.voxel_size.tolist()) == ([1], [50], [60] * 3)
    result = meshlod("link", "-c", config, "--url", PUBLIC, "--no-volume", "--segment", 3)
    assert [layer["segments"] for layer in state_in(result.stdout)["layers"]] == [["3"], ["50"]]
    with pytest.raises(ConfigError, match="no key 'images'"):
        meshlod_tasks.link(config=config, images="scan.nii")


def test_the_link_of_a_build_reads_no_segment(tmp_path, monkeypatch):
    cubes = {key: box_segment((20 * key, 0, 0), (20 * key + 10, 10, 10)) for key in range(1, 11)}
    write_dataset(tmp_path, cubes, None, SegmentProperties(list(cubes)))
    with static_server(tmp_path) as address:
        read = state_in(link_for(address))
        monkeypatch.delattr(Dataset, "stored")
        assert state_in(link_for(address, bounds=[20, 0, 0, 210, 10, 10])) == read
