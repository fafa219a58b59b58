"""Small flaws in a file, which cost the triangles that they touch and not the whole file."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.formats.reading import Shape


def tolerable(lost: int, total: int) -> bool:
    """Up to 1% of the triangles may go, and one in any mesh that has more."""
    return lost <= max(1, total // 100) and lost < total


def short_faces(sizes: np.ndarray) -> tuple[str, ...]:
    """A note on the polygons, given by their corner counts, that have no area."""
    count = int(np.count_nonzero(sizes < 3))
    return (f"faces with fewer than three corners are left out: {count:,}",) if count else ()


def check_faces(mesh: Mesh) -> None:
    """`Mesh.check` for a part of a surface, whose NaN vertices are judged once it is whole."""
    Mesh(np.broadcast_to(0, mesh.vertices.shape), mesh.faces).check()


def without_bad_vertices(shape: Shape) -> Shape:
    """Leave out the triangles that have a NaN or infinite corner. Vertices keep their numbers."""
    mesh = shape.geometry
    if not isinstance(mesh, Mesh) or mesh.vertices.dtype.kind != "f" or np.isfinite(mesh.vertices).all():
        return shape
    try:
        check_faces(mesh)
    except InputError:
        return shape  # It fails alone, when its segment is made.
    bad = ~np.isfinite(mesh.vertices).all(axis=1)
    spoiled = bad[mesh.faces].any(axis=1)
    lost, total = int(spoiled.sum()), len(spoiled)

    def refuse() -> NoReturn:
        corners = mesh.faces[np.argmax(spoiled)]
        row = int(corners[np.argmax(bad[corners])])
        raise InputError(
            f"vertex {row} has a NaN or infinite coordinate: {mesh.vertices[row].tolist()}; such vertices "
            f"spoil {lost:,} of the {total:,} triangles, and at most 1% may be left out"
        )

    if not tolerable(lost, total):
        return replace(shape, geometry=refuse, triangles=total)
    faces, vertices = mesh.faces[~spoiled], mesh.vertices.copy()
    vertices[bad] = vertices[faces[0, 0]]
    note = f"vertices with a NaN or infinite coordinate are left out: {bad.sum():,}"
    if lost:
        note += f", and with them {lost:,} triangle{'s' * (lost > 1)} of {total:,}"
    return replace(shape, geometry=Mesh(vertices, faces)).noting(note)
