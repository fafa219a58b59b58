"""Join the pieces of a label into one surface."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meshlod.geometry.meshing.options import STEPS, Gathered, MeshingOptions
from meshlod.geometry.meshing.piece import decode_patches
from meshlod.geometry.meshing.seams import join_seams
from meshlod.geometry.weld import renumber
from meshlod.meshes import Meshes


def gather(pieces: Sequence[bytes], options: MeshingOptions) -> Gathered:
    """Weld a label's pieces, in any order, and simplify the seams.

    If some pieces are left out, the border towards them stays exactly where they have it.
    """
    meshes, errors = _gather(list(pieces), np.array([len(pieces)]), options)
    return Gathered(meshes.mesh(0), errors[0])


def gather_many(
    data: bytes | memoryview, sizes: np.ndarray, counts: np.ndarray, options: MeshingOptions
) -> tuple[Meshes, np.ndarray]:
    """What `gather` gives for each segment, whose `counts` pieces lie in turn in `data`."""
    data, ends = bytes(data), np.cumsum(sizes, dtype=np.int64).tolist()
    return _gather([data[a:b] for a, b in pairwise([0, *ends])], np.asarray(counts, np.int64), options)


def _gather(pieces: list[bytes], counts: np.ndarray, options: MeshingOptions) -> tuple[Meshes, np.ndarray]:
    starts = np.concatenate([[0], counts.cumsum()])
    for start, end in zip(starts[:-1][counts > 1].tolist(), starts[1:][counts > 1].tolist(), strict=True):
        pieces[start:end] = sorted(pieces[start:end])
    points, faces, face_starts, vertex_starts, errors = join_seams(
        decode_patches(pieces, options), starts, options
    )
    used = renumber(faces, np.full(len(points), -1, np.int32))
    vertex_starts = np.searchsorted(used, vertex_starts)
    faces -= vertex_starts[:-1].astype(np.int32).repeat(np.diff(face_starts))[:, None]
    meshes = Meshes(points.take(used, axis=0) / STEPS, faces, vertex_starts, face_starts)
    return meshes, errors[:, None] * options.reach
