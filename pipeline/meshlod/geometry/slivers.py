"""Keep the parts of a surface that have collapsed to lines and points in its file."""

import numpy as np

from meshlod.mesh import Mesh


def keep_strays(points: np.ndarray, sound: np.ndarray, collapsed: np.ndarray) -> Mesh | None:
    """Triangles with three different corners for any collapsed ones that lie off the sound ones."""
    a, b = _strays(collapsed, sound, len(points))
    if not len(a):
        return None
    # A point needs a length that no lattice resolves, and that float64 keeps when the origin moves.
    length = 1e-14 * np.abs(points).max()
    starts, ends = points[a], points[b] + np.outer(a == b, [length, 0, 0])
    rows = np.arange(3 * len(a)).reshape(3, -1)
    return Mesh(np.concatenate([starts, ends, (starts + ends) / 2]), _back_to_back(*rows))


def _strays(collapsed: np.ndarray, sound: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of each distinct line or point that no other triangle has as an edge or corner."""
    a, b = collapsed.min(axis=1).astype(np.int64), collapsed.max(axis=1).astype(np.int64)
    touched = np.zeros(count, np.bool_)
    touched[a] = True
    near = sound[touched[sound[:, 0]] | touched[sound[:, 1]] | touched[sound[:, 2]]].astype(np.int64)
    after = near[:, [1, 2, 0]]
    edges = np.minimum(near, after).ravel() << 32 | np.maximum(near, after).ravel()
    ends = np.concatenate([near.ravel(), a[a != b], b[a != b]])
    lines, first = np.unique(a << 32 | b, return_index=True)
    rows = first[~np.isin(lines, np.concatenate([edges, ends << 32 | ends]))]
    return a[rows], b[rows]


def _back_to_back(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, b], axis=1)]).astype(np.int32)
