"""Files that their own tools read without complaint, although they break their format."""

import brotli
import DracoPy
import numpy as np
import pytest
import zstandard

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from support import further_writers as further
from support import neuro_writers as neuro
from support.further_writers import BOX
from support.general_writers import WRITERS, fragment, glb, obj, off, ply, stl, stl_text, vtk
from support.neuro_reading import saved, surfaces
from support.shapes import sphere

BALL = sphere(3, 8.0)
ALL_WRITERS = WRITERS | {
    "vtp": (".vtp", further.vtp),
    "dae": (".dae", further.collada),
    "3mf": (".3mf", further.three_mf),
    "mz3": (".mz3", further.mz3),
    "asc": (".asc", further.freesurfer_text),
    "amira": (".surf", lambda mesh: further.amira(mesh.vertices, [("In", "Exterior", mesh.faces)])),
    "gifti": (".gii", lambda mesh: neuro.gifti_surface(mesh.vertices, mesh.faces)),
    "aims": (".mesh", lambda mesh: neuro.aims_mesh({0: (mesh.vertices, mesh.faces)})),
    "freesurfer": (".white", lambda mesh: neuro.freesurfer_surface(mesh.vertices, mesh.faces)),
}


def corners(mesh):
    return mesh.vertices[mesh.faces].tolist()


def with_nan(*rows):
    vertices = BALL.vertices.copy()
    vertices[list(rows), 1] = np.nan
    return Mesh(vertices, BALL.faces)


@pytest.mark.parametrize(("ending", "write"), ALL_WRITERS.values(), ids=ALL_WRITERS)
def test_nan_vertices_cost_their_triangles_up_to_one_in_a_hundred(load, ending, write):
    surface = load(f"a{ending}", write(with_nan(0, 1)))
    kept = BALL.faces[(BALL.faces > 1).all(axis=1)]
    np.testing.assert_allclose(corners(surface.mesh), BALL.vertices[kept], atol=1e-5)
    assert "and with them 10 triangles of 1,280" in surface.notes[-1]
    with pytest.raises(InputError, match="spoil 15 of the 1,280 triangles, and at most 1%"):
        load(f"a{ending}", write(with_nan(0, 1, 2)))


@pytest.mark.parametrize("word", [b"-1.#IND00", b"1.#QNAN", b"-nan(ind)"])
def test_nan_as_windows_prints_it(load, word):
    assert len(load("a.obj", obj(with_nan(0)).replace(b"nan", word)).mesh.faces) == 1275


def test_labels_still_fit_a_surface_that_lost_a_vertex(tmp_path):
    labels = saved(tmp_path, "a.tex", neuro.aims_tex({0: 1 + (BALL.vertices[:, 2] > 0.1)}))
    low, high = surfaces(saved(tmp_path, "a.ply", ply(with_nan(0))), label_files=[labels])
    assert low.mesh.vertices[:, 2].max() < 1 and high.mesh.vertices[:, 2].min() > -1


