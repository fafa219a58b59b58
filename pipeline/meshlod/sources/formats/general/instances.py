"""The meshes of a scene, each with the name and the matrix of the node that places it."""

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.formats.reading import NotASurface, Shape
from meshlod.sources.formats.steps import object_shapes, unsplit_note
from meshlod.sources.options import ReadOptions

MAX_TRIANGLES = 200_000_000
"""After instancing, by which a small file can ask for any number."""


class Instances:
    def __init__(self) -> None:
        self._placed: list[tuple[str, Mesh, np.ndarray]] = []
        self._triangles = 0

    def add(self, name: str, mesh: Mesh, matrix: np.ndarray) -> None:
        """`matrix` is (3, 4). Meshes of one name are one object."""
        self._triangles += max(len(mesh.faces), len(mesh.vertices) // 3)
        if self._triangles > MAX_TRIANGLES:
            raise InputError(f"its scene has more than the limit of {MAX_TRIANGLES:,} triangles")
        if len(mesh.faces):
            self._placed.append((name, mesh, matrix))

    def shapes(self, options: ReadOptions, notes: tuple[str, ...]) -> list[Shape]:
        """One for the whole scene, or one for each object if the options split it."""
        if not self._placed:
            raise NotASurface("the mesh has no faces")
        groups: dict[str, list[Mesh]] = {}
        for name, mesh, matrix in self._placed:
            groups.setdefault(name if options.split_objects else "", []).append(mesh.transformed(matrix))
        if options.split_objects:
            objects = {name: Mesh.concatenate(meshes) for name, meshes in groups.items()}
            return object_shapes(objects, options, notes)
        notes += unsplit_note(len({name for name, _, _ in self._placed}))
        return [Shape(Mesh.concatenate(groups[""]), notes=notes)]
