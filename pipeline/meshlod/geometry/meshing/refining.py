"""Put a decimated surface to the proof, and wherever it fails move a vertex or else undo a collapse.

A *cover* pairs a star with a triangle that its proof depends on. When a triangle changes, it and the stars
that it covers are proved again. At worst this leads back to the triangles that came in, which are within the
error, so it always ends.
"""

from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.halfedges import NONE, Surface, newest_vertex, triangle_at, turn, widen
from meshlod.geometry.meshing.nudging import nudge
from meshlod.geometry.meshing.proof import STACK_ROWS, prove_star, prove_triangle
from meshlod.geometry.meshing.splitting import holder_of, plan_split, split
from meshlod.geometry.meshing.stars import Scaffold, Stars
from meshlod.geometry.vectors import Point

_MOST_COVERS = 256
"""Of one star."""
_MOST_NUDGES = 4
"""Of one vertex."""
_SEARCHED = 24
"""Triangles tried around the end of a walk that found none near enough."""
_WAITING, _SETTLED, _STUCK, _RESTORED = range(4)
_FACES, _STARS, _VERTICES, _COVERS = range(4)


class _Work(NamedTuple):
    faces: np.ndarray
    stars: np.ndarray
    vertices: np.ndarray
    """Stacks of the triangles and stars to prove, and of the vertices to put back as they began."""
    covers: np.ndarray
    """Rows of a star, a triangle, and that triangle's previous row."""
    counts: np.ndarray
    """The rows in use in those four."""
    face_waits: np.ndarray
    last_covers: np.ndarray
    """For each triangle."""
    states: np.ndarray
    first_covers: np.ndarray
    """For each star, where its latest proof starts. Its earlier rows are out of date."""
    nudges: np.ndarray
    """For each vertex, how many more times it may move."""
    pins: np.ndarray
    step: Point


def refine(
    surface: Surface, stars: Stars, scaffold: Scaffold, given: np.ndarray, pins: np.ndarray, step: Point
) -> tuple[np.ndarray, float]:
    """The (c, 2) covers once all is proved, and the bound. `given` are the covers before any collapse."""
    nudges = np.full(len(pins), _MOST_NUDGES, np.uint8)
    work, bound = _Work._make((*_begin(surface.alive, stars.homes), nudges, pins, step)), 0.0
    while True:
        bound = max(bound, _work_through(surface, stars, scaffold, work))
        if work.counts[:_COVERS].any():
            work = work._replace(covers=np.concatenate([work.covers, work.covers]))
        elif (stuck := work.states == _STUCK).any():
            # The search found nothing to undo, so these stars get back the triangles that they came with.
            work.states[stuck] = _RESTORED
            vertices = surface.first_origins.reshape(-1, 4)[given[stuck[given[:, 0]], 1], :3].reshape(-1)
            work, work.counts[_VERTICES] = work._replace(vertices=vertices), len(vertices)
        else:
            return _current_covers(work, given), bound**0.5


