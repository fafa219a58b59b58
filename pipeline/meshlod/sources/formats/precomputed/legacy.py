"""Single-resolution meshes: a manifest `<id>:0` that lists fragments, or fragments `<id>:0:*` without one."""

import json
import re
from contextlib import suppress

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.fetch import HEAD_BYTES, for_each, required_bytes, stored_bytes
from meshlod.parsing.text import decode_text, quoted, readable_head, unpack
from meshlod.sources.formats.flaws import check_faces
from meshlod.sources.formats.names import sibling, spellings
from meshlod.sources.formats.precomputed import fragment
from meshlod.sources.model import Source
from meshlod.storage import open_store
from meshlod.storage.store import stays_inside

# A fragment may be named like a manifest and even begin with a brace, but its count has a zero high byte.
_MANIFEST = re.compile(rb"(?![\s\S]{3}\x00)\s*\{")


def read_stored(source: Source) -> Mesh:
    store = open_store(source.root)
    main = _without_brotli(required_bytes(store, source.name), source.name)
    if not main:
        raise InputError("the file is empty")
    if is_manifest(main):
        names = [sibling(source.name, name) for name in parse_manifest(main)]
    else:
        names = [source.name, *source.companions]
    companions = set(source.companions)

    def load(name: str) -> Mesh:
        try:
            stored = next((form for form in spellings(name) if form in companions), name)
            data = main if name == source.name else stored_bytes(store, stored)
            if data is None:
                raise InputError("there is no such file")
            mesh = _decode(data if data is main else _without_brotli(data, stored))
            if len(mesh.faces):  # Checked now: in the joined mesh, a wild index could land in a neighbour.
                check_faces(mesh)
            return mesh
        except InputError as error:
            raise InputError(f"fragment {name.rpartition('/')[2]!r}: {error}") from None

    return Mesh.concatenate(for_each(store, load, list(dict.fromkeys(names))))


def _without_brotli(data: bytes, name: str) -> bytes:
    """Only the name tells Brotli. The other compressions are undone where the content is looked at."""
    return unpack(data, name) if name.lower().endswith(".br") else data


def _decode(data: bytes) -> Mesh:
    try:
        return fragment.decode(unpack(data))
    except InputError:
        # The count 559,903 is spelled like the magic number of gzip.
        with suppress(InputError):
            return fragment.decode(data)
        raise


def is_manifest(data: bytes) -> bool:
    return _MANIFEST.match(readable_head(data[:HEAD_BYTES], HEAD_BYTES)) is not None


def parse_manifest(data: bytes) -> list[str]:
    text = decode_text(unpack(data))
    try:
        names = json.loads(text).get("fragments")
    except (ValueError, RecursionError) as error:
        raise InputError(f"the manifest is not valid JSON: {error}") from None
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError('expected a manifest of the form {"fragments": ["name", ...]}')
    if not names:
        raise InputError("the manifest lists no fragments")
    for name in names:
        if not stays_inside(name) or not name.isprintable() or not name.strip("./") or "\\" in name:
            raise InputError(
                f"the fragment name {quoted(name)} is not that of a file in the manifest's folder"
            )
    return names
