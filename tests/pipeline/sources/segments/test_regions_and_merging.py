"""Regions with their colours, and objects that a table joins."""

import nibabel
import numpy as np
import pytest
from nibabel.gifti import GiftiImage

from meshlod.mesh import Mesh
from meshlod.sources import ReadOptions, discover, list_segments, read_segments
from support import neuro_writers as write
from support.further_writers import BOX
from support.general_writers import obj, ply
from support.neuro_reading import saved, surfaces
from support.surface_checks import area

LABELS = np.array([0, 0, 1, 1, -1, -1, -1, -1])


def annotated(folder, first, **options):
    colors = np.array([[200, 10, 10, 0], [10, 200, 10, 0]])
    nibabel.freesurfer.write_annot(folder / "a.annot", LABELS, colors, [first, "second"])
    found = surfaces(saved(folder, "a.ply", ply(BOX)), label_files=[folder / "a.annot"], **options)
    return {surface.label: surface for surface in found}


def test_unlabelled_vertices_join_no_real_region(tmp_path):
    parts = annotated(tmp_path, "first")
    assert {name: part.strings.get("color") for name, part in parts.items()} == {
        "unlabelled": None,
        "first": "#c80a0a",
        "second": "#0ac80a",
    }
    assert parts["first"].mesh.vertices.max(axis=0).tolist() == [12, 23, 38]
    assert sum(area(part.mesh) for part in parts.values()) == pytest.approx(area(BOX))
    assert "unlabelled" not in annotated(tmp_path, "first", label_zero="drop")


def test_unlabelled_vertices_join_a_background_row(tmp_path):
    assert list(annotated(tmp_path, "Unknown")) == ["Unknown", "second"]


def test_a_gifti_label_table_gives_colours(tmp_path):
    image = GiftiImage.from_bytes(write.gifti(("label", np.repeat([1, 2], 4)), names={1: "a", 2: "b"}))
    image.labeltable.labels[0].rgba = (1, 0.5, 0, 1)
    labels = saved(tmp_path, "a.label.gii", image.to_bytes())
    found = surfaces(saved(tmp_path, "a.ply", ply(BOX)), label_files=[labels])
    assert [dict(surface.strings) for surface in found] == [{"color": "#ff8000"}, {}]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.mesh", write.aims_mesh({n: (BOX.vertices + 100 * n, BOX.faces) for n in range(3)})),
        (
            "a.obj",
            b"".join(b"o %d\n" % n + obj(Mesh(BOX.vertices + 100 * n, BOX.faces + 8 * n)) for n in range(3)),
        ),
    ],
    ids=["steps", "objects"],
)
def test_objects_to_which_the_table_gives_one_id_are_one_segment(tmp_path, name, data):
    options = ReadOptions()
    (source,) = discover([saved(tmp_path, name, data)], options).sources
    source = source._replace(assigned=(("0", 5), ("1", 6), ("2", 5)))
    assert [(s.id, s.triangles) for s in list_segments(source, options)] == [(5, 24), (6, 12)]
    (joined,) = read_segments(source, [5], options)
    assert sorted(set(joined.mesh.vertices[:, 0])) == [10, 14, 210, 214]
