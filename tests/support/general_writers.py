"""Writers for the general formats: `WRITERS[name]` is the extension and a function from a mesh to bytes.

They share no code with the readers, and are quick enough to write a few million triangles.
"""

import json
import struct
from functools import partial

import numpy as np


def lines(template, rows):
    return ((template + "\n") * len(rows) % tuple(np.ravel(rows).tolist())).encode()


def _counted(faces, count_kind, kind):
    records = np.empty(len(faces), [("count", count_kind), ("corners", kind, faces.shape[1])])
    records["count"], records["corners"] = faces.shape[1], faces
    return records.tobytes()


def _text_body(mesh):
    return lines("%.9g %.9g %.9g", mesh.vertices), lines("3 %d %d %d", mesh.faces)


def ply(mesh, order="<"):
    name = {"<": "binary_little_endian", ">": "binary_big_endian", "": "ascii"}[order]
    header = (
        f"ply\nformat {name} 1.0\nelement vertex {len(mesh.vertices)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(mesh.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if not order:
        return header + b"".join(_text_body(mesh))
    return header + mesh.vertices.astype(order + "f4").tobytes() + _counted(mesh.faces, "u1", order + "i4")


def obj(mesh):
    return lines("v %.9g %.9g %.9g", mesh.vertices) + lines("f %d %d %d", mesh.faces + 1)


def off(mesh):
    return b"OFF\n%d %d 0\n" % (len(mesh.vertices), len(mesh.faces)) + b"".join(_text_body(mesh))


def stl(mesh, header=b"binary"):
    facets = np.zeros(len(mesh.faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    facets["corners"] = mesh.vertices[mesh.faces]
    return header.ljust(80) + struct.pack("<I", len(facets)) + facets.tobytes()


def stl_text(mesh):
    facet = "facet normal 0 0 0\nouter loop\n" + "vertex %.9g %.9g %.9g\n" * 3 + "endloop\nendfacet"
    return b"solid shape\n" + lines(facet, mesh.vertices[mesh.faces]) + b"endsolid shape\n"


def vtk(mesh, binary=False, offsets=False):
    def array(values, kind, template):
        return values.astype(kind).tobytes() + b"\n" if binary else lines(template, values)

    count, faces = len(mesh.faces), mesh.faces
    data = b"# vtk DataFile Version %s\nshape\n" % (b"5.1" if offsets else b"3.0")
    data += b"%s\nDATASET POLYDATA\nPOINTS %d float\n" % (
        b"BINARY" if binary else b"ASCII",
        len(mesh.vertices),
    )
    data += array(mesh.vertices, ">f4", "%.9g %.9g %.9g")
    if not offsets:
        counted = np.column_stack([np.full(count, 3), faces])
        return data + b"POLYGONS %d %d\n" % (count, 4 * count) + array(counted, ">i4", "%d %d %d %d")
    data += b"POLYGONS %d %d\nOFFSETS vtktypeint64\n" % (count + 1, 3 * count)
    data += array(3 * np.arange(count + 1), ">i8", "%d")
    return data + b"CONNECTIVITY vtktypeint64\n" + array(faces, ">i8", "%d %d %d")


def glb(mesh, change=lambda tree: None, tail=b""):
    """`change` may edit the JSON tree; `tail` is a third buffer view."""
    points, indices = mesh.vertices.astype("<f4").tobytes(), mesh.faces.astype("<u4").tobytes()
    buffer = points + indices + tail
    spans = (0, len(points)), (len(points), len(indices)), (len(points) + len(indices), len(tail))
    tree = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": len(mesh.vertices), "type": "VEC3"},
            {"bufferView": 1, "componentType": 5125, "count": mesh.faces.size, "type": "SCALAR"},
        ],
        "bufferViews": [{"buffer": 0, "byteOffset": at, "byteLength": size} for at, size in spans if size],
        "buffers": [{"byteLength": len(buffer)}],
    }
    change(tree)
    text = json.dumps(tree).encode()
    text, buffer = text + b" " * (-len(text) % 4), buffer + bytes(-len(buffer) % 4)
    chunks = (
        struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(buffer), b"BIN") + buffer
    )
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


def fragment(mesh):
    count = struct.pack("<I", len(mesh.vertices))
    return count + mesh.vertices.astype("<f4").tobytes() + mesh.faces.astype("<u4").tobytes()


BINARY_WRITERS = {
    "ply": (".ply", ply),
    "ply-big-endian": (".ply", partial(ply, order=">")),
    "stl": (".stl", stl),
    "glb": (".glb", glb),
    "vtk": (".vtk", partial(vtk, binary=True)),
    "vtk-5": (".vtk", partial(vtk, binary=True, offsets=True)),
    "legacy": (".ngmesh", fragment),
}
TEXT_WRITERS = {
    "ply-text": (".ply", partial(ply, order="")),
    "obj": (".obj", obj),
    "off": (".off", off),
    "stl-text": (".stl", stl_text),
    "vtk-text": (".vtk", vtk),
    "vtk-5-text": (".vtk", partial(vtk, offsets=True)),
}
WRITERS = BINARY_WRITERS | TEXT_WRITERS
