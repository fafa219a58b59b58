"""Checks of decoded fragments: their positions, and their octants against the nodes below."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from meshlod.mesh import Mesh
from meshlod.precomputed.lookup import Node
from meshlod.precomputed.manifest import Manifest
from meshlod.verify.findings import Finding
from meshlod.verify.octree import nodes_of

Sides = dict[tuple[int, int], int]
"""How many triangles reach below and above the octant planes of which axes, as two sets of bits."""

_AXIS_BITS = np.array([1, 2, 4], np.uint8)


def check_positions(mesh: Mesh, points: np.ndarray, bits: int, lod: int, node: Node) -> Iterator[Finding]:
    """`points` are the fragment's vertices as integers."""
    if mesh.vertices.dtype.kind == "f":
        message = "its positions are floats, or went through Draco's quantizer; they must be integers"
        yield Finding("float-positions", message, level=lod, node=node)
    if (beyond := points >> bits).any():
        outside = int(beyond.any(axis=1).sum())
        message = (
            f"vertices outside 0 to {2**bits - 1}: {outside:,}, reaching {points.min()} to {points.max()}"
        )
        yield Finding("position-range", message, level=lod, node=node)


def check_octants(levels: Sequence[Mapping[Node, Sides | None]], manifest: Manifest) -> Iterator[Finding]:
    """Triangles keep to one octant, each such octant has its child, and no other empty node is listed."""
    listed = [set(nodes_of(positions)) for positions in manifest.fragment_positions]
    justified = [set(level) for level in levels]
    for lod in range(1, len(levels)):
        justified[lod].update(nodes_of(manifest.fragment_positions[lod - 1] >> 1))
        for node, sides in levels[lod].items():
            if sides is None:
                justified[lod - 1].update(_children(node, 0, 0))
                continue
            crossing = 0
            for (low, high), count in sides.items():
                crossing += count if low & high else 0
                justified[lod - 1].update(_children(node, low, high))
            if crossing:
                message = f"triangles that cross an octant plane: {crossing:,}"
                yield Finding("crossing-triangles", message, level=lod, node=node)
            # A triangle that lies within a plane is drawn with the lower side.
            drawn = {_children(node, low, high)[0] for low, high in sides if not low & high}
            for child in sorted(drawn - listed[lod - 1]):
                message = f"a coarse patch stays at every zoom: its child {child} is not listed"
                yield Finding("missing-child", message, level=lod, node=node)
    for lod, nodes in enumerate(listed):
        for node in sorted(nodes - justified[lod]):
            message = "is empty, has no children, and its parent has no triangles there"
            yield Finding("needless-node", message, level=lod, node=node)


def sides_of(points: np.ndarray, faces: np.ndarray, bits: int) -> Sides:
    plane = 2 ** (bits - 1)
    codes = (points < plane) @ _AXIS_BITS << 3 | (points > plane) @ _AXIS_BITS
    a, b, c = codes[faces.T]
    return {divmod(code, 8): count for code, count in enumerate(np.bincount(a | b | c).tolist()) if count}


def _children(node: Node, low: int, high: int) -> list[Node]:
    """Those in which a triangle with these sides may be counted, lowest first."""
    choices = []
    for axis, start in enumerate(node):
        below, above = low >> axis & 1, high >> axis & 1
        choices.append([2 * start + half for half in ((0, 1) if below == above else (above,))])
    return [(x, y, z) for x, y, z in product(*choices)]
