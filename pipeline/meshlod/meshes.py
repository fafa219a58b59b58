"""Many small meshes in shared arrays, so that one call can work on all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meshlod.mesh import Mesh


class Meshes(NamedTuple):
    vertices: np.ndarray
    """(n, 3) float64."""
    faces: np.ndarray
    """(m, 3) int32, counted from the first vertex of their own mesh."""
    vertex_starts: np.ndarray
    """int64: where each mesh begins, and then where the last one ends. So does `face_starts`."""
    face_starts: np.ndarray

    @staticmethod
    def of(meshes: Sequence[Mesh]) -> "Meshes":
        return Meshes(
            np.concatenate([np.empty((0, 3)), *(mesh.vertices for mesh in meshes)], dtype=np.float64),
            np.concatenate([np.empty((0, 3), np.int32), *(mesh.faces for mesh in meshes)], dtype=np.int32),
            np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)], dtype=np.int64),
            np.cumsum([0, *(len(mesh.faces) for mesh in meshes)], dtype=np.int64),
        )

    def mesh(self, index: int) -> Mesh:
        vertices, faces = (slice(*starts[index : index + 2]) for starts in self[2:])
        return Mesh(self.vertices[vertices], self.faces[faces])
