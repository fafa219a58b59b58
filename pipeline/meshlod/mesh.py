"""The triangle mesh that every stage passes on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meshlod.errors import InputError


@dataclass(frozen=True, slots=True, eq=False)
class Mesh:
    vertices: np.ndarray
    """(n, 3) positions."""
    faces: np.ndarray
    """(m, 3) indices into `vertices`, anticlockwise seen from outside."""

    @staticmethod
    def concatenate(meshes: Sequence["Mesh"]) -> "Mesh":
        """One mesh that holds them all, unwelded."""
        if len(meshes) == 1:
            return meshes[0]
        faces = np.empty((sum(len(mesh.faces) for mesh in meshes), 3), np.int32)
        row = base = 0
        for mesh in meshes:
            rows = faces[row : row + len(mesh.faces)]
            rows[:] = mesh.faces
            rows += base
            row, base = row + len(mesh.faces), base + len(mesh.vertices)
        return Mesh(np.concatenate([mesh.vertices for mesh in meshes] or [np.empty((0, 3))]), faces)

    def check(self) -> None:
        """Raise InputError unless this is a non-empty mesh of finite points and valid indices."""
        for name, array, kinds in (("vertices", self.vertices, "fiu"), ("faces", self.faces, "iu")):
            if not array.size:
                raise InputError(f"the mesh has no {name}")
            if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in kinds:
                wanted = "numbers" if "f" in kinds else "integers"
                raise InputError(f"{name} must be (n, 3) {wanted}, found {array.shape} {array.dtype}")
        if not np.isfinite(self.vertices).all():
            row = int(np.argmin(np.isfinite(self.vertices).all(axis=1)))
            raise InputError(f"vertex {row} has a NaN or infinite coordinate: {self.vertices[row].tolist()}")
        if self.faces.min() < 0 or self.faces.max() >= len(self.vertices):
            row = int(np.argmax(((self.faces < 0) | (self.faces >= len(self.vertices))).any(axis=1)))
            raise InputError(
                f"triangle {row} has a vertex index out of range: {self.faces[row].tolist()}, "
                f"with {len(self.vertices)} vertices"
            )

    def used_bounds(self) -> list[float]:
        """The least x, y and z of the vertices that some triangle uses, and then the greatest."""
        used = np.zeros(len(self.vertices), bool)
        used[self.faces.reshape(-1)] = True
        axes = (self.vertices if used.all() else self.vertices[used]).T  # Far faster than `axis=0`.
        return [float(axis.min()) for axis in axes] + [float(axis.max()) for axis in axes]

    def transformed(self, matrix: np.ndarray) -> "Mesh":
        """Apply a 3x4 affine. A mirroring one also reverses the winding, so the outside stays outside."""
        if np.array_equal(matrix, np.eye(3, 4)):
            return self
        # Summed by hand: BLAS rounds differently from one machine to the next.
        moved = np.empty(self.vertices.shape, np.float64)
        x, y, z = (self.vertices[:, axis].astype(np.float64) for axis in range(3))
        for axis, (a, b, c, shift) in enumerate(matrix[:3].tolist()):
            moved[:, axis] = a * x + b * y + c * z + shift
        return Mesh(moved, self.faces[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else self.faces)
