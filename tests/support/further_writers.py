"""Writers for VTK XML, glTF text, MZ3, Amira, tracts, 3MF, COLLADA and graphs. Each returns bytes."""

import base64
import io
import json
import lzma
import struct
import zipfile
import zlib

import lz4.block
import numpy as np

from meshlod.mesh import Mesh
from support.general_writers import glb, lines

BOX = Mesh(
    np.array([[x, y, z] for x in (10.0, 14) for y in (20, 26) for z in (30, 38)]),
    np.array([int(c) for c in "130410032240173514571372642276654756"]).reshape(-1, 3),
)
COMPRESSORS = {
    "ZLib": zlib.compress,
    "LZMA": lambda data: lzma.compress(data, preset=0),
    "LZ4": lambda data: lz4.block.compress(data, store_size=False),
}


def vtp(*meshes, form="ascii", compressor=None, order="<", header="u4", cells="Polys", field=""):
    """A piece for each mesh. `form` is ascii, binary, or appended as raw or base64."""
    appended = bytearray()

    def stored(raw):
        if not compressor:
            return [np.array(len(raw), order + header).tobytes() + raw]
        blocks = [COMPRESSORS[compressor](raw[at : at + 64]) for at in range(0, len(raw), 64)]
        sizes = [len(blocks), 64, len(raw) % 64, *map(len, blocks)]
        return [np.array(sizes, order + header).tobytes(), b"".join(blocks)]

    def array(name, values, type_name, kind):
        start = f'<DataArray type="{type_name}" Name="{name}" '
        if form == "ascii":
            return f'{start}format="ascii">\n{" ".join(map(str, np.ravel(values)))}\n</DataArray>\n'
        parts = stored(np.asarray(values, order + kind).tobytes())
        data = b"".join(parts if form == "raw" else map(base64.b64encode, parts))
        if form == "binary":
            return f'{start}format="binary">\n {data.decode()}\n</DataArray>\n'
        appended.extend(data)
        return f'{start}format="appended" offset="{len(appended) - len(data)}"/>\n'

    text = f'<?xml version="1.0"?>\n<VTKFile type="PolyData" header_type="UInt{8 * int(header[1])}" '
    text += f'byte_order="{"Little" if order == "<" else "Big"}Endian"'
    text += f' compressor="vtk{compressor}DataCompressor"' * bool(compressor) + f">\n<PolyData>{field}\n"
    for mesh in meshes:
        count, corners = mesh.faces.shape
        text += f'<Piece NumberOfPoints="{len(mesh.vertices)}" NumberOf{cells}="{count}">\n'
        text += f"<Points>{array('Points', mesh.vertices, 'Float32', 'f4')}</Points>\n<{cells}>"
        text += array("connectivity", mesh.faces, "Int64", "i8")
        text += array("offsets", corners * np.arange(1, count + 1), "Int32", "i4") + f"</{cells}></Piece>\n"
    tail = b'<AppendedData encoding="%s">\n _%s\n</AppendedData>\n' % (form.encode(), appended)
    return f"{text}</PolyData>\n".encode() + tail * bool(appended) + b"</VTKFile>\n"


def gltf_parts(mesh, uri, change=lambda tree: None):
    """The text, and the buffer that it calls `uri`; with None for that, the buffer is within the text."""
    packed = glb(mesh, change)
    length = struct.unpack_from("<I", packed, 12)[0]
    tree, buffer = json.loads(packed[20 : 20 + length]), packed[28 + length :]
    tree["buffers"][0]["uri"] = (
        uri or "data:application/gltf-buffer;base64," + base64.b64encode(buffer).decode()
    )
    return json.dumps(tree, indent=1).encode(), buffer


def gltf(mesh, change=lambda tree: None):
    return gltf_parts(mesh, None, change)[0]


def mz3(mesh, colors=None, values=None, lookup=None):
    private = json.dumps(lookup).encode() if lookup else b""
    flags = 3 + 64 * bool(lookup) + 4 * (colors is not None) + 8 * (values is not None)
    arrays = ((mesh.faces, "<i4"), (mesh.vertices, "<f4"), (colors, "u1"), (values, "<f4"))
    body = b"".join(np.asarray(array, kind).tobytes() for array, kind in arrays if array is not None)
    return (
        struct.pack("<2sHIII", b"MZ", flags, len(mesh.faces), len(mesh.vertices), len(private))
        + private
        + body
    )


