"""igneous's `.frags`: for each block, a map from id to a compressed legacy or Draco fragment.

The layout is that of the `mapbuffer` package, which would want the whole file in memory.
"""

import struct

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.pieces.rows import PIECE, digest_of
from meshlod.storage import Entry, Store

SUFFIX = ".frags"

_HEADER = struct.Struct("<7sB4sI")
"""The magic word, the version, the compression and the number of fragments."""
_COMPRESSIONS = {b"none": None, b"gzip": "gzip", b"00br": "br", b"zstd": "zstd"}
_CHECKSUM_BYTES = 4
_BYTES_PER_TRIANGLE = {True: 1.25, False: 6.5}
"""For Draco and for raw fragments, as igneous stores them."""


def frags_rows(store: Store, entry: Entry) -> np.ndarray:
    """A `PIECE` row for each fragment. Triangle counts are estimates."""
    try:
        return _rows(store, entry)
    except InputError as error:
        raise InputError(f"{entry.name}: {error}") from None


def decode_frag(stored: bytes, packing: int) -> Mesh:
    from meshlod.sources.formats.precomputed import fragment

    mesh = fragment.decode(_unwrapped(stored, packing))
    if len(mesh.faces):  # Checked now: in the joined mesh, a wild index could land in a neighbour.
        mesh.check()
    return mesh


def _rows(store: Store, entry: Entry) -> np.ndarray:
    head = (
        store.read_range(entry.name, 0, _HEADER.size) if entry.size >= _HEADER.size else bytes(_HEADER.size)
    )
    magic, version, compression, count = _HEADER.unpack(head)
    if magic != b"mapbufr":
        raise InputError("this is not a file of igneous's fragments")
    if version > 1 or compression not in _COMPRESSIONS:
        raise InputError(
            f"its version ({version}) or its compression ({compression!r}) is not one that is read"
        )
    if (body := _HEADER.size + 16 * count) > entry.size:
        raise InputError(f"truncated: it declares {count:,} fragments, in {entry.size:,} bytes")
    rows = np.zeros(count, PIECE)
    if not count:
        return rows
    ids, starts = np.frombuffer(store.read_range(entry.name, _HEADER.size, body), "<u8").reshape(-1, 2).T
    ends = np.append(starts[1:], np.uint64(entry.size))
    if starts[0] != body or (ends < starts).any() or (ends - starts).max() >= 2**32:
        raise InputError("truncated or damaged: its index points outside the file")
    rows["id"], rows["start"], rows["size"] = ids, starts, ends - starts
    rows["packing"] = packing = 1 + version + 2 * list(_COMPRESSIONS).index(compression)
    rows["digest"] = digest_of(f"{entry.name}\0{entry.stamp}".encode(errors="replace"))
    smallest = int(rows["size"].argmin())
    sample = _unwrapped(store.read_range(entry.name, int(starts[smallest]), int(ends[smallest])), packing)
    rows["triangles"] = np.ceil(rows["size"] / _BYTES_PER_TRIANGLE[sample.startswith(b"DRACO")])
    return rows


def _unwrapped(stored: bytes, packing: int) -> bytes:
    import google_crc32c

    from meshlod.storage.packing import decode_content

    number, version = divmod(packing - 1, 2)
    if version:
        stored, checksum = stored[:-_CHECKSUM_BYTES], stored[-_CHECKSUM_BYTES:]
        if google_crc32c.value(stored) != int.from_bytes(checksum, "little"):
            raise InputError("a fragment fails its checksum: the file is damaged or cut short")
    try:
        compression = list(_COMPRESSIONS.values())[number]
        return decode_content(stored, compression) if compression else stored
    except ValueError as error:
        raise InputError(str(error)) from None
