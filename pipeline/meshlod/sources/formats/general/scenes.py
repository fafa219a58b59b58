"""3MF and COLLADA, through trimesh."""

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.text import quoted, readable_head
from meshlod.parsing.xml import as_utf8, refuse_entities
from meshlod.sources.formats.flaws import check_faces
from meshlod.sources.formats.general.instances import Instances
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.storage import packing

_ZIP_MAGIC = b"PK"
_MATERIALS = rb"(?s)<(library_(?:images|effects|materials)|bind_material)\b[^>]*(?<!/)>.*?</\1>"
_NUMBERS = rb"(<float_array[^<>]*>)([^<]*)"

_Part = tuple[str, np.ndarray, Mesh]
"""A name, the (4, 4) matrix that places the mesh, and the mesh."""


def read(file: SourceFile) -> list[Shape]:
    instances = Instances()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            parts, text = _load(file.data)
            # The names of nodes are partly random, so they decide neither labels nor the order.
            for name, matrix, mesh in sorted(parts, key=lambda part: (part[0], part[1].tolist())):
                if len(mesh.faces):
                    check_faces(mesh)
                instances.add(name, mesh, matrix[:3])
            return instances.shapes(file.options, _unit_note(text))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # trimesh lets through whatever its damaged input happens to cause
        cause = f"{type(error).__name__}: {str(error)[:120]}"
        raise InputError(f"truncated, or not valid 3MF or COLLADA ({cause})") from None


def _load(data: bytes) -> tuple[list[_Part], bytes]:
    """The scene's meshes, and the XML that describes it."""
    if data.startswith(_ZIP_MAGIC):
        files = _xml_parts(data)
        if models := [text for name, text in files.items() if name.endswith(".model")]:
            return _load_3mf(data), models[0]
        data = next((text for name, text in files.items() if name.endswith(".dae")), b"")
        if not data:
            raise InputError("the archive holds neither a 3MF model nor a COLLADA file")
    text = as_utf8(data)
    return _load_collada(text), text


def _load_3mf(archive: bytes) -> list[_Part]:
    import trimesh

    scene: Any = trimesh.load(io.BytesIO(archive), "3mf", force="scene", process=False)
    placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
    meshes = {name: Mesh(np.array(m.vertices), np.array(m.faces)) for name, m in scene.geometry.items()}
    return [(str(name), np.array(matrix), meshes[name]) for matrix, name in placed]


def _load_collada(text: bytes) -> list[_Part]:
    """Not by `trimesh.load`, which merges a COLLADA file's vertices within 1e-8 whatever it is asked."""
    from trimesh.exchange.dae import load_collada

    # Materials are not used, and a broken one would fail the file.
    text = re.sub(_MATERIALS, b"", text)
    # pycollada would move a NaN vertex to the origin, but it keeps an infinite one for us to find.
    text = re.sub(_NUMBERS, lambda match: match[1] + match[2].lower().replace(b"nan", b"inf"), text)
    scene = load_collada(io.BytesIO(text), ignore_broken=False)
    meshes = {name: Mesh(m["vertices"].astype(float), m["faces"]) for name, m in scene["geometry"].items()}
    return [(str(node["geometry"]), node["matrix"], meshes[node["geometry"]]) for node in scene["graph"]]


def _xml_parts(data: bytes) -> dict[str, bytes]:
    """By name in lower case, once they are known to be safe to hand to trimesh."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > packing.MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {packing.MAX_UNPACKED_BYTES:,} bytes")
        parts = {member.filename.lower(): archive.read(member) for member in archive.infolist()}
    for text in parts.values():
        if readable_head(text[:4096], 4096).lstrip()[:1] in (b"<", b""):
            refuse_entities(text)
    return parts


def _unit_note(text: bytes) -> tuple[str, ...]:
    declared = re.search(rb"<model\b[^>]*\bunit=[\"'](\w+)|<unit\b[^>]*\bname=[\"'](\w+)", text)
    if not declared:
        return ()
    return (f"it declares the unit {quoted(declared[1] or declared[2])}, which is not applied (see --unit)",)
