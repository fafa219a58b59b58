"""Folders that hold one mesh in several formats, or meshes that cannot be read."""

import importlib.util

import numpy as np
import pytest

from meshlod.parsing.ids import identify
from meshlod.sources import ReadOptions, discover
from meshlod.sources.formats.reading import NotASurface
from support import further_writers as write
from support.further_writers import BOX
from support.general_writers import fragment, ply
from support.neuro_reading import saved
from support.neuro_writers import freesurfer_surface

PLY, VTP = ply(BOX), write.vtp(BOX)
WHITE = freesurfer_surface(BOX.vertices, BOX.faces)


def search(folder, files):
    for name, data in files.items():
        saved(folder, name, data)
    found = discover([folder], ReadOptions())
    assert not found.failed
    assert len(found.sources) + len(found.skipped) == len(files)
    return [source.name for source in found.sources], found.warnings


@pytest.mark.parametrize(
    "files",
    [
        {"1.ply": PLY, "1.vtp": VTP},
        {"z/a.ply": PLY, "a.gltf": write.gltf(BOX)},
        {"1.vtp": VTP, "01.gltf": write.gltf(BOX)},
        {"lh.white": WHITE, "lh.white.asc": write.freesurfer_text(BOX)},
        {"7.ply": PLY, "7": fragment(BOX)},
        {"7:0:a": fragment(BOX), "7": fragment(BOX)},
        {"7.ply": PLY, "7.ply.zstd": b""},
        {"3.ply": PLY, "atlas.mz3": write.mz3(BOX, np.ones((8, 4)), np.full(8, 3))},
    ],
    ids=" ".join,
)
def test_a_secondary_file_gives_way_to_one_of_the_same_id(tmp_path, files):
    winner, loser = files
    names, (warning,) = search(tmp_path, files)
    assert names == [winner]
    assert warning.startswith(f"{tmp_path}/{loser} is not built: {tmp_path}/{winner} has the same id")
    assert discover([tmp_path / loser], ReadOptions()).sources


def test_meshes_that_are_not_read_get_a_warning_and_other_files_do_not(tmp_path):
    files = {"1.ply": PLY, "2.fbx": b"x", "3.FBX": b"x", "1.ply.bak": PLY, "README": b"Hello", "5": b"notes"}
    files |= {"lh.curv.asc": b"000 1 2 3 0.5\n", "8": fragment(BOX), "8.index": bytes(8)}
    names, warnings = search(tmp_path, files)
    assert names == ["1.ply"]
    assert len(warnings) == 2
    assert "1.ply.bak is not built" in warnings[0] and "it holds PLY" in warnings[0]
    assert "2.fbx and 1 more are not built: the mesh format .fbx is not read" in warnings[1]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    names, (warning,) = search(tmp_path, {"1.ply": PLY, "2.dae": write.collada(BOX)})
    assert names == ["1.ply"]
    assert "pip install 'meshlod[formats]'" in warning
    assert "meshlod[formats]" in discover([tmp_path / "2.dae"], ReadOptions()).failed[0][1]


def test_a_freesurfer_surface_keeps_its_whole_name(tmp_path, surfaces):
    assert list(surfaces(saved(tmp_path, "lh.surf", WHITE).parent)) == [identify("lh.surf")[0]]


def test_a_location_that_gives_nothing_is_reported(tmp_path):
    folders = [saved(tmp_path, name, PLY).parent for name in ("full/1.ply", "other/notes.txt")]
    (tmp_path / "bare").mkdir()
    found = discover([*folders, tmp_path / "bare"], ReadOptions())
    assert found.empty == [str(tmp_path / "other"), str(tmp_path / "bare")]


def test_volumes_graphs_and_blocks_are_skipped_with_a_hint(tmp_path):
    names = ["a.nii.gz", "b.NRRD", "c.mgz", "d.tif", "e.ima", "f.arg", "0-64_0-64_0-32.frags"]
    arrays = {
        "v2/.zarray": b'{"shape": []}',
        "v3/zarr.json": b'{"shape": []}',
        "n5/attributes.json": b'{"blockSize": []}',
    }
    chunks = dict.fromkeys(["v2/0/7", "v3/c/0/8", "n5/0/9"], fragment(BOX))
    for name, data in ({"1.ply": PLY} | dict.fromkeys(names, b"x") | arrays | chunks).items():
        saved(tmp_path, name, data)
    found = discover([tmp_path], ReadOptions())
    assert ([source.name for source in found.sources], found.failed) == (["1.ply"], [])
    assert {path for path, _ in found.skipped} == {
        str(tmp_path / name) for name in [*names, "v2", "v3", "n5"]
    }
    assert all("named as a SOURCE" in reason for _, reason in found.skipped)


def test_a_skeleton_named_by_its_id_is_not_taken_for_a_fragment(tmp_path):
    vertices, edges = np.ones((6, 3), "<f4"), np.array([[0, 1], [1, 2], [2, 3], [3, 4]], "<u4")
    skeleton = np.array([6, 4], "<u4").tobytes() + vertices.tobytes() + edges.tobytes() + bytes(24)
    assert len(skeleton) % 12 == len(fragment(BOX)) % 12
    assert search(tmp_path, {"1.ply": PLY, "skeletons/7": skeleton}) == (["1.ply"], [])


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.gltf", b'{"asset": {"version": "2.0"}}'), ("a.tck", write.tracts([], ".tck"))],
    ids=["gltf", "tck"],
)
def test_a_sound_file_with_nothing_to_draw_does_not_fail_its_folder(tmp_path, surfaces, name, data):
    with pytest.raises(NotASurface):
        surfaces(saved(tmp_path, name, data).parent)
