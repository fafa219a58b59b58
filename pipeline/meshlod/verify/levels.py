"""Decode a level a few fragments at a time, and keep only what the checks need of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import DatasetError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.info import Info
from meshlod.precomputed.lattice import in_world, integer_positions, join_fragments
from meshlod.precomputed.lookup import Node, StoredSegment
from meshlod.verify import fragments, surfaces
from meshlod.verify.findings import Finding
from meshlod.verify.fragments import Sides
from meshlod.verify.octree import nodes_of

BYTES_AT_ONCE = 2**18
"""Of Draco, which holds a triangle in a byte or two."""


class FragmentPlace(NamedTuple):
    node: Node
    start: int
    end: int


class DrawnShare(NamedTuple):
    """What the viewer draws of some fragments, in nanometres."""

    bounds: np.ndarray
    load: Callable[[], Mesh]


@dataclass(slots=True)
class DecodedLevel:
    sides: dict[Node, Sides | None] = field(default_factory=dict)
    """For each node that is not empty; None if its fragment could not be decoded."""
    findings: list[Finding] = field(default_factory=list)
    triangles: int = 0
    open_edges: np.ndarray = field(default_factory=lambda: surfaces.NO_EDGES)
    """(k, 3, 3) on the lattice: the ends of each, and the third corner of its triangle."""
    volume: float = 0.0
    """Signed, in no particular unit. It means something only for a closed surface."""
    shares: list[DrawnShare] = field(default_factory=list)

    @property
    def is_damaged(self) -> bool:
        return None in self.sides.values()

    @property
    def bounds(self) -> np.ndarray:
        """(2, 3) the least and the greatest corner of what is drawn."""
        if len(self.shares) == 1:
            return self.shares[0].bounds
        lows, highs = np.array([share.bounds for share in self.shares]).swapaxes(0, 1)
        return np.array([lows.min(axis=0), highs.max(axis=0)])


def decode_level(stored: StoredSegment, info: Info, lod: int) -> DecodedLevel:
    level, bits, runs = DecodedLevel(), info.vertex_quantization_bits, list(_runs(stored, lod))
    for run in runs:
        decoded = []
        for node, raw in _read(stored, run):
            try:
                decoded.append((node, mesh := decode_fragment(raw)))
            except DatasetError as error:
                level.sides[node] = None
                level.findings.append(Finding("corrupt-fragment", str(error), level=lod, node=node))
                continue
            points = integer_positions(mesh)
            level.findings += fragments.check_positions(mesh, points, bits, lod, node)
            level.sides[node] = fragments.sides_of(points, mesh.faces, bits) if lod else {}
        lattice = join_fragments(decoded, bits)
        level.triangles += len(lattice.faces)
        level.open_edges = surfaces.still_open(
            level.open_edges, lattice.vertices[surfaces.open_edges(lattice)]
        )
        drawn, volume = drawn_part(lattice)
        level.volume += volume
        if len(drawn.faces):
            world = in_world(drawn, info, stored.manifest, lod)
            load = (
                partial(_load, stored, info, lod, run)
                if len(runs) > 1
                else partial(Mesh, world.vertices, world.faces)
            )
            level.shares.append(
                DrawnShare(np.array([world.vertices.min(axis=0), world.vertices.max(axis=0)]), load)
            )
    return level


def _runs(stored: StoredSegment, lod: int) -> Iterator[list[FragmentPlace]]:
    manifest, run = stored.manifest, []
    at = stored.start + sum(manifest.level_sizes[:lod])
    for node, size in zip(
        nodes_of(manifest.fragment_positions[lod]), manifest.fragment_sizes[lod].tolist(), strict=True
    ):
        if size:
            run.append(FragmentPlace(node, at, at := at + size))
            if at - run[0].start >= BYTES_AT_ONCE:
                yield run
                run = []
    if run:
        yield run


def _read(stored: StoredSegment, run: list[FragmentPlace]) -> list[tuple[Node, bytes]]:
    first = run[0].start
    data = stored.files.read_range(stored.name, first, run[-1].end)
    return [(node, data[start - first : end - first]) for node, start, end in run]


def _load(stored: StoredSegment, info: Info, lod: int, run: list[FragmentPlace]) -> Mesh:
    """Not welded, which takes long and changes no distance."""
    top, placed = 2**info.vertex_quantization_bits - 1, []
    for node, raw in _read(stored, run):
        mesh = decode_fragment(raw)
        placed.append(Mesh(integer_positions(mesh) + np.multiply(node, top), mesh.faces))
    return in_world(drawn_part(Mesh.concatenate(placed))[0], info, stored.manifest, lod)


def drawn_part(lattice: Mesh) -> tuple[Mesh, float]:
    """Without the triangles whose corners lie on one line, which cover no pixel. Also gives the volume."""
    a, b, c = lattice.vertices.take(lattice.faces.T, axis=0)
    (x, y, z), (u, v, w) = (b - a).T, (c - a).T
    x, y, z = y * w - z * v, z * u - x * w, x * v - y * u
    volume = float((a[:, 0] * x.astype(float)).sum())
    if (has_area := (x | y | z) != 0).all():
        return lattice, volume
    faces, used = lattice.faces[has_area], np.zeros(len(lattice.vertices), np.bool_)
    used[faces] = True
    return Mesh(lattice.vertices[used], (used.cumsum() - 1)[faces]), volume