def amira(vertices, patches, materials="", binary=False):
    """`patches` holds (inner region, outer region, triangles)."""

    def rows(values, kind, template):
        return np.asarray(values, kind).tobytes() + b"\n" if binary else lines(template, values)

    text = f"# HyperSurface 0.1 {'BINARY' if binary else 'ASCII'}\n\nParameters {{\n Materials {{\n"
    data = f"{text}{materials}\n }}\n}}\n\nVertices {len(vertices)}\n".encode()
    data += rows(vertices, ">f4", "\t%.9g %.9g %.9g") + b"NBranchingPoints 0\nPatches %d\n" % len(patches)
    for inner, outer, faces in patches:
        data += f"{{\nInnerRegion {inner}\nOuterRegion {outer}\n\nTriangles {len(faces)}\n".encode()
        data += rows(np.add(faces, 1), ">i4", " %d %d %d") + b"}\n"
    return data


def freesurfer_text(mesh):
    counts = b"#!ascii version of lh.shape\n%d %d\n" % (len(mesh.vertices), len(mesh.faces))
    return counts + lines("%.9g %.9g %.9g 0", mesh.vertices) + lines("%d %d %d 0", mesh.faces)


def tracts(curves, ending, **header):
    from nibabel.streamlines import TckFile, Tractogram, TrkFile

    stream = io.BytesIO()
    kind = TrkFile if ending == ".trk" else TckFile
    kind(Tractogram(curves, affine_to_rasmm=np.eye(4)), header or None).save(stream)
    return stream.getvalue()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return stream.getvalue()


def three_mf(mesh, items='<item objectid="1"/>', prologue=""):
    points = lines('<vertex x="%.9g" y="%.9g" z="%.9g"/>', mesh.vertices).decode()
    faces = lines('<triangle v1="%d" v2="%d" v3="%d"/>', mesh.faces).decode()
    body = f"<mesh><vertices>{points}</vertices><triangles>{faces}</triangles></mesh>"
    objects = "".join(f'<object id="{n}" name="{name}">{body}</object>' for n, name in ((1, "a"), (2, "b")))
    model = (
        f'{prologue}<model unit="micron" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">'
        f"<resources>{objects}</resources><build>{items}</build></model>"
    )
    return zipped({"3D/3dmodel.model": model})


def collada(mesh, transform=""):
    points, count = lines("%.9g %.9g %.9g", mesh.vertices).decode(), len(mesh.vertices)
    axes = "".join(f'<param name="{axis}" type="float"/>' for axis in "XYZ")
    return f"""<?xml version="1.0" encoding="utf-8"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<library_materials><material id="lost"><instance_effect url="#missing"/></material></library_materials>
<library_geometries><geometry id="shape"><mesh>
<source id="p"><float_array id="f" count="{3 * count}">{points}</float_array>
<technique_common><accessor source="#f" count="{count}" stride="3">{axes}</accessor></technique_common>
</source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<triangles count="{len(mesh.faces)}"><input semantic="VERTEX" source="#v" offset="0"/>
<p>{lines("%d %d %d", mesh.faces).decode()}</p></triangles>
</mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s"><node id="n">{transform}<instance_geometry url="#shape"/></node>
</visual_scene></library_visual_scenes><scene><instance_visual_scene url="#s"/></scene>
</COLLADA>
""".encode()


def graph(attributes, nodes, node_type="fold"):
    """`nodes` maps ids to their attributes."""

    def block(head, values):
        return f"*BEGIN {head}\n" + "".join(f"{key}   {value}\n" for key, value in values.items())

    text = "# graph 1.0\n" + block("GRAPH CorticalFoldArg", attributes)
    text += "".join(block(f"NODE {node_type} {id}", values) + "*END\n\n" for id, values in nodes.items())
    return (text + "*BEGIN NODE hull 999\nname hull\n*END\n*BEGIN UEDGE junction 1 2\n*END\n*END\n").encode()
