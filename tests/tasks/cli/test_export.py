"""Several segments at once: as a scene, as a folder, and from Python."""

import csv
import json

import numpy as np
import pytest
import trimesh
from click.testing import CliRunner

from meshlod import open_dataset
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod_tasks.cli import main
from support.datasets import octahedron, write_dataset
from support.segmentations import box_segment

BIG = 2**64 - 2
LABELS = {
    1: "../../etc/passwd",
    2: '=HYPERLINK("x"), a\nv 0 0 0',
    3: "CON",
    4: "CON",
    5: "world",
    BIG: "Groß\\",
}
PROPERTIES = SegmentProperties(
    [*LABELS, 9],
    LABELS,
    descriptions={1: "-long text"},
    numbers={"voxels": {1: 12, 9: 3}, "depth": {2: -1.234}},
    tags={1: ["a", "b"], 3: ["a"]},
    strings={"color": {1: "#e02010", BIG: "#0040ff"}, "acronym": {3: "CM", 4: "cm", 5: "Wo"}},
)


def meshlod(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def dataset(tmp_path):
    segments = {key: octahedron(origin=(4000 * at, 0, 0)) for at, key in enumerate(LABELS)}
    segments[9] = box_segment((0, 5000, 0), (100, 5200, 300))
    return write_dataset(tmp_path / "mesh", segments, Sharding(1, 1), PROPERTIES)


@pytest.mark.parametrize("name", ["all.glb", "all.obj"])
def test_a_scene_has_every_segment_in_its_place_with_its_name_and_colour(dataset, tmp_path, name):
    result = meshlod("export", dataset, "-o", tmp_path / "new" / name, "--unit", "um", "--json")
    assert (json.loads(result.stdout)["segments"], result.stderr) == (7, "")
    assert [path.name for path in (tmp_path / "new").iterdir()] == [name]
    scene = trimesh.load(tmp_path / "new" / name, split_objects=True, group_material=False, process=False)
    shapes = {shape.metadata["name"]: shape for shape in scene.dump()}
    assert len(shapes) == 7 and {"../../etc/passwd", "CON", "CON (4)", "world", "9"} < set(shapes)
    np.testing.assert_allclose(shapes["9"].bounds, [[0, 5, 0], [0.1, 5.2, 0.3]], atol=1e-6)
    visual = shapes["../../etc/passwd"].visual
    assert (visual.material if name.endswith("glb") else visual).main_color.tolist() == [224, 32, 16, 255]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ply", "obj", "stl", "glb"])
def test_a_folder_builds_again_into_the_same_segments(dataset, tmp_path, build, kind):
    result = meshlod("export", dataset, "-o", "files", "--format", kind, "--unit", "um")
    assert "meshlod build files --table files/segments.csv --unit um" in result.stderr
    names = {path.name for path in (tmp_path / "files").iterdir()}
    assert names == {"segments.csv", *(f"{key}.{kind}" for key in PROPERTIES.ids)}
    with open("files/segments.csv", newline="") as table:
        assert not any(cell.startswith(("=", "-long")) for row in csv.reader(table) for cell in row)

    assert build("files", "again", table="files/segments.csv", unit="um").ok
    before, after = open_dataset(dataset), open_dataset("again")
    assert after.ids() == before.ids()
    for key in before.ids():
        old, new = before.properties_of(key), after.properties_of(key)
        # A table's acronyms become tags too.
        assert set(old.pop("tags", ())) <= set(new.pop("tags", ())) and new == old
        np.testing.assert_allclose(after.to_trimesh(key).bounds, before.to_trimesh(key).bounds, atol=0.1)


@pytest.mark.parametrize("kind", ["ply", "obj", "stl", "glb"])
def test_a_folder_export_replaces_only_an_earlier_export(dataset, tmp_path, kind):
    (folder := tmp_path / "files").mkdir()
    (folder / f"77.{kind}").write_text("mine")
    for _ in range(2):
        result = meshlod("export", dataset, "-o", folder, "--format", kind)
        assert result.exit_code == 0 and "also holds 1 other mesh file" in result.stderr
    for name in (f"{BIG}.{kind}", "segments.csv"):
        (folder / name).write_text("mine")
        refused = meshlod("export", dataset, "-o", folder, "--format", kind)
        assert refused.exit_code == 2 and name in refused.stderr
        assert (folder / name).read_text() == (folder / f"77.{kind}").read_text() == "mine"
        (folder / name).unlink()


def test_a_segment_without_the_level_gives_its_coarsest(dataset):
    result = meshlod("export", dataset, 9, "Wo", "--lod", 1, "-o", "two.glb")
    assert "For 1 segment without level 1" in result.stderr
    assert set(trimesh.load("two.glb").geometry) == {"9", "world"}


def test_a_format_without_names_takes_only_one_segment(dataset, tmp_path):
    result = meshlod("export", dataset, "-o", "all.ply")
    assert (result.exit_code, (tmp_path / "all.ply").exists()) == (2, False)
    assert "--format ply" in result.stderr


def test_a_damaged_or_lost_segment_is_named_and_stops_no_other(tmp_path):
    dataset = write_dataset(tmp_path / "mesh", dict.fromkeys([1, 2], octahedron()), None, PROPERTIES)
    (dataset / "1").write_bytes(b"")
    result = meshlod("export", dataset, "-o", "files")
    assert result.exit_code == 1 and "segment 1" in result.stderr and "5 ids with no mesh" in result.stderr
    assert {path.name for path in (tmp_path / "files").iterdir()} == {"2.ply", "segments.csv"}
    (dataset / "2").write_bytes(b"")
    (tmp_path / "good.obj").write_text("earlier")
    assert meshlod("export", dataset, "-o", "good.obj").exit_code == 1
    assert (tmp_path / "good.obj").read_text() == "earlier"


def test_a_segment_comes_as_a_trimesh_by_id_name_or_acronym(dataset):
    opened = open_dataset(dataset)
    shape = opened.to_trimesh(1, unit="um")
    assert shape.is_watertight and shape.volume == pytest.approx(4 / 3 * 0.5**3, rel=1e-3)
    assert (shape.units, shape.metadata["name"], shape.metadata["voxels"]) == ("um", LABELS[1], 12)
    assert shape.visual.main_color.tolist() == [224, 32, 16, 255]
    assert [opened.to_trimesh(name).metadata["id"] for name in ("CM", "cm", "wo", "WORLD")] == [3, 4, 5, 5]
