"""Keep the parts of a surface that are thinner than a lattice step."""

import numpy as np

_NEIGHBOURS = np.concatenate([np.eye(3, dtype=np.int64), -np.eye(3, dtype=np.int64)])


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
    a, b = faces[lost].min(axis=1).astype(np.int64), faces[lost].max(axis=1).astype(np.int64)
    faces = faces.take(sound, axis=0)
    touched = np.zeros(len(rounded), np.bool_)
    touched[a] = True
    near = faces[touched[faces[:, 0]] | touched[faces[:, 1]] | touched[faces[:, 2]]].astype(np.int64)
    after = near[:, [1, 2, 0]]
    present = [np.minimum(near, after).ravel() << 32 | np.maximum(near, after).ravel()]
    ends = np.concatenate([near.ravel(), a[a != b], b[a != b]])
    lines, first = np.unique(a << 32 | b, return_index=True)
    missing = first[~np.isin(lines, np.concatenate([*present, ends << 32 | ends]))]
    if not len(missing):
        return rounded, faces, sound, 0.0
    a, b, lost = a[missing], b[missing], lost[missing]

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
    slivers = np.concatenate([np.stack([a, b, third], axis=1), np.stack([a, third, b], axis=1)])
    return (
        np.concatenate([rounded, options[rows, best[:, 0]], options[rows, best[:, 1]]]),
        np.concatenate([faces, slivers.astype(np.int32)]),
        np.concatenate([sound, lost, lost]),
        float(away[rows, best[rows, is_point.astype(np.int64)]].max()),
    )
