"""The forms that each general format takes in other tools' hands."""

import struct

import DracoPy
import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from support.general_writers import glb, ply, stl, stl_text

POINTS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 2]]
TEXT_POINTS = "".join(f"{x} {y} {z}\n" for x, y, z in POINTS)
POLYGONS = [[0, 1, 4], [0, 1, 2, 3]]
TRIANGLES = [[0, 1, 4], [0, 1, 2], [0, 2, 3]]
SHAPE = Mesh(np.array(POINTS, float), np.array(TRIANGLES))
VTK = "# vtk DataFile Version 4.2\nPOINTS 3 title\nASCII\nDATASET {}\nPOINTS 5 double\n" + TEXT_POINTS


def arrays(surface):
    return surface.mesh.vertices.tolist(), surface.mesh.faces.tolist()


@pytest.mark.parametrize("order", ["<", ">", ""])
def test_ply_with_mixed_polygons_and_other_properties(load, order):
    def record(layout, *values):
        return struct.pack(order + layout, *values) if order else " ".join(map(str, values)).encode() + b"\n"

    name = {"<": "binary_little_endian", ">": "binary_big_endian", "": "ascii"}[order]
    data = (
        f"ply\r\nformat {name} 1.0\r\ncomment end_header é\r\nelement face 2\r\nproperty uchar red\r\n"
        "property list ushort uint vertex_index\r\nproperty list uchar float texcoord\r\n"
        "property int flags\r\n"
        "element vertex 5\r\nproperty float64 z\r\nproperty uchar red\r\nproperty double y\r\n"
        "property double x\r\nelement edge 1\r\nproperty int a\r\nelement none 0\r\nend_header\r\n"
    ).encode()
    data += b"".join(record(f"BH{len(face)}IBffi", 9, len(face), *face, 2, 0.5, 0.5, -1) for face in POLYGONS)
    data += b"".join(record("dBdd", z, 255, y, x) for x, y, z in POINTS) + record("i", 3)
    assert arrays(load("a.ply", data)) == (POINTS, TRIANGLES)


def test_ply_strips_keep_their_winding(load):
    text = ply(SHAPE, "").decode().replace("face 3", "tristrips 1").partition("3 0 1 4")[0]
    assert arrays(load("a.ply", text + "8 0 1 3 2 -1 0 1 4\n"))[1] == [[0, 1, 3], [3, 1, 2], [0, 1, 4]]


def test_wavefront_with_slashes_groups_and_backward_indices(load):
    text = (
        "# remark\nmtllib a/b.mtl\no one\nv 0 0 0 1\nv 1 0 0 0.5 0.5 0.5\nv 1 1 0 # remark\n"
        "v 0 1 0\nv 0 0 2\n"
        "vt 0 0\nvn 0 0 1\ng f 1 2 3\nf 1/1 2//1 -1/-1/-1\nl 1 2\nf -5 -4 \\\n -3 -2\nv 9 9 9\n"
    )
    surface = load("a.obj", text)
    assert arrays(surface) == ([*POINTS, [9, 9, 9]], TRIANGLES)
    assert "left out" in surface.notes[0]


def test_a_wavefront_file_that_may_be_cut_gets_a_note(load):
    assert (
        "check that it is complete" in load("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 2 3").notes[0]
    )


@pytest.mark.parametrize("header", ["OFF\n5 2 0", "# OFF\n5 2 0", "OFF5 2 0", "# by hand\nCOFF 5 2", "5 2 7"])
def test_off_headers_and_colours(load, header):
    text = f"{header}\n" + TEXT_POINTS.replace("\n", " 1 1 1 1\n") + "3 0 1 4 255 0 0\n4 0 1 2 3\n"
    assert arrays(load("a.off", text)) == (POINTS, TRIANGLES)


def test_stl_is_told_by_its_length_not_by_its_first_word(load):
    expected = SHAPE.vertices[SHAPE.faces].reshape(-1, 3).tolist()
    data = stl(SHAPE, b"solid made by CAD")
    assert arrays(load("a.stl", data))[0] == expected
    assert arrays(load("a.stl", data[:80] + bytes(4) + data[84:]))[0] == expected
    assert arrays(load("a.stl", stl_text(SHAPE).upper() + stl_text(SHAPE)))[0] == expected * 2


def test_vtk_polygons_strips_and_what_lies_between(load):
    text = VTK.format("POLYDATA") + (
        "METADATA\nINFORMATION 0\n\nLINES 1 3\n2 0 1\nPOLYGONS 2 9\n3 0 1 4 4 0 1 2 3\n"
        "TRIANGLE_STRIPS 1 5\n4 0 1 3 2\nPOINT_DATA 5\nSCALARS points float\n"
    )
    assert arrays(load("a.vtk", text)) == (POINTS, [*TRIANGLES, [0, 1, 3], [3, 1, 2]])
    grid = VTK.format("UNSTRUCTURED_GRID") + "CELLS 2 9\n3 0 1 4\n4 0 1 2 3\nCELL_TYPES 2\n5\n9\n"
    assert arrays(load("a.vtk", grid)) == (POINTS, TRIANGLES)


