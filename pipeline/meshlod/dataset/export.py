"""A mesh as the bytes of a common file format."""

from collections.abc import Callable, Iterator
from pathlib import PurePosixPath

import numpy as np

from meshlod.errors import ConfigError
from meshlod.mesh import Mesh

Writer = Callable[[Mesh], Iterator[bytes]]

_ROWS_AT_ONCE = 50_000


def writer_for(name: str) -> Writer:
    """The format that a file's extension calls for."""
    try:
        return _WRITERS[PurePosixPath(name).suffix.lower()]
    except KeyError:
        raise ConfigError(f"{name}: the name must end in one of {', '.join(_WRITERS)}") from None


def rounding_of(writer: Writer, mesh: Mesh) -> float:
    """The furthest that a coordinate moves because the format cannot place it exactly. Only STL's do."""
    return float(np.abs(mesh.vertices.astype(np.float32) - mesh.vertices).max()) if writer is _stl else 0.0


# trimesh would round PLY coordinates to float32, and OBJ ones to a fixed number of decimals.
def _ply(mesh: Mesh) -> Iterator[bytes]:
    yield (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(mesh.vertices)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(mesh.faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    yield mesh.vertices.astype("<f8").tobytes()
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces
    yield faces.tobytes()


def _obj(mesh: Mesh) -> Iterator[bytes]:
    for line, rows in (("v %r %r %r\n", mesh.vertices), ("f %d %d %d\n", mesh.faces + 1)):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            yield (line * len(block) % tuple(block.ravel().tolist())).encode()


def _stl(mesh: Mesh) -> Iterator[bytes]:
    from trimesh import Trimesh
    from trimesh.exchange.stl import export_stl

    yield export_stl(Trimesh(mesh.vertices, mesh.faces, process=False))


def _glb(mesh: Mesh) -> Iterator[bytes]:
    """Its vertices are float32, but a node's matrix is not: far from the origin, that holds the offset."""
    from trimesh import Scene, Trimesh
    from trimesh.exchange.gltf import export_glb

    placement = np.eye(4)
    placement[:3, 3] = centre = (mesh.vertices.min(axis=0) + mesh.vertices.max(axis=0)) / 2
    scene = Scene()
    scene.add_geometry(Trimesh(mesh.vertices - centre, mesh.faces, process=False), transform=placement)
    yield export_glb(scene)


_WRITERS: dict[str, Writer] = {".ply": _ply, ".obj": _obj, ".stl": _stl, ".glb": _glb}
