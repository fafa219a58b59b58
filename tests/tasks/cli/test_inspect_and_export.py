import json

import numpy as np
import pytest
import trimesh
from click.testing import CliRunner

from meshlod.dataset import open_dataset
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.sharding import Sharding
from meshlod_tasks.cli import main
from support.datasets import octahedron, write_dataset

BIG = 2**63 + 1
FAR = (2, 0, 0, 3e10, 0, 2, 0, 0, 0, 0, 2, 0)


def meshlod(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def dataset(tmp_path):
    names = SegmentProperties([1, BIG], {1: "red\x1b[31m\nline", BIG: "soma"}, tags={BIG: ["a", "b"]})
    segments = {1: octahedron(), BIG: octahedron(scales=[3, 10])}
    return write_dataset(tmp_path / "mesh", segments, Sharding(), names, transform=FAR)


def test_totals(dataset):
    figures = json.loads(meshlod("inspect", dataset, "--json", "--triangles").stdout)
    finest, coarse = octahedron().manifest.level_sizes
    assert (figures["segment_count"], figures["bytes"]) == (2, 2 * (finest + coarse))
    assert figures["segments"][1] == {"id": str(BIG), "label": "soma", "levels": 2, "bytes": finest + coarse}
    counts = {"level": 0, "segments": 2, "fragments": 16, "bytes": 2 * finest, "triangles": 16}
    assert figures["levels"][0] == counts | {"median_error_nm": 4, "max_error_nm": 6}


def test_one_segment_by_id_or_name(dataset):
    figures = json.loads(meshlod("inspect", dataset, BIG, "--json").stdout)
    rows = [(level["triangles"], level["fragments"], level["error_nm"]) for level in figures["levels"]]
    assert rows == [(8, 8, 6), (8, 1, 20)]
    np.testing.assert_allclose(
        np.subtract(figures["bounds_nm"], (3e10, 0, 0)), [[1000] * 3, [3000] * 3], atol=0.1
    )
    text = meshlod("inspect", dataset, "soma").stdout
    assert "tags: a, b" in text
    assert text.splitlines()[-1].split() == [
        "1",
        "8",
        "1",
        str(figures["levels"][1]["bytes"]),
        "B",
        "20",
        "nm",
    ]


@pytest.mark.parametrize("segment", [[], [1]])
def test_names_cannot_drive_the_terminal(dataset, segment):
    assert r"red\x1b[31m\nline" in meshlod("inspect", dataset, *segment).stdout


@pytest.mark.parametrize("name", ["out.ply", "out.OBJ", "out.glb"])
@pytest.mark.parametrize("lod", [0, -1])
def test_export_is_welded_and_exact_far_from_the_origin(dataset, tmp_path, name, lod):
    result = meshlod("export", dataset, BIG, "--lod", lod, "--output", tmp_path / "new" / name, "--json")
    assert (json.loads(result.stdout)["level"], result.stderr) == (lod % 2, "")
    mesh = trimesh.load(tmp_path / "new" / name, force="mesh", process=False)
    np.testing.assert_allclose(
        mesh.vertices, open_dataset(dataset).mesh(BIG, lod).vertices, rtol=0, atol=1e-3
    )
    assert mesh.is_watertight
    assert mesh.apply_translation((-3e10, 0, 0)).volume == pytest.approx(4 / 3 * 1000**3, rel=1e-3)


def test_stl_says_when_it_has_rounded(dataset, tmp_path):
    assert "STL holds float32" in meshlod("export", dataset, 1, "--output", tmp_path / "far.stl").stderr
    near = write_dataset(tmp_path / "near", {1: octahedron()})
    assert meshlod("export", near, 1, "--unit", "um", "--output", tmp_path / "near.stl").stderr == ""
    assert trimesh.load(tmp_path / "near.stl").volume == pytest.approx(4 / 3 * 0.5**3, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["2", "--output", "x.ply"], "has no segment '2'"),
        (["1", "--lod", "2", "--output", "x.ply"], "its coarsest is 1"),
        (["1", "--output", "x.vtk"], ".ply, .obj, .stl, .glb"),
    ],
)
def test_bad_usage_writes_nothing(dataset, tmp_path, monkeypatch, arguments, complaint):
    monkeypatch.chdir(tmp_path)
    result = meshlod("export", dataset, *arguments)
    assert (result.exit_code, result.stdout, list(tmp_path.glob("x.*"))) == (2, "", [])
    assert complaint in result.stderr


@pytest.mark.parametrize("command", ["inspect", "verify", "view"])
def test_a_wrong_path_is_bad_usage(tmp_path, command):
    result = meshlod(command, tmp_path / "absent")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "absent: no such folder" in result.stderr


@pytest.mark.parametrize("name", ["unsharded", "sharded_a", "sharded_b"])
def test_other_tools_datasets(samples, tmp_path, name):
    folder = samples / "ng_multilod" / name
    figures = json.loads(meshlod("inspect", folder, 1, "--json").stdout)
    assert meshlod("inspect", folder).exit_code == 0
    assert meshlod("export", folder, 1, "--output", tmp_path / "1.ply").exit_code == 0
    mesh = trimesh.load(tmp_path / "1.ply", process=False)
    assert (len(mesh.faces), mesh.bounds.tolist()) == (
        figures["levels"][0]["triangles"],
        figures["bounds_nm"],
    )
