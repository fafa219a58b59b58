"""Keep the parts of a surface that have collapsed to lines and points, in its file or on the lattice."""

import numpy as np

from meshlod.mesh import Mesh

_NEIGHBOURS = np.concatenate([np.eye(3, dtype=np.int64), -np.eye(3, dtype=np.int64)])


def keep_strays(points: np.ndarray, sound: np.ndarray, collapsed: np.ndarray) -> Mesh | None:
    """Triangles with three different corners for any collapsed ones that lie off the sound ones."""
    a, b, _ = _strays(collapsed, sound, len(points))
    if not len(a):
        return None
    # A point needs a length that no lattice resolves, and that float64 keeps when the origin moves.
    length = 1e-14 * np.abs(points).max()
    starts, ends = points[a], points[b] + np.outer(a == b, [length, 0, 0])
    rows = np.arange(3 * len(a)).reshape(3, -1)
    return Mesh(np.concatenate([starts, ends, (starts + ends) / 2]), _back_to_back(*rows))


def keep_thin_parts(
    points: np.ndarray,
    rounded: np.ndarray,
    faces: np.ndarray,
    collapsed: np.ndarray,
    planes: np.ndarray,
    regions: np.ndarray,
    step: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Drop the triangles that rounding made lines or points, which Draco would discard.

    Where no other triangle has that line or point, two slivers back to back take its place: one step
    wide, and closed. Returns the points, the triangles, the row that each triangle came from, and how far
    the new corners are from the surface.
    """
    sound, lost = (~collapsed).nonzero()[0], collapsed.nonzero()[0]
    flat, faces = faces[lost], faces.take(sound, axis=0)
    a, b, missing = _strays(flat, faces, len(rounded))
    if not len(missing):
        return rounded, faces, sound, 0.0
    lost = lost[missing]

    # The new corners are the neighbours of b that lie nearest to the surface, between the same planes.
    options = rounded[b, None] + _NEIGHBOURS
    away = np.sqrt((((options - points[b, None]) * step) ** 2).sum(axis=2))
    outside = (options < planes[regions[lost], None].swapaxes(1, 2)) | (
        options > planes[regions[lost] + 1, None].swapaxes(1, 2)
    )
    away[outside.any(axis=2) | (options == rounded[a, None]).all(axis=2)] = np.inf
    rows, best = np.arange(len(lost)), away.argsort(axis=1, kind="stable")
    is_point = a == b
    third = len(rounded) + rows
    a = np.where(is_point, third + len(lost), a)
    return (
        np.concatenate([rounded, options[rows, best[:, 0]], options[rows, best[:, 1]]]),
        np.concatenate([faces, _back_to_back(a, b, third)]),
        np.concatenate([sound, lost, lost]),
        float(away[rows, best[rows, is_point.astype(np.int64)]].max()),
    )


def _strays(
    collapsed: np.ndarray, sound: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends and the row of each distinct line or point that no other triangle has as an edge or corner."""
    a, b = collapsed.min(axis=1).astype(np.int64), collapsed.max(axis=1).astype(np.int64)
    touched = np.zeros(count, np.bool_)
    touched[a] = True
    near = sound[touched[sound[:, 0]] | touched[sound[:, 1]] | touched[sound[:, 2]]].astype(np.int64)
    after = near[:, [1, 2, 0]]
    edges = np.minimum(near, after).ravel() << 32 | np.maximum(near, after).ravel()
    ends = np.concatenate([near.ravel(), a[a != b], b[a != b]])
    lines, first = np.unique(a << 32 | b, return_index=True)
    rows = first[~np.isin(lines, np.concatenate([edges, ends << 32 | ends]))]
    return a[rows], b[rows], rows


def _back_to_back(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, b], axis=1)]).astype(np.int32)
