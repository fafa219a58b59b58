"""Meshes, volumes and tables that a program hands to `build`."""

import weakref
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas
import pytest
import trimesh

import meshlod_tasks
from meshlod import ConfigError, Mesh, open_dataset
from meshlod_tasks.planning import objects
from support.runs import leftovers, published
from support.shapes import blob, sphere, write_mesh


def test_every_form_of_mesh_gives_the_bytes_that_its_file_does(build, out, tmp_path):
    vertices, faces = blob(3).vertices.astype(np.float32), blob(3).faces
    meshes = {
        1: Mesh(vertices, faces),
        np.uint64(2**64 - 1): (vertices.tolist(), faces.tolist()),
        "soma": trimesh.Trimesh(vertices, faces, process=False),
        "7": SimpleNamespace(vertices=np.asfortranarray(vertices), faces=faces.astype(np.uint16)),
        8: lambda: (vertices, faces),
    }
    for key in meshes:
        write_mesh(tmp_path / "files" / f"{key}.ply", Mesh(vertices, faces))
    report = build(meshes, out)
    build("files", "expected")
    assert published(out) == published("expected") and not leftovers(out)
    assert repr(report).startswith(f"BuildReport('{out}', found=5, built=5, ") and len(repr(report)) < 300


def test_arrays_are_compared_by_content_and_functions_are_always_called(build, out):
    meshes = {1: sphere(1, 1), 2: sphere(1, 2), 3: partial(sphere, 1, 3)}
    build(meshes, out)
    report = build({1: sphere(1, 1), 2: sphere(1, 5), 3: partial(sphere, 1, 6)}, out)
    assert (report.built, report.unchanged) == (2, 1)
    assert [round(open_dataset(out).mesh(i).vertices.max()) for i in (1, 2, 3)] == [1, 5, 6]
    assert build([(1, sphere(1, 1))], out, prune=True).removed == 2


def test_an_iterable_is_not_held(build, out, monkeypatch):
    monkeypatch.setattr(objects, "_PACK_BYTES", 5000)
    drawn, most = [], []

    def pairs():
        for segment in range(1, 41):
            vertices = sphere(1, segment).vertices.copy()
            drawn.append(weakref.ref(vertices))
            most.append(sum(reference() is not None for reference in drawn))
            yield segment, (vertices, sphere(1).faces)

    assert build(pairs(), out).built == 40 and max(most) <= 3
    assert round(open_dataset(out).mesh(33).vertices.max()) == 33


def test_bad_meshes_fail_by_name(build, out):
    ball = sphere(1)
    meshes = {
        1: ball,
        0: ball,
        2.5: ball,
        "text": "abc",
        3: (ball.vertices, ball.faces + 99),
        4: lambda: 1 / 0,
    }
    report = build(meshes, out)
    reasons = {failure.path: failure.reason for failure in report.failures}
    assert (report.built, report.found) == (1, 6)
    for name, cause in {"0": "from 1", "2.5": "integer", "text": "str", "3": "range", "4": "ZeroDiv"}.items():
        assert cause in reasons[name]
    assert build({1: "abc"}, out, prune=True).segments == 1
    for wrong, message in (
        ([(1, ball), (1, ball)], "both give"),
        ([ball], "pairs"),
        (ball, "an id or a name"),
    ):
        with pytest.raises(ConfigError, match=message):
            build(wrong, out)


def test_a_dataframe_names_and_merges_meshes(build, out):
    table = pandas.DataFrame(
        {"file": ["left", "right", "axon"], "id": [5, 5, 6], "label": ["pair", "pair", "a"]}
    )
    build({"left": sphere(1, 1), "right": sphere(1, 2), "axon": sphere(0)}, out, table=table)
    dataset = open_dataset(out)
    assert {segment: len(dataset.mesh(segment).faces) for segment in dataset.ids()} == {5: 160, 6: 20}
    assert dataset.properties_of(5) == {"label": "pair"}


def test_files_with_one_id_become_one_segment_or_none(build, out):
    for name in ("a", "b"):
        write_mesh(Path(f"meshes/{name}.ply"), sphere(1, len(name) + (name == "b")))
    Path("table.csv").write_text("file,id\na,5\nb,5\n")
    assert build("meshes", out, table="table.csv").built == 1
    assert build("meshes", out, table="table.csv").unchanged == 1
    Path("meshes/b.ply").write_text("junk")
    (failure,) = build("meshes", out, table="table.csv").failures
    assert "b.ply" in failure.reason and failure.kept
    assert len(open_dataset(out).mesh(5).faces) == 160


def test_functions_and_arrays_reach_real_workers_and_parts(out):
    meshes = {1: sphere(1), 2: lambda: trimesh.creation.box()}
    for index in range(2):
        meshlod_tasks.build(meshes, out, part=f"{index}/2", workers=1, quiet=True)
    assert meshlod_tasks.finalize(meshes, out, workers=1, quiet=True).built == 2
    assert len(open_dataset(out).mesh(2).faces) == 12
