"""Colours, the camera and the volume, which `view`, `link` and `site` share."""

import json
from itertools import permutations, product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from meshlod.dataset.segment_list import SegmentList
from meshlod.errors import ConfigError
from meshlod.precomputed.properties import SegmentProperties
from meshlod_tasks.view.opening.colours import GREY, segment_colours
from support.datasets import write_dataset
from support.scenes import scene_of, state_of
from support.segmentations import (
    COLOURS,
    NAMES,
    VOXEL_SIZE,
    box_segment,
    change_info,
    three_boxes,
    write_box_meshes,
    write_linked,
    write_segmentation,
)

TO_RAS = dict(zip("RASLPI", [*np.eye(3), *-np.eye(3)], strict=True))
ALL_AXES = ["".join(axes) for pairs in permutations(["RL", "AP", "SI"]) for axes in product(*pairs)]


@pytest.mark.parametrize(
    ("name", "grey"),
    [
        *product(["unknown", "UNKNOWN", "???", "lh unknown", "ctx-rh-Unknown", "Unknown_L", "L_???"], [True]),
        *product(["unknown (left)", "unlabelled", "lh.white unknown", "unknown 2"], [True]),
        *product(["unknown protein", "known", "what?", "insula", "unknownish"], [False]),
    ],
)
def test_unknown_regions_are_grey_whatever_their_table_says(name, grey):
    properties = SegmentProperties([1], {1: name}, strings={"color": {1: "#19051A"}})
    assert segment_colours(SegmentList(properties.to_bytes()), [1], pytest.fail) == {
        1: GREY if grey else "#19051a"
    }


def test_what_is_no_colour_is_passed_over_and_unselected_segments_keep_theirs():
    properties = SegmentProperties([1, 2, 50], strings={"color": {1: "<b>", 2: "#123456", 50: "#abcdef"}})
    assert segment_colours(SegmentList(properties.to_bytes()), range(1, 20), pytest.fail) == {
        2: "#123456",
        50: "#abcdef",
    }


def screen_in_ras(folder, axes, low, high, name="region"):
    """The subject's directions that are to the right, down and ahead on the screen, as rows."""
    to_ras = np.column_stack([TO_RAS[letter] for letter in axes])
    corners = np.array([low, high]) @ to_ras
    box = box_segment(corners.min(axis=0), corners.max(axis=0))
    write_dataset(folder, {1: box}, properties=SegmentProperties([1], {1: name}))
    state = state_of(change_info(folder, anatomical_axes=axes))
    source = state["layers"][0]["source"]
    mirror = np.array(source["transform"]["matrix"])[:, :3] if isinstance(source, dict) else np.eye(3)
    assert state["position"] == pytest.approx(mirror @ corners.mean(axis=0))
    return (to_ras @ mirror @ Rotation.from_quat(state["projectionOrientation"]).as_matrix()).T.round(3)


def test_a_brain_is_seen_upright_from_its_left_and_never_mirrored(tmp_path):
    for axes in ALL_AXES:
        screen = screen_in_ras(tmp_path, axes, (-70, -100, -40), (70, 70, 80))
        assert np.array_equal(screen, [TO_RAS[letter] for letter in "PIR"]), axes


@pytest.mark.parametrize(
    ("axes", "low", "high", "name", "screen"),
    [
        ("RAS", (2, -100, -40), (70, 70, 80), "cortex", "AIL"),
        ("RAS", (-70, -100, -40), (-2, 70, 80), "cortex", "PIR"),
        ("LPI", (-90, -200, -150), (-20, -20, -20), "S.C._right", "AIL"),
        ("RAS", (-70, 0, -40), (70, 2, 80), "a coronal slab", "LIP"),
        ("RAS", (-70, -100, 0), (70, 70, 1), "an axial slab", "RPI"),
    ],
)
def test_a_hemisphere_shows_its_outer_side_and_a_slab_its_face(tmp_path, axes, low, high, name, screen):
    assert np.array_equal(screen_in_ras(tmp_path, axes, low, high, name), [TO_RAS[each] for each in screen])


