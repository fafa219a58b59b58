"""Real files of other tools, against the counts and boxes that come with them."""

import csv
import json

import numpy as np
import pytest


@pytest.fixture
def facts(samples):
    with open(samples / "SOURCES.tsv") as file:
        return {row["file"]: row for row in csv.DictReader(file, delimiter="\t")}


def assert_matches(mesh, rows):
    # This one's recorded count has a vertex for each pair of a position and a normal.
    if not rows[0]["file"].endswith("chair_model.obj"):
        assert len(mesh.vertices) == sum(int(row["vertices_or_points"]) for row in rows)
    if not any("non-triangle" in row["details"] for row in rows):
        assert len(mesh.faces) == sum(int(row["faces"]) for row in rows)
    for column, extreme in (("bbox_min", np.min), ("bbox_max", np.max)):
        expected = extreme([np.array(row[column].split(","), float) for row in rows], axis=0)
        np.testing.assert_allclose(extreme(mesh.vertices, axis=0), expected, rtol=1e-6)


def test_general_formats(samples, facts, surfaces):
    names = [name for name in facts if name.startswith(("ply/", "stl/", "off/", "vtk/", "wavefront_obj/"))]
    names = [name for name in names if facts[name]["faces"]]
    assert len(names) >= 9
    for name in [*names, "mni_not_a_surface/cessna.obj"]:
        (surface,) = surfaces(samples / name).values()
        assert_matches(surface.mesh, [facts[name]])


@pytest.mark.parametrize(("folder", "count"), [("seg", 8), ("odd", 1), ("graphene", 1), ("no_manifest", 5)])
def test_legacy_meshes(samples, facts, surfaces, folder, count):
    folder = f"ng_legacy/{folder}"
    found = surfaces(samples / folder)
    assert len(found) == count
    for id, surface in found.items():
        if (listing := samples / folder / f"{id}:0").exists():
            names = [f"{folder}/{name}.gz" for name in json.loads(listing.read_text())["fragments"]]
        else:
            names = [name for name in facts if name.startswith(f"{folder}/{id}:0:")]
        assert_matches(surface.mesh, [facts[name] for name in names])


def test_multi_resolution_meshes_lie_where_their_legacy_twins_do(samples, surfaces):
    twins = surfaces(samples / "ng_legacy/no_manifest")
    found = surfaces(samples / "ng_multilod/unsharded")
    assert found.keys() == twins.keys()
    for id, surface in found.items():
        assert len(surface.mesh.faces) == len(twins[id].mesh.faces)
        for extreme in (np.min, np.max):  # Within a voxel: the other tool rounds its grid to whole ones.
            boxes = (extreme(mesh.vertices, axis=0) for mesh in (surface.mesh, twins[id].mesh))
            np.testing.assert_allclose(*boxes, atol=840)


def test_shards_and_draco_fragments(samples, surfaces):
    assert sorted(surfaces(samples / "ng_multilod/sharded_a")) == list(range(1, 22))
    assert len(surfaces(samples / "ng_legacy/draco_fragment")[185457065798402451].mesh.faces) == 1258
