"""VTK XML, glTF text, MZ3, Amira, FreeSurfer text, tracts, 3MF and COLLADA."""

import gzip

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources import ReadOptions, discover
from meshlod.storage import packing
from support import further_writers as write
from support.further_writers import BOX
from support.general_writers import obj
from support.neuro_reading import saved, surfaces
from support.neuro_writers import gifti_surface
from support.surface_checks import is_closed, volume

SHIFTED = Mesh(BOX.vertices + 100, BOX.faces)
CURVES = [np.array([[0, 0, 0], [5, 1, 0], [9, 4, 2.0]]), np.array([[0, 9, 0], [1, 9, 7.0]])]


def corners(mesh):
    return mesh.vertices[mesh.faces].tolist()


def extent(mesh):
    return [mesh.vertices.min(axis=0).tolist(), mesh.vertices.max(axis=0).tolist()]


@pytest.mark.parametrize(
    ("name", "data", "unit"),
    [
        ("7.vtp", write.vtp(BOX), "nm"),
        ("7.gltf", write.gltf(BOX), "nm"),
        ("7.mz3", gzip.compress(write.mz3(BOX)), "mm"),
        ("7.surf", write.amira(BOX.vertices, [("In", "Exterior", BOX.faces)]), "nm"),
        ("7.surf", write.amira(BOX.vertices, [("In", "Exterior", BOX.faces)], binary=True), "nm"),
        ("7.asc", write.freesurfer_text(BOX), "mm"),
        ("7.3mf", write.three_mf(BOX), "nm"),
        ("7.dae", write.collada(BOX), "nm"),
        ("7.zae", write.zipped({"in/box.dae": write.collada(BOX)}), "nm"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_box_comes_back_exactly_from_a_folder(tmp_path, name, data, unit):
    (surface,) = surfaces(saved(tmp_path, name, data).parent)
    assert (surface.id, surface.unit, corners(surface.mesh)) == (7, unit, corners(BOX))


@pytest.mark.parametrize("form", ["binary", "raw", "base64"])
@pytest.mark.parametrize("compressor", [None, *write.COMPRESSORS])
@pytest.mark.parametrize(("order", "header"), [("<", "u4"), (">", "u8")])
def test_vtk_xml_in_every_encoding(load, form, compressor, order, header):
    data = write.vtp(BOX, SHIFTED, form=form, compressor=compressor, order=order, header=header)
    assert corners(load("a.vtp", data).mesh) == corners(BOX) + corners(SHIFTED)


def test_a_vtk_grid_of_polygons_is_a_surface(load):
    types = b'<DataArray type="UInt8" Name="types" format="ascii">%s</DataArray></Cells>' % (b"5 " * 12)
    data = write.vtp(BOX, cells="Cells").replace(b"PolyData", b"UnstructuredGrid").replace(b"</Cells>", types)
    assert corners(load("a.vtu", data).mesh) == corners(BOX)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.trk", write.tracts(CURVES, ".trk", voxel_to_rasmm=np.diag([-2, 2, 2, 1]), voxel_order="LAS")),
        ("a.tck", write.tracts(CURVES, ".tck")),
        ("a.vtp", write.vtp(*(Mesh(c, np.arange(len(c))[None]) for c in CURVES), cells="Lines")),
        (
            "a.vtk",
            b"# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n"
            b"0 0 0 5 1 0 9 4 2 0 9 0 1 9 7\nLINES 2 7\n3 0 1 2\n2 3 4\n",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_tracts_become_tubes(tmp_path, name, data):
    (surface,) = surfaces(saved(tmp_path, name, data), tube_radius=0.01)
    assert is_closed(surface.mesh)
    assert surface.numbers == {"curves": 2}
    np.testing.assert_allclose(extent(surface.mesh), [[0, 0, 0], [9, 9, 7]], atol=0.02)


def test_a_tractogram_cut_between_streamlines_fails(load):
    with pytest.raises(InputError, match="truncated"):
        load("a.trk", write.tracts(CURVES, ".trk")[:-28])


def test_a_gltf_buffer_beside_the_file_is_part_of_its_source(tmp_path):
    text, buffer = write.gltf_parts(BOX, "./my%20data/b.bin")
    saved(tmp_path, "1.gltf", text)
    with pytest.raises(InputError, match=r"b\.bin', which is not a file beside it"):
        surfaces(tmp_path)
    saved(tmp_path, "my data/b.bin", buffer)
    assert corners(surfaces(tmp_path)[0].mesh) == corners(BOX)
    before = discover([tmp_path], ReadOptions()).sources[0].stamp
    saved(tmp_path, "my data/b.bin", buffer + bytes(4))
    assert discover([tmp_path], ReadOptions()).sources[0].stamp != before


@pytest.mark.parametrize("uri", ["../b.bin", "/b.bin", "%2e%2e/b.bin"])
def test_a_gltf_file_cannot_reach_outside_its_folder(tmp_path, uri):
    text, buffer = write.gltf_parts(BOX, uri)
    saved(tmp_path, "b.bin", buffer)
    with pytest.raises(InputError, match="outside its folder"):
        surfaces(saved(tmp_path, "in/1.gltf", text))


def two_nodes(tree):
    tree["nodes"] = [{"mesh": 0, "name": "a"}, {"mesh": 0, "name": "b", "translation": [100] * 3}]
    tree["scenes"][0]["nodes"] = [0, 1]


def two_objects(keyword):
    return b"%s a\n%s%s b\n%s" % (keyword, obj(BOX), keyword, obj(Mesh(SHIFTED.vertices, BOX.faces + 8)))


ITEMS = '<item objectid="1"/><item objectid="2" transform="1 0 0 0 1 0 0 0 1 100 100 100"/>'


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("x.obj", two_objects(b"o")),
        ("x.obj", b"o all\n" + two_objects(b"g")),
        ("x.gltf", write.gltf(BOX, two_nodes)),
        ("x.3mf", write.three_mf(BOX, ITEMS)),
    ],
    ids=["objects", "groups", "gltf", "3mf"],
)
def test_objects_are_split_on_request(tmp_path, name, data):
    (whole,) = surfaces(saved(tmp_path, name, data))
    assert corners(whole.mesh) == corners(BOX) + corners(SHIFTED)
    assert "its 2 objects make one segment (see --split-objects)" in whole.notes
    parts = surfaces(tmp_path / name, split_objects=True)
    assert {part.label: corners(part.mesh) for part in parts} == {
        "x/a": corners(BOX),
        "x/b": corners(SHIFTED),
    }


def test_collada_nodes_place_their_meshes_and_a_mirror_keeps_the_outside(load):
    mesh = load("a.dae", write.collada(BOX, "<translate>1 2 3</translate><scale>-1 1 1</scale>")).mesh
    assert extent(mesh) == [[-13, 22, 33], [-9, 28, 41]]
    assert volume(mesh) == pytest.approx(192)


def test_an_mz3_atlas_gives_a_coloured_segment_for_each_region(tmp_path):
    both, colors = Mesh.concatenate([BOX, SHIFTED]), np.repeat([[255, 0, 16, 255], [0, 1, 2, 255]], 8, axis=0)
    path = saved(tmp_path, "atlas.mz3", write.mz3(both, colors, np.repeat([3, 41], 8)))
    assert [(s.id, s.strings["color"], corners(s.mesh)) for s in surfaces(path)] == [
        (3, "#ff0010", corners(BOX)),
        (41, "#000102", corners(SHIFTED)),
    ]
    for data in (write.mz3(both, None, np.arange(16)), write.mz3(both, colors, np.arange(16) / 3)):
        assert len(surfaces(saved(tmp_path, "a.mz3", data))) == 1


def test_an_mz3_lookup_table_names_the_regions(tmp_path):
    both, values = Mesh.concatenate([BOX, SHIFTED]), np.repeat([3, 41], 8)
    table = {"R": [0, 255], "G": [1, 0], "B": [2, 16], "I": [41, 3], "labels": ["Putamen", "Caudate"]}
    found = surfaces(saved(tmp_path, "a.mz3", write.mz3(both, None, values, table)))
    assert [(s.id, s.label, s.strings["color"]) for s in found] == [
        (3, "Caudate", "#ff0010"),
        (41, "Putamen", "#000102"),
    ]
    with pytest.raises(InputError, match="lookup table"):
        surfaces(saved(tmp_path, "a.mz3", write.mz3(both, None, values, table | {"R": [0]})))


def test_older_amira_files_name_their_materials_within_unnamed_blocks(tmp_path):
    data = b"""# HyperSurface ASCII
Materials { {
  color 1 0 0,
  Name "Left" } {
  name "Right"
  color 0 0 1 }
}
Vertices 4
0 0 0  1 0 0  0 1 0  0 0 1
BoundaryCurves 1
{ Vertices 2
  1 2 }
Patches 2
{ InnerRegion Left
  BoundaryCurves 1
  -1
  Triangles 1
  1 2 3
} { InnerRegion Right
  Triangles 1
  2 1 4 }
"""
    found = surfaces(saved(tmp_path, "a.surf", data))
    assert {s.label: s.strings["color"] for s in found} == {"Left": "#ff0000", "Right": "#0000ff"}


@pytest.mark.parametrize("binary", [False, True])
def test_amira_regions_are_closed_by_the_wall_that_they_share(tmp_path, binary):
    points = [[0, 0, 0], [3, 0, 0], [0, 3, 0], [0, 0, 2], [0, 0, -4]]
    patches = [
        ("Top", "Exterior", [[0, 1, 3], [1, 2, 3], [2, 0, 3]]),
        ("Exterior", "Low_é", [[0, 1, 4], [1, 2, 4], [2, 0, 4]]),
        ("Low_é", "Top", [[0, 1, 2]]),
    ]
    materials = (
        "Exterior { Id 1 }\nTop\n{\nId 0,\nColor 1 0.5 0}\nLow_é { Color 0 0 1, Id 7 }\nUnused { Id 3 }"
    )
    found = surfaces(saved(tmp_path, "a.surf", write.amira(points, patches, materials, binary)))
    assert {s.label: (s.strings["color"], round(volume(s.mesh), 6)) for s in found} == {
        "Top": ("#ff8000", 3),
        "Low_é": ("#0000ff", 6),
    }
    assert all(is_closed(surface.mesh) and surface.tiled for surface in found)


ENTITY = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.vtp", write.vtp(BOX).replace(b"<VTKFile", ENTITY.encode() + b"<VTKFile")),
        ("a.gii", gifti_surface(BOX.vertices, BOX.faces).replace(b"<GIFTI", ENTITY.encode() + b"<GIFTI")),
        ("a.dae", write.collada(BOX).decode().replace("<COLLADA", ENTITY + "<COLLADA").encode("utf-16")),
        ("a.3mf", write.three_mf(BOX, prologue=" " * 50 + ENTITY)),
    ],
    ids=["vtp", "gifti", "collada", "3mf"],
)
def test_xml_expands_no_entities(load, name, data):
    with pytest.raises(InputError, match="declares entities"):
        load(name, data)


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.vtp", write.vtp(BOX, form="raw", compressor="ZLib")), ("a.3mf", write.three_mf(BOX))],
    ids=["vtp", "3mf"],
)
def test_compression_within_a_file_has_the_same_limit(load, monkeypatch, name, data):
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", 200)
    with pytest.raises(InputError, match="more than the limit of 200 bytes"):
        load(name, data)
