"""Keep in sight what rounding to the lattice has made a line or a point, which the viewer does not draw."""

from typing import NamedTuple

import numpy as np

DRAWN, FLAT, COLLAPSED = 0, 1, 2
"""What rounding left of a triangle: an area, three different points on one line, or fewer points."""

_NEIGHBOURS = np.concatenate([np.eye(3, dtype=np.int64), -np.eye(3, dtype=np.int64)])
_ROUNDS = 3


class Rounded(NamedTuple):
    """A surface that crosses no plane, on the lattice. Positions count steps."""

    exact: np.ndarray
    """(n, 3) the points before rounding."""
    points: np.ndarray
    faces: np.ndarray
    shapes: np.ndarray
    """(m,) `DRAWN`, `FLAT` or `COLLAPSED`."""
    regions: np.ndarray
    """(m, 3) the number of the plane below each triangle."""


class Mended(NamedTuple):
    points: np.ndarray
    faces: np.ndarray
    rows: np.ndarray
    """The triangle that each came from."""
    strayed: float
    """How far the new corners lie from the surface."""


def mend_undrawn(surface: Rounded, planes: np.ndarray, step: np.ndarray) -> Mended:
    """Drop collapsed triangles, as Draco would, but keep flat ones, which close the surface.

    Where nothing that is drawn covers the line or point of either kind, two slivers back to back are added:
    one step wide, and closed. Equal points must have one number. `planes` holds each plane's position.
    """
    exact, points, faces, shapes, regions = surface
    kept = (shapes != COLLAPSED).nonzero()[0]
    a, b, lost = _uncovered(surface)
    if not len(lost):
        return Mended(points, faces.take(kept, axis=0), kept, 0.0)

    # The new corners are the neighbours of b that lie nearest to the surface, between the same planes.
    options, rows = points[b, None] + _NEIGHBOURS, np.arange(len(lost))
    away = np.sqrt((((options - exact[b, None]) * step) ** 2).sum(axis=2))
    outside = (options < planes[regions[lost]][:, None]) | (options > planes[regions[lost] + 1][:, None])
    away[outside.any(axis=2)] = np.inf
    is_point, nearest = a == b, away.argmin(axis=1)
    ends = np.where(is_point[:, None], options[rows, nearest], points[a])
    away[~np.cross((ends - points[b])[:, None], _NEIGHBOURS).any(axis=2)] = np.inf
    best, third = away.argmin(axis=1), len(points) + rows
    a = np.where(is_point, third + len(lost), a)
    slivers = np.stack([a, b, third], axis=1).astype(np.int32)
    return Mended(
        np.concatenate([points, options[rows, best], ends]),
        np.concatenate([faces.take(kept, axis=0), slivers, slivers[:, [0, 2, 1]]]),
        np.concatenate([kept, lost, lost]),
        float(away[rows, best].max()),
    )


def _uncovered(surface: Rounded) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends and the row of each distinct line or point that lies on no edge of a drawn triangle."""
    rows = surface.shapes.nonzero()[0]
    corners = surface.faces[rows].astype(np.int64)
    touched = np.zeros(len(surface.points), np.bool_)
    touched[corners] = True
    hits = touched.take(surface.faces)
    near = surface.faces[(hits[:, 0] | hits[:, 1] | hits[:, 2]) & (surface.shapes == DRAWN)].astype(np.int64)
    # An edge is a key of both its ends, and a point is an edge from itself to itself.
    covered = {*_edges(near).ravel().tolist(), *(near << 32 | near).ravel().tolist()}
    lengths = np.abs(surface.points[corners] - surface.points[corners[:, [1, 2, 0]]]).sum(axis=2)
    edges = np.take_along_axis(_edges(corners), lengths.argsort(axis=1, kind="stable"), axis=1)
    waiting = list(zip(rows.tolist(), edges.tolist(), strict=True))
    for _ in range(_ROUNDS):
        before, waiting = waiting, []
        for row, (short, middle, long) in before:
            if long in covered or (short in covered and middle in covered):
                covered.update((short, middle, long))
            else:
                waiting.append((row, (short, middle, long)))
    lines = {long: row for row, (_, _, long) in waiting}
    ends = {end for line in lines if line >> 32 != line & 0xFFFFFFFF for end in divmod(line, 2**32)}
    for end in ends:
        lines.pop(end << 32 | end, None)
    keys = np.fromiter(lines, np.int64, len(lines))
    return keys >> 32, keys & 0xFFFFFFFF, np.fromiter(lines.values(), np.int64, len(lines))


def _edges(corners: np.ndarray) -> np.ndarray:
    after = corners[:, [1, 2, 0]]
    return np.minimum(corners, after) << 32 | np.maximum(corners, after)
