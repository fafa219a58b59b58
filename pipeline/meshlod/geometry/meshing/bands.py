"""What a piece must keep so that the band of triangles along its seams can be simplified after welding."""

import numpy as np

from meshlod.geometry.meshing.options import STEPS, MeshingOptions

_CROWDED, _MOST_RINGS = 2.0, 6
"""In errors. If one spans several voxels, a seam that is held still leaves rings of shorter edges."""


def near_seams(
    points: np.ndarray, faces: np.ndarray, on_seam: np.ndarray, options: MeshingOptions
) -> np.ndarray:
    """The vertices that are crowded along a seam, and their neighbours."""
    near = on_seam.copy()
    if options.reach.max() > _CROWDED:
        starts, ends = faces.reshape(-1), faces[:, [1, 2, 0]].reshape(-1)
        edges = (points.take(starts, axis=0) - points.take(ends, axis=0)) / (options.reach * STEPS)
        short = np.flatnonzero((edges * edges).sum(axis=1) < _CROWDED**2)
        starts, ends = starts[short], ends[short]
        for _ in range(_MOST_RINGS):
            near[ends[near[starts]]] = True
    near[faces.compress(touching(faces, near), axis=0)] = True
    return near


def touching(faces: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Which triangles have a marked vertex."""
    corners = marked.take(faces)
    return corners[:, 0] | corners[:, 1] | corners[:, 2]


def covers_in_band(in_band: np.ndarray, covers: np.ndarray, stars: int) -> tuple[np.ndarray, np.ndarray]:
    """The stars that depend on a triangle `in_band`, and their covers, numbered to match and in order."""
    needed = np.zeros(stars, np.bool_)
    needed[covers[:, 0].compress(in_band.take(covers[:, 1]))] = True
    kept, rows = covers.compress(needed.take(covers[:, 0]), axis=0).astype(np.int64), np.flatnonzero(needed)
    kept = kept.take(kept[:, 0].argsort(kind="stable"), axis=0)
    kept[:, 0] = (np.diff(kept[:, 0], prepend=kept[:1, 0]) > 0).cumsum()
    return rows, kept


def largest_in_runs(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The largest of the values from each start up to the next, or 0 where there are none."""
    largest, filled = np.zeros(len(starts) - 1), starts[1:] > starts[:-1]
    largest[filled] = np.maximum.reduceat(values, starts[:-1][filled])
    return largest
