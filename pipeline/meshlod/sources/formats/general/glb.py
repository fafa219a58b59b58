"""Binary glTF: every triangle of the default scene, where its nodes place it."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import quoted
from meshlod.sources.formats.precomputed.fragment import decode_draco
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.polygons import unstrip

MAX_TRIANGLES = 200_000_000
"""After instancing, by which a small file can ask for any number."""

_KINDS = {5120: "i1", 5121: "u1", 5122: "i2", 5123: "u2", 5125: "u4", 5126: "f4"}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_DRACO = "KHR_draco_mesh_compression"
_UNREAD = ("EXT_meshopt_compression", "KHR_meshopt_compression", "EXT_mesh_gpu_instancing")


def read(file: SourceFile) -> list[Shape]:
    text, buffer = _chunks(file.data)
    try:
        with np.errstate(all="ignore"):
            return [_Scene(json.loads(text), buffer).shape()]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        # Any member of the JSON may be missing, or of the wrong type.
        cause = f"the member {error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"the glTF description is not valid: {cause}") from None


def _chunks(data: bytes) -> tuple[bytes, memoryview]:
    if not data.startswith(b"glTF"):
        raise InputError(f"byte 0: expected 'glTF', found {quoted(data[:4])}")
    cursor = Binary(data, position=4)
    if (version := cursor.integer("u4", "the version")) != 2:
        raise InputError(f"byte 4: expected glTF version 2, found {version}")
    length = cursor.integer("u4", "the file's length")
    if length > len(data):
        raise InputError(f"truncated: the header declares {length:,} bytes, but the file has {len(data):,}")
    chunks: dict[bytes, memoryview] = {}
    while cursor.position < length and len(chunks) < 2:
        size = cursor.integer("u4", "a chunk's length")
        kind = data[cursor.skip(4, "a chunk's type") : cursor.position]
        chunks[kind] = memoryview(data)[cursor.skip(size, "a chunk") : cursor.position]
    return bytes(chunks.get(b"JSON", b"")).rstrip(b"\0"), chunks.get(b"BIN\0", memoryview(b""))


class _Scene:
    def __init__(self, tree: dict[str, Any], buffer: memoryview) -> None:
        self._tree, self._buffer = tree, buffer

    def shape(self) -> Shape:
        for name in _UNREAD:
            if name in self._tree.get("extensionsRequired" if "meshopt" in name else "extensionsUsed", ()):
                raise InputError(f"it uses {name}, which is not read: save it without")
        placed, triangles, notes = [], 0, set()
        decoded: dict[int, Mesh] = {}
        for mesh, matrix in self._instances():
            for primitive in mesh["primitives"]:
                if primitive.get("mode", _TRIANGLES) not in (_TRIANGLES, _STRIP, _FAN):
                    notes.add("the points and lines of GLB files are left out")
                    continue
                if id(primitive) not in decoded:
                    decoded[id(primitive)] = self._primitive(primitive)
                part = decoded[id(primitive)]
                if (triangles := triangles + max(len(part.faces), len(part.vertices) // 3)) > MAX_TRIANGLES:
                    raise InputError(f"its scene has more than the limit of {MAX_TRIANGLES:,} triangles")
                placed.append((part, matrix))
        meshes = [part.transformed(matrix[:3]) for part, matrix in placed if len(part.faces)]
        return Shape(Mesh.concatenate(meshes), notes=tuple(notes))

    def _item(self, kind: str, index: int) -> dict[str, Any]:
        items = self._tree.get(kind, ())
        if not 0 <= index < len(items):
            raise InputError(f"it refers to item {index} of its {len(items)} {kind}")
        return items[index]

    def _instances(self) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        if not self._tree.get("scenes"):
            yield from ((mesh, np.eye(4)) for mesh in self._tree.get("meshes", ()))
            return
        roots = self._item("scenes", self._tree.get("scene", 0)).get("nodes", ())
        waiting, seen = [(root, np.eye(4)) for root in reversed(roots)], set()
        while waiting:
            index, parent = waiting.pop()
            if index in seen:
                raise InputError(f"node {index} has two parents, or is its own ancestor")
            seen.add(index)
            node = self._item("nodes", index)
            matrix = _product(parent, _node_matrix(node))
            if not np.isfinite(matrix).all():
                raise InputError(f"node {index} has a NaN or infinite transform")
            if "mesh" in node:
                yield self._item("meshes", node["mesh"]), matrix
            waiting += [(child, matrix) for child in reversed(node.get("children", ()))]

    def _primitive(self, primitive: dict[str, Any]) -> Mesh:
        if packed := primitive.get("extensions", {}).get(_DRACO):
            mesh = decode_draco(bytes(self._view(packed["bufferView"])[0]))
        else:
            vertices = self._accessor(primitive["attributes"]["POSITION"], "VEC3")
            indices = (
                self._accessor(primitive["indices"], "SCALAR")[:, 0]
                if "indices" in primitive
                else np.arange(len(vertices))
            )
            mode = primitive.get("mode", _TRIANGLES)
            if mode == _STRIP:
                indices = unstrip(np.array([len(indices)]), indices)
            elif mode == _FAN:
                indices = np.stack(np.broadcast_arrays(indices[:1], indices[1:-1], indices[2:]), axis=1)
            mesh = Mesh(vertices, indices.reshape(-1, 3))
        if len(mesh.faces):
            mesh.check()
        return mesh

    def _view(self, index: int) -> tuple[memoryview, int | None]:
        view = self._item("bufferViews", index)
        if "uri" in self._item("buffers", view["buffer"]):
            raise InputError("its geometry is in another file or in a data URI: save it as one packed .glb")
        start, size = view.get("byteOffset", 0), view["byteLength"]
        if not 0 <= start <= start + size <= len(self._buffer):
            raise InputError(
                f"truncated: buffer view {index} lies outside the {len(self._buffer):,} bytes of data"
            )
        return self._buffer[start : start + size], view.get("byteStride")

    def _accessor(self, index: int, shape: str) -> np.ndarray:
        accessor = self._item("accessors", index)
        if accessor["type"] != shape or "sparse" in accessor:
            raise InputError(f"accessor {index} must be a {shape} that is not sparse")
        kind, width = np.dtype("<" + _KINDS[accessor["componentType"]]), 3 if shape == "VEC3" else 1
        data, stride = self._view(accessor["bufferView"])
        count, start, row = accessor["count"], accessor.get("byteOffset", 0), width * kind.itemsize
        stride = stride or row
        if min(count, start) < 0 or stride < row or start + (count - 1) * stride + row > len(data):
            raise InputError(f"accessor {index} declares {count:,} values, more than its buffer view holds")
        values: np.ndarray = np.ndarray((count, width), kind, data, start, (stride, kind.itemsize))
        return np.maximum(values / np.iinfo(kind).max, -1) if accessor.get("normalized") else values


def _node_matrix(node: dict[str, Any]) -> np.ndarray:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    x, y, z, w = rotation = np.array(node.get("rotation", (0, 0, 0, 1)), float)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    matrix = np.eye(4)
    matrix[:3, :3] += 2 * (w * cross + _product(cross, cross)) / (rotation**2).sum()
    matrix[:3, :3] *= node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Without BLAS, which rounds differently from one machine to the next."""
    return (a[:, :, None] * b).sum(axis=1)