def test_glb_nodes_place_each_instance(load):
    def scene(tree):
        quarter_turn = [0, 0, 0.5**0.5, 0.5**0.5]
        tree["nodes"] = [
            {"children": [1, 2], "translation": [10, 0, 0]},
            {"mesh": 0, "rotation": quarter_turn, "scale": [2, 3, 4]},
            {"mesh": 0, "matrix": [-1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 5, 0, 1]},
            {"mesh": 0},
        ]

    mesh = load("a.glb", glb(SHAPE, scene)).mesh
    turned, mirrored = (
        [[10 - 3 * y, 2 * x, 4 * z] for x, y, z in POINTS],
        [[10 - x, y + 5, z] for x, y, z in POINTS],
    )
    np.testing.assert_allclose(mesh.vertices, turned + mirrored, atol=1e-12)
    assert mesh.faces.tolist() == TRIANGLES + [[c + 5, b + 5, a + 5] for a, b, c in TRIANGLES]


@pytest.mark.parametrize(
    ("mode", "faces"), [(5, [[0, 1, 2], [2, 1, 3], [2, 3, 4]]), (6, [[0, 1, 2], [0, 2, 3], [0, 3, 4]])]
)
def test_glb_strips_and_fans_of_interleaved_quantized_points(load, mode, faces):
    def change(tree):
        tree["meshes"][0]["primitives"] = [{"attributes": {"POSITION": 0}, "mode": mode}]
        tree["accessors"][0] |= {"bufferView": 2, "componentType": 5121, "normalized": True, "byteOffset": 1}
        tree["bufferViews"][2]["byteStride"] = 4

    tail = bytes(value for point in POINTS for value in (77, *point))
    assert arrays(load("a.glb", glb(SHAPE, change, tail))) == ((SHAPE.vertices / 255).tolist(), faces)


def test_glb_with_draco(load):
    def change(tree):
        tree["meshes"][0]["primitives"][0]["extensions"] = {"KHR_draco_mesh_compression": {"bufferView": 2}}

    packed = DracoPy.encode(SHAPE.vertices * 7, SHAPE.faces, preserve_order=True)
    mesh = load("a.glb", glb(SHAPE, change, packed)).mesh
    np.testing.assert_allclose(mesh.vertices[mesh.faces], SHAPE.vertices[SHAPE.faces] * 7, atol=0.01)


OBJ = "v 0 0 0\nv 1 0 0\nv 0 1 0\n"
FAULTS = [
    ("ply", b"<html>", "line 1: expected 'ply', found '<html>'"),
    (
        "ply",
        ply(SHAPE).replace(b"vertex 5", b"vertex 999999999999"),
        "truncated: expected 11,999,999,999,988 bytes",
    ),
    ("ply", ply(SHAPE).replace(b"face 3", b"face 2"), "found 13 more bytes"),
    ("ply", ply(SHAPE).replace(b"float z", b"quad z"), "line 6: expected a valid property line"),
    ("ply", ply(SHAPE, "").replace(b"1 1 0", b"1 1,5 0"), "line 12: .*'1,5' .write decimals with a point"),
    ("ply", ply(SHAPE, "").replace(b"3 0 2 3", b"3 0 2 2.5"), "line 17: expected an integer"),
    ("ply", ply(SHAPE, "").replace(b"face 3", b"face 2"), "line 17: expected the end of the file"),
    ("obj", OBJ + "f 0 1 2\n", "line 4: vertex index out of range: '0', with 3 vertices"),
    ("obj", OBJ + "v 1 2\nf 1 2 3\n", "line 4: expected 3 coordinates, found 2"),
    ("obj", OBJ + "v 1/2 0 0\nf 1 2 3\n", "line 4: expected coordinates, found a slash"),
    ("obj", "w 0 0 0\n" + OBJ + "f 1 2 3\n", "line 1: expected a Wavefront statement"),
    ("off", "4OFF\n1 1 0\n", "only three-dimensional text OFF"),
    ("off", "OFF\n5 1 0\n" + TEXT_POINTS + "3 0 1 2\n3 0 1 3\n", "line 9: expected the end of the file"),
    ("stl", stl(SHAPE) + bytes(50), "expected the end after 3 triangles"),
    ("stl", stl_text(SHAPE).replace(b"outer", b"", 1), "line 7: this facet has no 'outer loop'"),
    ("vtk", VTK.format("STRUCTURED_POINTS"), "of type 'STRUCTURED_POINTS', not a surface"),
    ("vtk", VTK.format("UNSTRUCTURED_GRID") + "CELLS 1 5\n4 0 1 2 4\nCELL_TYPES 1\n10\n", "cells of type 10"),
    ("vtk", VTK.format("POLYDATA") + "POLYGONS 1 4\n3 0 1 2\n3 0 1 3\n", "line 13: expected a keyword"),
    ("glb", glb(SHAPE, lambda tree: tree["nodes"][0].update(children=[0])), "its own ancestor"),
    (
        "glb",
        glb(SHAPE, lambda tree: tree["accessors"][0].update(count=10**9)),
        "more than its buffer view holds",
    ),
    ("glb", glb(SHAPE, lambda tree: tree["buffers"][0].update(uri="../a.bin")), "in another file"),
    ("glb", glb(SHAPE, lambda tree: tree.update(extensionsRequired=["EXT_meshopt_compression"])), "meshopt"),
]


@pytest.mark.parametrize(("ending", "data", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named_with_its_place(load, ending, data, message):
    with pytest.raises(InputError, match=rf"a\.{ending}: .*{message}"):
        load(f"a.{ending}", data)
