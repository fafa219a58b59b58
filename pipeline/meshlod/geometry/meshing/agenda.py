"""What is still to be proved about a surface, and which proofs depend on which triangles.

A *cover* pairs a star with a triangle that its proof depends on. When a triangle changes, it and the stars
that it covers are proved again.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.halfedges import NONE, HalfEdges, turn, widen

MOST_COVERS = 256
"""Of one star."""
WAITING, SETTLED, STUCK, RESTORED = range(4)
FACES, STARS, VERTICES, STRAYS, COVERS, TURN = range(6)


class Agenda(NamedTuple):
    faces: np.ndarray
    stars: np.ndarray
    vertices: np.ndarray
    """Stacks of the triangles and stars to prove, and of the vertices to put back as they began."""
    covers: np.ndarray
    """Rows of a star, a triangle, and that triangle's previous row."""
    counts: np.ndarray
    """The rows in use in those and in the stack of strays, and whether it is the TURN of FACES or STARS."""
    face_waits: np.ndarray
    last_covers: np.ndarray
    """For each triangle."""
    states: np.ndarray
    first_covers: np.ndarray
    """For each star, where its latest proof starts. Its earlier rows are out of date."""
    nudges: np.ndarray
    """For each vertex, how many more times it may move."""
    bounds: np.ndarray
    """For each triangle, the largest squared bound that was proved with it."""


def new_agenda(surface: HalfEdges, homes: np.ndarray, most_nudges: int) -> Agenda:
    alive, housed = np.flatnonzero(surface.alive), np.flatnonzero(homes != NONE)
    faces, stars = np.empty(len(surface.alive), np.uint32), housed.astype(np.uint32)
    faces[: len(alive)] = alive
    covers = np.empty((3 * len(stars) // 2 + 2 * MOST_COVERS, 3), np.uint32)
    stacks = faces, stars, np.empty(0, np.uint32), covers, np.array([len(alive), len(stars), 0, 0, 0, FACES])
    by_face = surface.alive.copy(), np.full(len(faces), NONE, np.uint32)
    by_star = np.zeros(len(homes), np.uint8), np.zeros(len(homes), np.uint32)
    nudges = np.full(len(surface.points), most_nudges, np.uint8)
    return Agenda(*stacks, *by_face, *by_star, nudges, np.zeros(len(faces)))


@helper
def settle(work: Agenda, star: int, found: np.ndarray, count: int) -> None:
    start = work.counts[COVERS]
    work.states[star], work.first_covers[star] = SETTLED, start
    for row in range(start, start + count):
        face = found[row - start]
        work.covers[row, 0], work.covers[row, 1], work.covers[row, 2] = star, face, work.last_covers[face]
        work.last_covers[face] = row
    work.counts[COVERS] += count
    work.counts[STARS] -= 1


@helper
def wait_for_face(work: Agenda, face: int) -> None:
    if not work.face_waits[face]:
        work.faces[work.counts[FACES]], work.face_waits[face] = face, True
        work.counts[FACES] += 1


@helper
def reopen_fan(surface: HalfEdges, work: Agenda, vertex: int) -> None:
    """Have the triangles around a vertex proved again, and the stars that they cover."""
    spoke = widen(surface.leaving[vertex])
    while True:
        wait_for_face(work, widen(spoke >> 2))
        row, work.last_covers[spoke >> 2] = work.last_covers[spoke >> 2], NONE
        while row != NONE:
            star = work.covers[row, 0]
            if work.states[star] == SETTLED:
                work.stars[work.counts[STARS]], work.states[star] = star, WAITING
                work.counts[STARS] += 1
            row = work.covers[row, 2]
        spoke = turn(surface, spoke)
        if spoke == surface.leaving[vertex]:
            return


@compiled
def current_covers(work: Agenda, covers: np.ndarray) -> int:
    count = 0
    for row in range(work.counts[COVERS]):
        star = work.covers[row, 0]
        covers[count, 0], covers[count, 1] = star, work.covers[row, 1]
        count += (work.states[star] == SETTLED) & (row >= work.first_covers[star])
    return count
