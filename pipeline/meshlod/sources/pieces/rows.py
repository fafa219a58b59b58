"""The table of pieces that every container has, and by which pieces are sorted from by-block to by-id."""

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


def scattered(ids: np.ndarray) -> np.ndarray:
    """A one-to-one hash of uint64 ids, whose high bits divide any set of them evenly."""
    mixed = (ids ^ (ids >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)


def digest_of(data: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())