@pytest.mark.parametrize("axes", ["RAR", "xyz", "", 5, ["R", "A", "S"]])
def test_axes_that_make_no_sense_are_passed_over(tmp_path, axes):
    plain = state_of(write_box_meshes(tmp_path))
    assert state_of(change_info(tmp_path, anatomical_axes=axes)) == plain


def test_the_volume_is_found_from_its_mesh_folder_and_steps_by_voxels(tmp_path):
    volume = write_linked(tmp_path / "seg")
    state = state_of(volume)
    assert state == state_of(volume / "mesh")
    (tmp_path / "shortcut").symlink_to(volume / "mesh")
    assert state == state_of(tmp_path / "shortcut")
    assert [size for size, _ in state["dimensions"].values()] == pytest.approx(np.multiply(VOXEL_SIZE, 1e-9))
    assert state["layers"][0]["source"] == ["precomputed:///data", "precomputed:///volume"]
    assert state_of(write_box_meshes(volume / "other"))["layout"] == "3d"
    assert state_of(volume, no_volume=True)["layout"] == "3d"


def test_each_slice_cuts_a_mesh(tmp_path):
    volume = write_linked(tmp_path)
    x, y, z = np.subtract(state_of(volume, segment=("1", "2"))["position"], (100, -40, 7)).astype(int)
    labels = three_boxes()
    assert labels[x].any() and labels[:, y].any() and labels[:, :, z].any()
    x = int(state_of(volume, segment=("1", "3"))["position"][0]) - 100
    assert labels[x].any()


def test_names_that_were_merged_into_the_volume_are_shown(tmp_path):
    volume = write_linked(tmp_path)
    merged = SegmentProperties(
        [1, 2, 3, 9], NAMES | {2: "soma", 9: "no mesh"}, strings={"color": COLOURS | {9: "#090909"}}
    )
    (volume / "merged").mkdir()
    (volume / "merged" / "info").write_bytes(merged.to_bytes())
    scene = scene_of(change_info(volume, segment_properties="merged") / "mesh")
    assert (sorted(scene.meshes[0].selected), scene.meshes[0].colours[9]) == ([1, 2, 3], "#090909")
    assert scene.files(pytest.fail)["data"].made["segment_properties/info"] == merged.to_bytes()
    assert scene_of(volume, segment="soma").meshes[0].selected == [2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "fpzip"}, "fpzip"),
        ({"key": "absent"}, "holds no voxels"),
        ({"key": "../elsewhere/s0"}, "holds no voxels"),
        ({"resolution": None}, "lacks a scale's"),
    ],
)
def test_a_volume_that_cannot_be_drawn_is_left_out_if_linked_and_refused_if_named(tmp_path, change, cause):
    volume, warnings = write_linked(tmp_path / "seg"), []
    write_linked(tmp_path / "elsewhere")
    change_info(volume, scales=[json.loads((volume / "info").read_text())["scales"][0] | change])
    assert state_of(volume, warnings)["layout"] == "3d"
    assert cause in warnings[0]
    with pytest.raises(ConfigError, match=cause):
        state_of(volume / "mesh", volume=str(volume))


def test_an_image_gets_a_layer_of_its_own_and_meshes_outside_it_a_warning(tmp_path):
    image = write_segmentation(tmp_path / "em", three_boxes().astype(np.uint8), type="image")
    state = state_of(write_box_meshes(tmp_path / "near"), volume=str(image))
    assert [layer["type"] for layer in state["layers"]] == ["image", "segmentation"]
    warnings = []
    state_of(
        write_dataset(tmp_path / "far", {1: box_segment((0, 0, 0), (9, 9, 9))}), warnings, volume=str(image)
    )
    assert "The meshes lie outside" in warnings[0]
