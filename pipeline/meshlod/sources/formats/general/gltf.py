"""glTF, as text and binary: every triangle of the default scene, where its nodes place it."""

import base64
import json
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import decode_text, quoted, readable_head
from meshlod.sources.formats.flaws import check_faces
from meshlod.sources.formats.general.instances import Instances
from meshlod.sources.formats.precomputed.fragment import decode_draco
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.polygons import unstrip
from meshlod.sources.surfacing.regions import submesh

_KINDS = {5120: "i1", 5121: "u1", 5122: "i2", 5123: "u2", 5125: "u4", 5126: "f4"}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_DRACO = "KHR_draco_mesh_compression"
_UNREAD = ("EXT_meshopt_compression", "KHR_meshopt_compression", "EXT_mesh_gpu_instancing")


def named_files(name: str, data: bytes) -> list[str]:
    """The files that hold the buffers of a glTF text."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        addresses = [buffer["uri"] for buffer in json.loads(decode_text(data))["buffers"]]
        return [_file_name(address) for address in addresses if not address.startswith("data:")]
    return []


def _file_name(address: str) -> str:
    return posixpath.normpath(unquote(address))


def read(file: SourceFile) -> list[Shape]:
    is_text = readable_head(file.data[:256], 256).lstrip().startswith(b"{")
    text, packed = (decode_text(file.data), None) if is_text else _chunks(file.data)
    try:
        with np.errstate(all="ignore"):
            return _Scene(json.loads(text), packed, file).shapes()
    except json.JSONDecodeError as error:
        cut = (
            " (truncated?)"
            if error.msg.startswith("Unterminated") or error.pos >= len(text.rstrip()) - 8
            else ""
        )
        raise InputError(
            f"line {error.lineno}: the glTF description is not valid JSON: {error.msg}{cut}"
        ) from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        # Any member of the JSON may be missing, or of the wrong type.
        cause = f"the member {error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"the glTF description is not valid: {cause}") from None


def _chunks(data: bytes) -> tuple[bytes, memoryview]:
    if not data.startswith(b"glTF"):
        raise InputError(f"byte 0: expected 'glTF' or JSON, found {quoted(data[:4])}")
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
    def __init__(self, tree: dict[str, Any], packed: memoryview | None, file: SourceFile) -> None:
        """`packed` is the data within a binary file, and None for text."""
        self._tree, self._packed, self._file = tree, packed, file
        self._buffers: dict[int, memoryview] = {}

    def shapes(self) -> list[Shape]:
        for name in _UNREAD:
            if name in self._tree.get("extensionsRequired" if "meshopt" in name else "extensionsUsed", ()):
                raise InputError(f"it uses {name}, which is not read: save it without")
        instances, notes = Instances(), set()
        decoded: dict[int, Mesh] = {}
        for name, mesh, matrix in self._instances():
            for primitive in mesh["primitives"]:
                if primitive.get("mode", _TRIANGLES) not in (_TRIANGLES, _STRIP, _FAN):
                    notes.add("the points and lines of glTF files are left out")
                    continue
                if id(primitive) not in decoded:
                    part = self._primitive(primitive)
                    # The primitives of one mesh often share one long list of vertices.
                    shares = len(mesh["primitives"]) > 1 and len(part.faces)
                    decoded[id(primitive)] = submesh(part.vertices, part.faces) if shares else part
                instances.add(str(name), decoded[id(primitive)], matrix[:3])
        return instances.shapes(self._file.options, tuple(notes))

    def _item(self, kind: str, index: int) -> dict[str, Any]:
        items = self._tree.get(kind, ())
        if not 0 <= index < len(items):
            raise InputError(f"it refers to item {index} of its {len(items)} {kind}")
        return items[index]

    def _instances(self) -> Iterator[tuple[str, dict[str, Any], np.ndarray]]:
        """Each placed mesh, with its name and its (4, 4) matrix."""
        if not self._tree.get("scenes"):
            for index, mesh in enumerate(self._tree.get("meshes", ())):
                yield mesh.get("name") or f"mesh {index}", mesh, np.eye(4)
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
                mesh = self._item("meshes", node["mesh"])
                yield node.get("name") or mesh.get("name") or f"node {index}", mesh, matrix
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
            check_faces(mesh)
        return mesh

    def _view(self, index: int) -> tuple[memoryview, int | None]:
        view = self._item("bufferViews", index)
        if view["buffer"] not in self._buffers:
            self._buffers[view["buffer"]] = self._buffer(self._item("buffers", view["buffer"]).get("uri"))
        buffer = self._buffers[view["buffer"]]
        start, size = view.get("byteOffset", 0), view["byteLength"]
        if not 0 <= start <= start + size <= len(buffer):
            raise InputError(f"truncated: buffer view {index} lies outside the {len(buffer):,} bytes of data")
        return buffer[start : start + size], view.get("byteStride")

    def _buffer(self, address: str | None) -> memoryview:
        if address is None:
            return self._packed or memoryview(b"")
        if address.startswith("data:"):
            return memoryview(base64.b64decode(address.partition(",")[2]))
        if self._packed is not None:
            raise InputError("its geometry is in another file: save it as one packed .glb, or as .gltf")
        if "://" in address or (data := self._file.side_file(_file_name(address))) is None:
            raise InputError(f"its geometry is in {quoted(address)}, which is not a file beside it")
        return memoryview(data)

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