@pytest.mark.parametrize(
    ("ending", "data"),
    [
        (".obj", obj(BOX) + b"f 1 2\n"),
        (".off", off(BOX).replace(b"8 12", b"8 13") + b"2 0 1\n"),
        (".ply", ply(BOX, "").replace(b"face 12", b"face 13") + b"2 0 1\n"),
        (
            ".stl",
            stl_text(BOX).replace(b"endsolid", b"outer loop vertex 0 0 0 vertex 1 1 1 endloop endsolid"),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_face_of_two_corners_is_left_out(load, ending, data):
    surface = load(f"a{ending}", data)
    assert corners(surface.mesh) == corners(BOX)
    assert surface.notes == ("faces with fewer than three corners are left out: 1",)


def test_many_faces_of_two_corners_fail(load):
    with pytest.raises(InputError, match=r"line 21: .*2 of 14 faces"):
        load("a.obj", obj(BOX) + b"f 1 2\nf 2 3\n")


def test_surplus_values_on_the_lines_of_a_ply(load):
    head, body = ply(BOX, "").split(b"end_header\n")
    surface = load("a.ply", head + b"end_header\n" + body.replace(b"\n", b" 255 7\n"))
    assert corners(surface.mesh) == corners(BOX)
    assert surface.notes == ("values beyond those that the header declares are ignored: 40",)


POINTS = b"# vtk DataFile Version 3.0\nt\nBINARY\nDATASET POLYDATA\nPOINTS 8 float\n"
COUNTED = np.c_[np.full(12, 3), BOX.faces]
LATE_LINES = b"LINES 1 3\n" + np.array([2, 0, 1], ">i4").tobytes()
METADATA = b"METADATA\nCOMPONENT_NAMES\no\nINFORMATION 0\n\nCONNECTIVITY"
DIALECTS = {
    "end loop": (".stl", stl_text(BOX).replace(b"endloop", b"end loop").replace(b"endfacet", b"end facet")),
    "no line end": (".vtk", vtk(BOX, binary=True).replace(b"\nPOLYGONS", b"POLYGONS")),
    "no line end between cells": (".vtk", vtk(BOX, True).replace(b"POLYGONS", LATE_LINES + b"POLYGONS")),
    "no line end after a field": (
        ".vtk",
        vtk(BOX, True).replace(b"POINTS", b"FIELD f 1\nt 1 1 float\n\0\0\0\0POINTS"),
    ),
    "little-endian": (
        ".vtk",
        POINTS + BOX.vertices.astype("<f4").tobytes() + b"POLYGONS 12 48\n" + COUNTED.astype("<i4").tobytes(),
    ),
    "metadata": (".vtk", vtk(BOX, offsets=True).replace(b"CONNECTIVITY", METADATA)),
    "binary metadata": (".vtk", vtk(BOX, True, True).replace(b"CONNECTIVITY", METADATA)),
    "rows on lines": (
        ".gii",
        neuro.gifti_surface(BOX.vertices, BOX.faces, "ASCII").replace(b"RowMajor", b"ColumnMajor"),
    ),
    "flat columns": (
        ".gii",
        neuro.gifti(("pointset", BOX.vertices.T.ravel()), ("triangle", BOX.faces.T.ravel()), encoding="ASCII")
        .replace(b"RowMajor", b"ColumnMajor")
        .replace(b'Dimensionality="1"', b'Dimensionality="2"')
        .replace(b'Dim0="24"', b'Dim0="8" Dim1="3"')
        .replace(b'Dim0="36"', b'Dim0="12" Dim1="3"'),
    ),
}


@pytest.mark.parametrize(("ending", "data"), DIALECTS.values(), ids=DIALECTS)
def test_dialects_of_the_box(load, ending, data):
    assert corners(load(f"a{ending}", data).mesh) == corners(BOX)


def test_binary_vtk_without_line_ends_loses_no_section(load):
    strip = b"TRIANGLE_STRIPS 1 5\n" + np.array([4, 0, 1, 2, 3], ">i4").tobytes()
    assert len(load("a.vtk", vtk(BOX, binary=True)[:-1] + strip).mesh.faces) == 14


@pytest.mark.parametrize("name", [name for name in ALL_WRITERS if name != "legacy"])
@pytest.mark.parametrize("ending", [".obj", ".stl", ".gii", ".dat"])
def test_content_decides_where_the_extension_misleads(load, name, ending):
    own_ending, write = ALL_WRITERS[name]
    surface = load(f"a{ending}", write(BOX))
    assert (corners(surface.mesh), surface.unit) == (corners(BOX), load(f"a{own_ending}", write(BOX)).unit)


def test_a_damaged_file_is_blamed_as_what_it_is(load):
    with pytest.raises(InputError, match=r"its content is binary glTF.*truncated"):
        load("a.ply", glb(BOX)[:-9])
    assert "its content is STL" in load("a.ply", stl(BOX)).notes[0]


@pytest.mark.parametrize(
    "files",
    [
        {"7": fragment(BOX)},
        {"7.br": brotli.compress(fragment(BOX))},
        {"7": DracoPy.encode(BOX.vertices, BOX.faces, quantization_bits=20)},
        {"7:0": b'{"fragments": ["7:0:a"]}', "7:0:a.br": brotli.compress(fragment(BOX))},
        {"7:0.br": brotli.compress(b'{"fragments": ["x"]}'), "x.zstd": zstandard.compress(fragment(BOX))},
        {"7:0:a.zstd": zstandard.compress(fragment(BOX)), "7:0:a.br": brotli.compress(fragment(BOX))},
        {"7.ply.br": brotli.compress(ply(BOX))},
    ],
    ids=" ".join,
)
def test_fragments_by_bare_id_and_in_other_compressions(tmp_path, files):
    for name, data in files.items():
        saved(tmp_path, name, data)
    (surface,) = surfaces(tmp_path)
    assert (surface.id, len(surface.mesh.faces)) == (7, 12)
    np.testing.assert_allclose(surface.mesh.vertices.max(axis=0), [14, 26, 38], atol=1e-3)


def test_a_nan_costs_its_streamline_unless_many_have_one(tmp_path):
    curves = [np.array([[n, 0, 0], [n, 1, 0], [n, 2, 1]], float) for n in range(200)]
    curves[0][2, 0] = curves[199][0, 1] = np.nan
    (found,) = surfaces(saved(tmp_path, "a.trk", further.tracts(curves, ".trk")), tube_radius=0.01)
    assert found.numbers["curves"] == 198
    assert np.ptp(found.mesh.vertices[:, 0]) == pytest.approx(197, abs=0.03)
    assert "curves with a NaN or infinite coordinate are left out: 2" in found.notes
    curves[5][1, 1] = np.nan
    with pytest.raises(InputError, match="NaN"):
        surfaces(saved(tmp_path, "a.trk", further.tracts(curves, ".trk")))


@pytest.mark.parametrize("kind", ["dae", "3mf"])
def test_trimesh_merges_no_points_of_a_tiny_mesh_in_metres(load, kind):
    ending, write = ALL_WRITERS[kind]
    surface = load(f"a{ending}", write(Mesh(BALL.vertices * 1e-9, BALL.faces)))
    np.testing.assert_allclose(np.multiply(corners(surface.mesh), 1e9), corners(BALL), atol=1e-5)
