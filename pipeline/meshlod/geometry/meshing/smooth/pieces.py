"""What a block keeps of each label: the exposed faces of its voxels.

Smoothing reaches much further than a block's halo, so all of it waits until the pieces are gathered.
Side 2a of a voxel faces down axis a, and side 2a + 1 faces up it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import zstandard

from meshlod.geometry.meshing.options import HALO, BlockPieces, Triple

CUT = 8
"""How many bits above a side's own lies the bit which says that the volume ends there."""
_HEADER_BYTES, _VOXEL_BYTES = 48, 6
_SIDE_COUNTS = np.array([sides.bit_count() for sides in range(64)])


class Skin(NamedTuple):
    """The voxels of one label that have an exposed side."""

    at: np.ndarray
    """(3, n) int64."""
    sides: np.ndarray
    """uint16, with a bit for each exposed side, and `CUT` bits higher for each on the volume's bounds."""
    own: np.ndarray
    """False for the voxels that are there only to shape their neighbours."""


def list_faces(
    labels: np.ndarray,
    low: Triple,
    high: Triple,
    wanted: np.ndarray | None,
    bounds: tuple[Triple, Triple] | None,
) -> BlockPieces:
    """A piece for each wanted label of a block, which `labels` holds with its halo."""
    shape = tuple(np.subtract(high, low).tolist())
    if labels.shape != tuple(side + 2 * HALO for side in shape):
        raise ValueError(f"{labels.shape} voxels do not suit the block from {low} to {high} with its halo")
    near = np.ascontiguousarray(labels[(slice(HALO - 1, 1 - HALO),) * 3])
    inner = near[1:-1, 1:-1, 1:-1].reshape(-1)
    ids, voxels = _count_voxels(inner, wanted)
    sides = _exposed_sides(near, low, high, bounds).reshape(-1)
    places = np.flatnonzero((sides != 0) & (inner != 0))
    owners = inner[places].astype(np.uint64)
    if wanted is not None:
        chosen = np.isin(owners, ids)
        places, owners = places[chosen], owners[chosen]
    # Sixteen bits are sorted by radix, which is several times quicker.
    rows = np.searchsorted(ids, owners).astype(np.uint16 if len(ids) < 2**16 else np.uint32)
    places = places[np.argsort(rows, kind="stable")]
    sides, starts = sides[places], np.cumsum([0, *np.bincount(rows, minlength=len(ids))])
    header, compressor = np.array([*low, *shape], "<i8").tobytes(), zstandard.ZstdCompressor(1)
    pieces = [
        compressor.compress(header + _columns(places[start:end], sides[start:end]))
        for start, end in pairwise(starts.tolist())
    ]
    faces = np.diff(np.concatenate([[0], _SIDE_COUNTS[sides & 63].cumsum()])[starts])
    return BlockPieces(ids, voxels, 2 * faces, np.array(list(map(len, pieces)), np.int64), b"".join(pieces))


def read_skin(own: Sequence[bytes], around: Sequence[bytes], margin: int) -> Skin:
    """The voxels of `own`, and those of `around` that lie within `margin` voxels of their blocks.

    They come in the order of their blocks, so that any two have the same order whatever else is read.
    """
    blocks = [_decode(piece, True) for piece in own]
    lows, highs = (np.reshape([block[end] for block in blocks], (-1, 3)) for end in range(2))
    lows, highs = lows - margin, highs + margin
    for piece in around:
        low, high, skin = _decode(piece, False)
        near = np.zeros(len(skin.sides), np.bool_)
        for row in np.flatnonzero(((lows < high) & (highs > low)).all(axis=1)):
            near |= ((skin.at >= lows[row, :, None]) & (skin.at < highs[row, :, None])).all(axis=0)
        blocks.append((low, high, Skin(*(column[..., near] for column in skin))))
    skins = [skin for _, _, skin in sorted(blocks, key=lambda block: block[0])]
    return Skin(*(np.concatenate(columns, axis=-1) for columns in zip(*skins, strict=True)))


def _count_voxels(labels: np.ndarray, wanted: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The wanted ids that occur, and how often. Runs of equal labels are far fewer than voxels."""
    starts = np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1])
    ids, rows = np.unique(labels[starts].astype(np.uint64), return_inverse=True)
    voxels = np.bincount(rows, np.diff(starts, append=len(labels))).astype(np.int64)
    chosen = ids != 0
    if wanted is not None:
        chosen &= np.isin(ids, np.asarray(wanted, np.uint64))
    return ids[chosen], voxels[chosen]


def _exposed_sides(
    near: np.ndarray, low: Triple, high: Triple, bounds: tuple[Triple, Triple] | None
) -> np.ndarray:
    """`Skin.sides` for each voxel of a block, from labels that reach one voxel beyond it."""
    inner = (slice(1, -1),) * 3
    sides = np.zeros(near[inner].shape, np.uint8)
    for side in range(6):
        axis, up = divmod(side, 2)
        beside = (*inner[:axis], slice(2, None) if up else slice(-2), *inner[axis + 1 :])
        sides |= (near[inner] != near[beside]).view(np.uint8) * np.uint8(1 << side)
    marked = sides.astype(np.uint16)
    for side in range(6):
        axis, up = divmod(side, 2)
        if bounds is not None and (low, high)[up][axis] == bounds[up][axis]:
            layer = marked.swapaxes(0, axis)[slice(-1, None) if up else slice(1)]
            layer |= (layer & 1 << side) << CUT
    return marked


def _columns(places: np.ndarray, sides: np.ndarray) -> bytes:
    """The steps between voxels and their sides, with like bytes together, which compresses them well."""
    rows = np.empty(len(places), [("step", "<u4"), ("sides", "<u2")])
    rows["step"], rows["sides"] = places, sides
    rows["step"][1:] -= rows["step"][:-1]
    return rows.view(np.uint8).reshape(-1, _VOXEL_BYTES).T.tobytes()


def _decode(piece: bytes, own: bool) -> tuple[list[int], list[int], Skin]:
    """The low and high corner of a piece's block, and its voxels."""
    raw = zstandard.decompress(piece)
    low, shape = np.frombuffer(raw, "<i8", 6).reshape(2, 3)
    columns = np.frombuffer(raw, np.uint8, offset=_HEADER_BYTES).reshape(_VOXEL_BYTES, -1)
    rows = np.frombuffer(columns.T.tobytes(), [("step", "<u4"), ("sides", "<u2")])
    at = np.array(np.unravel_index(rows["step"].cumsum(dtype=np.int64), shape.tolist())) + low[:, None]
    return low.tolist(), (low + shape).tolist(), Skin(at, rows["sides"], np.full(len(rows), own))