@compiled
def _begin(alive: np.ndarray, homes: np.ndarray) -> tuple[np.ndarray, ...]:
    faces, stars, counts = (
        np.empty(len(alive), np.uint32),
        np.empty(len(homes), np.uint32),
        np.zeros(4, np.int64),
    )
    for face in range(len(alive)):
        faces[counts[_FACES]] = face
        counts[_FACES] += alive[face]
    for star in range(len(homes)):
        stars[counts[_STARS]] = star
        counts[_STARS] += homes[star] != NONE
    covers = np.empty((3 * len(homes) // 2 + 2 * _MOST_COVERS, 3), np.uint32)
    by_face = alive.copy(), np.full(len(alive), NONE, np.uint32)
    by_star = np.zeros(len(homes), np.uint8), np.zeros(len(homes), np.uint32)
    return (faces, stars, np.empty(0, np.uint32), covers, counts, *by_face, *by_star)


@compiled
def _work_through(surface: Surface, stars: Stars, scaffold: Scaffold, work: _Work) -> float:
    """Go on until the stacks are empty or the covers are full. Returns the largest squared bound."""
    stack, queue, found = (
        np.empty((STACK_ROWS, 3)),
        np.empty(_SEARCHED, np.uint32),
        np.empty(_MOST_COVERS, np.uint32),
    )
    counts, largest = work.counts, 0.0
    while counts[_COVERS] + _MOST_COVERS <= len(work.covers):
        face = widen(NONE)
        if counts[_VERTICES]:
            culprit = holder_of(surface, work.vertices[counts[_VERTICES] - 1])[0]
            counts[_VERTICES] -= surface.stamps[culprit] == 0
        elif counts[_FACES]:
            counts[_FACES] -= 1
            face = widen(work.faces[counts[_FACES]])
            work.face_waits[face] = False
            culprit = widen(newest_vertex(surface, face))
            if surface.stamps[culprit]:
                anchor = widen(scaffold.anchors[culprit])
                bound = prove_triangle(scaffold, triangle_at(surface, face), anchor, stack)
                if bound <= 1:
                    largest = max(largest, bound)
                    continue
                _wait_for_face(work, face)
        elif counts[_STARS]:
            star = work.stars[counts[_STARS] - 1]
            bound, count = prove_star(surface, stars, star, scaffold.voxel, stack, queue, found)
            if bound <= 1:
                largest = max(largest, bound)
                _settle(work, star, found, count)
                continue
            face = widen(found[count - 1])
            culprit = widen(newest_vertex(surface, face))
            if not surface.stamps[culprit]:
                work.states[star] = _STUCK
                counts[_STARS] -= 1
        else:
            break
        if surface.stamps[culprit]:
            moved = other = widen(NONE)
            if face != NONE:
                moved = other = nudge(surface, face, stack, work.step, work.pins, work.nudges)
            if moved == NONE:
                moved, kept_first, removed_first = plan_split(surface, culprit)
                other = split(surface, moved, kept_first, removed_first)
            for vertex in (moved, other):
                _reopen_fan(surface, work, vertex)
    return largest


@helper
def _settle(work: _Work, star: np.uint32, found: np.ndarray, count: int) -> None:
    start = work.counts[_COVERS]
    work.states[star], work.first_covers[star] = _SETTLED, start
    for row in range(start, start + count):
        face = found[row - start]
        work.covers[row, 0], work.covers[row, 1], work.covers[row, 2] = star, face, work.last_covers[face]
        work.last_covers[face] = row
    work.counts[_COVERS] += count
    work.counts[_STARS] -= 1


@helper
def _wait_for_face(work: _Work, face: int) -> None:
    if not work.face_waits[face]:
        work.faces[work.counts[_FACES]], work.face_waits[face] = face, True
        work.counts[_FACES] += 1


@helper
def _reopen_fan(surface: Surface, work: _Work, vertex: int) -> None:
    """Have the triangles around a vertex proved again, and the stars that they cover."""
    spoke = widen(surface.leaving[vertex])
    while True:
        _wait_for_face(work, widen(spoke >> 2))
        row, work.last_covers[spoke >> 2] = work.last_covers[spoke >> 2], NONE
        while row != NONE:
            star = work.covers[row, 0]
            if work.states[star] == _SETTLED:
                work.stars[work.counts[_STARS]], work.states[star] = star, _WAITING
                work.counts[_STARS] += 1
            row = work.covers[row, 2]
        spoke = turn(surface, spoke)
        if spoke == surface.leaving[vertex]:
            return


@compiled
def _current_covers(work: _Work, given: np.ndarray) -> np.ndarray:
    restored = len(given) if (work.states == _RESTORED).any() else 0
    covers, count = np.empty((work.counts[_COVERS] + restored, 2), np.uint32), 0
    for row in range(work.counts[_COVERS]):
        star = work.covers[row, 0]
        covers[count, 0], covers[count, 1] = star, work.covers[row, 1]
        count += (work.states[star] == _SETTLED) & (row >= work.first_covers[star])
    for row in range(restored):
        covers[count, 0], covers[count, 1] = given[row, 0], given[row, 1]
        count += work.states[given[row, 0]] == _RESTORED
    return covers[:count]
