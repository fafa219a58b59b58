"""Put a decimated surface to the proof, and wherever it fails move a vertex or else undo a collapse.

At worst this leads back to the triangles that came in, at their safe points. Those are within the error, so
it always ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshlod.compiled import compiled, helper
from meshlod.geometry.meshing.agenda import (
    COVERS,
    FACES,
    MOST_COVERS,
    RESTORED,
    STARS,
    STRAYS,
    STUCK,
    TURN,
    VERTICES,
    Agenda,
    current_covers,
    new_agenda,
    reopen_fan,
    settle,
    wait_for_face,
)
from meshlod.geometry.meshing.halfedges import NONE, HalfEdges, newest_vertex, triangle_at, widen
from meshlod.geometry.meshing.neighbourhoods import (
    MOST_AT_ONCE,
    PROVED,
    Neighbourhoods,
    describe_stray,
    enqueue,
    find_strays,
)
from meshlod.geometry.meshing.nudging import nudge
from meshlod.geometry.meshing.placing import VertexRules
from meshlod.geometry.meshing.proof import STACK_ROWS, prove_star, prove_triangle
from meshlod.geometry.meshing.scaffold import Scaffold, VoxelFaces
from meshlod.geometry.meshing.splitting import holder_of, undo

_SEARCHED = 24
"""Triangles tried around the end of a walk that found none near enough."""
_MOST_AREA = 2000
"""Of the triangles that are proved together, as their longest edges squared. More could fill the queue."""


class _ProofSpace(NamedTuple):
    stack: np.ndarray
    queue: np.ndarray
    found: np.ndarray
    strays: np.ndarray
    """A stack of the triangles whose proof has just failed, each with the place if there is one."""


def refine(
    surface: HalfEdges, voxels: VoxelFaces, rules: VertexRules, given: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The (c, 2) covers once all is proved, and for each triangle, alive or not, a squared bound.

    `given` finds the covers that held before anything moved, for the stars that are marked.
    """
    work = new_agenda(surface, voxels.stars.homes, rules.nudges)
    space = _ProofSpace(
        np.empty((STACK_ROWS, 3)),
        np.empty(_SEARCHED, np.uint32),
        np.empty(MOST_COVERS, np.uint32),
        np.empty((MOST_AT_ONCE, 2), np.int64),
    )
    restored = []
    while True:
        _work_through(surface, voxels, rules, work, space)
        if work.counts[:COVERS].any():
            work = work._replace(covers=np.concatenate([work.covers, work.covers]))
        elif (stuck := work.states == STUCK).any():
            # The search found nothing to undo, so these stars get back the triangles that they came with.
            work.states[stuck] = RESTORED
            restored.append(given(stuck))
            vertices = surface.first_origins.reshape(-1, 4)[restored[-1][:, 1], :3].reshape(-1)
            work, work.counts[VERTICES] = work._replace(vertices=vertices), len(vertices)
            work.counts[TURN] = FACES
        else:
            covers = np.empty((work.counts[COVERS] + 1, 2), np.uint32)
            covers = covers[: current_covers(work, covers)]
            return np.concatenate([covers, *restored]) if restored else covers, work.bounds


@compiled
def _work_through(
    surface: HalfEdges, voxels: VoxelFaces, rules: VertexRules, work: Agenda, space: _ProofSpace
) -> None:
    """Go on until the stacks are empty or the covers are full."""
    counts, (stack, queue, found, _), (stars, scaffold, near) = work.counts, space, voxels
    while counts[COVERS] + MOST_COVERS <= len(work.covers):
        face = widen(NONE)
        if not counts[counts[TURN]] | counts[VERTICES] | counts[STRAYS]:
            counts[TURN] = FACES + STARS - counts[TURN]  # Taking turns saves proving the same twice.
        if counts[VERTICES]:
            culprit = holder_of(surface, work.vertices[counts[VERTICES] - 1])[0]
            counts[VERTICES] -= surface.stamps[culprit] == 0
        elif counts[STRAYS]:
            counts[STRAYS] -= 1
            face, place = space.strays[counts[STRAYS], 0], space.strays[counts[STRAYS], 1]
            if work.face_waits[face]:  # It has changed since.
                continue
            culprit = widen(newest_vertex(surface, face))
            if len(near.queue):
                describe_stray(near, widen(near.owners[culprit]), place, stack)
            wait_for_face(work, face)
        elif counts[FACES] and counts[TURN] == FACES:
            if len(near.queue):
                _prove_faces(surface, near, work, space.strays)
            else:
                _prove_face(surface, scaffold, work, space)
            continue
        elif counts[STARS]:
            star = widen(work.stars[counts[STARS] - 1])
            bound, count = prove_star(surface, stars, star, stack, queue, found)
            if bound <= 1:
                work.bounds[found[0]] = max(work.bounds[found[0]], bound)
                settle(work, star, found, count)
                continue
            face = widen(found[count - 1])
            culprit = widen(newest_vertex(surface, face))
            if not surface.stamps[culprit]:
                work.states[star] = STUCK
                counts[STARS] -= 1
        else:
            break
        if surface.stamps[culprit]:
            moved = other = widen(NONE)
            if face != NONE:
                moved = other = nudge(surface, face, stack, rules.step, rules.pins, work.nudges)
            if moved == NONE:
                moved, other = undo(surface, culprit)
            for vertex in (moved, other):
                reopen_fan(surface, work, vertex)


@helper
def _prove_face(surface: HalfEdges, scaffold: Scaffold, work: Agenda, space: _ProofSpace) -> None:
    work.counts[FACES] -= 1
    face = widen(work.faces[work.counts[FACES]])
    work.face_waits[face], vertex = False, newest_vertex(surface, face)
    if surface.stamps[vertex]:
        bound = prove_triangle(
            scaffold, triangle_at(surface, face), widen(scaffold.anchors[vertex]), space.stack
        )
        if bound <= 1:
            work.bounds[face] = max(work.bounds[face], bound)
        else:
            space.strays[0, 0], work.counts[STRAYS] = face, 1


@helper
def _prove_faces(surface: HalfEdges, near: Neighbourhoods, work: Agenda, strays: np.ndarray) -> None:
    """Take some triangles of one label from the stack."""
    counts = work.counts
    label = widen(near.owners[surface.origins[4 * work.faces[counts[FACES] - 1]]])
    count, area = label * 0, 0.0
    while counts[FACES] and count < MOST_AT_ONCE and area < _MOST_AREA:
        face = widen(work.faces[counts[FACES] - 1])
        if near.owners[surface.origins[4 * face]] != label:
            break
        counts[FACES] -= 1
        work.face_waits[face] = False
        if surface.stamps[newest_vertex(surface, face)]:
            area += enqueue(near, label, count, triangle_at(surface, face))
            strays[count, 0], work.bounds[face] = face, 1
            count += 1
    find_strays(near, label, count)
    for row in range(count):
        strays[counts[STRAYS], 0], strays[counts[STRAYS], 1] = strays[row, 0], near.strays[row]
        counts[STRAYS] += near.strays[row] != PROVED
