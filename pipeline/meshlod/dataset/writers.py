"""Meshes as the bytes of common file formats, with their names and colours where a format has room."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from meshlod.errors import ConfigError
from meshlod.mesh import Mesh

if TYPE_CHECKING:
    from trimesh import Trimesh

SIGNATURE = "meshlod export"
"""Stands near the start of every file, by which a later export knows what it may replace."""

_ROWS_AT_ONCE = 50_000
_LARGEST_GLB = 2**32 - 2**26  # Its length is a uint32, and the scene's description needs room too.
_GLB_VERTEX_BYTES, _GLB_FACE_BYTES = 24, 12


class Exported(NamedTuple):
    mesh: Mesh
    name: str
    """Printable, and unlike that of any other mesh in its file."""
    colour: tuple[int, ...] | None = None
    """Red, green and blue, from 0 to 255."""


Writer = Callable[[Iterable[Exported]], Iterator[bytes]]


def as_trimesh(item: Exported) -> "Trimesh":
    from trimesh import Trimesh

    vertices, faces = item.mesh.vertices, item.mesh.faces
    return Trimesh(vertices, faces, vertex_colors=item.colour, metadata={"name": item.name}, process=False)


# trimesh would round PLY coordinates to float32.
def _ply(items: Iterable[Exported]) -> Iterator[bytes]:
    (mesh,) = (item.mesh for item in items)
    yield (
        f"ply\nformat binary_little_endian 1.0\ncomment {SIGNATURE}\nelement vertex {len(mesh.vertices)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(mesh.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    yield mesh.vertices.astype("<f8").tobytes()
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces
    yield faces.tobytes()


# trimesh would hold the whole text, and round it to a fixed number of decimals.
def _obj(items: Iterable[Exported]) -> Iterator[bytes]:
    """Colours go with the vertices, since a material would need a second file that nobody asked for."""
    yield f"# {SIGNATURE}\n".encode()
    first = 1
    for mesh, name, colour in items:
        yield ("o " + name.replace("\\", "/") + "\n").encode()  # A backslash would join two lines.
        shade = "".join(f" {part / 255:.4g}" for part in colour or ())
        faces = mesh.faces.astype(np.int64) + first
        for line, rows in ((f"v %r %r %r{shade}\n", mesh.vertices), ("f %d %d %d\n", faces)):
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                block = rows[start : start + _ROWS_AT_ONCE]
                yield (line * len(block) % tuple(block.ravel().tolist())).encode()
        first += len(mesh.vertices)


def _stl(items: Iterable[Exported]) -> Iterator[bytes]:
    from trimesh.exchange.stl import export_stl

    (item,) = items
    yield SIGNATURE.encode() + export_stl(as_trimesh(item))[len(SIGNATURE) :]


def _glb(items: Iterable[Exported]) -> Iterator[bytes]:
    """Its vertices are float32, but a node's matrix is not: far from the origin, that holds the offset."""
    from trimesh import Scene
    from trimesh.exchange.gltf import export_glb
    from trimesh.visual import TextureVisuals
    from trimesh.visual.material import PBRMaterial

    # No printable name can be that of the root.
    scene, size = Scene(base_frame="\tworld", metadata={"generator": SIGNATURE}), 0
    for mesh, name, colour in items:
        size += _GLB_VERTEX_BYTES * len(mesh.vertices) + _GLB_FACE_BYTES * len(mesh.faces)
        if size > _LARGEST_GLB:
            raise ConfigError("a GLB file holds 4 GB at most; give a coarser --lod, or --format for a folder")
        placement = np.eye(4)
        placement[:3, 3] = centre = (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2
        shape = as_trimesh(Exported(Mesh(mesh.vertices - centre, mesh.faces), name))
        if colour:
            paint = np.array([*colour, 255], np.uint8)
            matte = PBRMaterial(name, baseColorFactor=paint, metallicFactor=0, roughnessFactor=0.6)
            matte.doubleSided = True  # The viewer draws open surfaces from both sides too.
            shape.visual = TextureVisuals(material=matte)
        scene.add_geometry(shape, name, name, transform=placement)
    yield export_glb(scene, include_normals=True)


WRITERS: dict[str, Writer] = {"ply": _ply, "obj": _obj, "stl": _stl, "glb": _glb}
SCENE_FORMATS = ("glb", "obj")
"""Those that keep several meshes apart."""
