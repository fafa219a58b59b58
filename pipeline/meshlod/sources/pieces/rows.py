"""The tables of pieces, by which they are sorted from by-block to by-segment."""

import hashlib

import numpy as np

PIECE = np.dtype(
    [
        ("id", "<u8"),
        ("start", "<u8"),
        ("size", "<u4"),
        ("triangles", "<u4"),
        ("voxels", "<u8"),
        ("digest", "<u8"),
        ("packing", "u1"),
    ]
)
"""`start` and `size` place a piece in its container. `digest` changes when the piece does. `packing` is 0
for our own pieces, and otherwise says how a `.frags` file has wrapped it."""

SUMMED = ("size", "triangles", "voxels", "digest")
SEGMENT = np.dtype([(name, "<u8") for name in ("id", "first", "pieces", *SUMMED, "fingerprint")])
"""`first` is the row of a segment's first piece. `SUMMED` are sums over its pieces."""


def located(tables: list[np.ndarray], containers: list[str]) -> np.ndarray:
    """One table of these `PIECE` tables, with a column that names each row's container."""
    names = np.array([name.encode(errors="surrogateescape") for name in containers] or [b""])
    pieces = np.concatenate(tables or [np.empty(0, PIECE)])
    rows = np.empty(len(pieces), [*PIECE.descr, ("container", names.dtype)])
    for column in PIECE.names or ():
        rows[column] = pieces[column]
    rows["container"] = names.repeat([len(table) for table in tables] or 0)
    return rows


def container_name(stored: bytes) -> str:
    return stored.decode(errors="surrogateescape")


def segments_of(rows: np.ndarray) -> np.ndarray:
    """A `SEGMENT` row, with no fingerprint, for each run of pieces that have one id."""
    starts = run_starts(rows["id"])
    segments = np.zeros(len(starts), SEGMENT)
    segments["id"], segments["first"] = rows["id"][starts], starts
    segments["pieces"] = np.diff(starts, append=len(rows))
    for column in SUMMED if len(starts) else ():
        segments[column] = np.add.reduceat(rows[column].astype(np.uint64), starts)
    return segments


def pieces_of(segments: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that make up these segments, in their order."""
    return rows[spans(segments["first"].astype(np.int64), segments["pieces"].astype(np.int64))]


def run_starts(values: np.ndarray) -> np.ndarray:
    begins = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=begins[1:])
    return np.flatnonzero(begins)


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges of these starts and lengths, end to end."""
    return np.repeat(starts - (counts.cumsum() - counts), counts) + np.arange(counts.sum())


def digest_of(data: bytes | memoryview) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())


def text_digest(text: str) -> int:
    return digest_of(text.encode(errors="backslashreplace"))
