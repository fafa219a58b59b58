"""SWC skeletons: a line for each node, with its id, type, x, y, z, radius and parent."""

import re

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, plain_text
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.surfacing.curves import lengths
from meshlod.sources.surfacing.skeletons import Skeleton, skeleton_surface, skeleton_triangles

_SOMA = 1
_COLUMNS = 7
_LARGEST = 1e30


def read(file: SourceFile) -> list[Shape]:
    tokens = Tokens(file.data, separators=b",", comment=b"#")
    starts = tokens.line_starts[:-1]
    if len(starts) and tokens.word_at(0)[:1].isalpha():  # The columns' names.
        starts = starts[1:]
    if not len(starts):
        raise NotASurface("it holds no nodes")
    if (short := np.diff(starts, append=len(tokens)) < _COLUMNS).any():
        raise tokens.error(
            "a node needs an id, a type, x, y, z, a radius and a parent", int(starts[short][0])
        )
    values = tokens.floats_at(starts[:, None] + np.arange(1, 6), "a number")
    is_soma, points, notes = values[:, 0] == _SOMA, values[:, 1:4], _header_notes(file.data)
    if (wild := ~(np.abs(points) < _LARGEST).all(axis=1)).any():
        raise tokens.error("a coordinate is not finite", int(starts[wild][0]))
    parents = _parents(tokens, starts, notes)
    radii = _radii(values[:, 4], points, is_soma, file.options.tube_radius, notes)
    skeleton = _one_ball(
        Skeleton(points, radii, parents, is_soma & ((parents < 0) | ~is_soma[parents])), is_soma
    )
    sides, cable = file.options.tube_sides, lengths(points - points[parents])[parents >= 0].sum()
    return [
        Shape(
            lambda: skeleton_surface(skeleton, sides),
            triangles=skeleton_triangles(skeleton, sides),
            numbers={"nodes": len(points), "cable_length": float(cable)},
            notes=tuple(notes),
        )
    ]


def _parents(tokens: Tokens, starts: np.ndarray, notes: list[str]) -> np.ndarray:
    ids, named = tokens.integers_at(starts, "a node's id"), tokens.integers_at(starts + 6, "a parent's id")
    order = np.argsort(ids, kind="stable")
    if (again := order[1:][np.diff(ids[order]) == 0]).size:
        raise tokens.error(f"the id {ids[again[0]]} is used twice", int(starts[again[0]]))
    rows = order[np.searchsorted(ids[order], named).clip(max=len(ids) - 1)]
    parents = np.where((ids[rows] == named) & (named != ids), rows, -1)
    if orphans := np.count_nonzero((ids[rows] != named) & (named > 0)):
        notes.append(f"nodes whose parent is missing begin trees of their own: {orphans:,}")
    ancestors = parents
    for _ in range(len(ids).bit_length()):
        ancestors = np.where(ancestors < 0, -1, ancestors[ancestors])
    if (ancestors >= 0).any():
        raise InputError(f"its nodes form a loop, through the node {ids[ancestors.max()]}")
    return parents


def _radii(
    stored: np.ndarray, points: np.ndarray, is_soma: np.ndarray, given: float | None, notes: list[str]
) -> np.ndarray:
    usable = (stored > 0) & (stored < _LARGEST)
    if given:
        return np.where(usable & is_soma, stored, given)
    if usable.all():
        return stored
    branches = stored[usable & ~is_soma]
    usual = np.median(branches) if len(branches) else lengths(np.ptp(points, axis=0)) / 1000 or 1.0
    notes.append(f"nodes without a radius are given {usual:.3g} (see --tube-radius): {(~usable).sum():,}")
    return np.where(usable, stored, usual)


def _one_ball(skeleton: Skeleton, is_soma: np.ndarray) -> Skeleton:
    """NeuroMorpho spells a ball as its centre and two points on its surface, which are moved onto it."""
    points, radii, parents, balls = skeleton
    outer = np.flatnonzero(is_soma & ~balls)
    if len(outer) != 2 or (centre := parents[outer[0]]) != parents[outer[1]]:
        return skeleton
    if not np.allclose([*lengths(points[outer] - points[centre]), *radii[outer]], radii[centre], rtol=0.05):
        return skeleton
    points = points.copy()
    points[outer] = points[centre]
    return skeleton._replace(points=points)


def _header_notes(data: bytes) -> list[str]:
    """The standard has micrometres and no transform, but some programs leave theirs in a comment."""
    head, notes = decode_text(plain_text(data)[:8192]), []
    for key, usual in (("offset", 0), ("scale", 1)):
        found = re.search(rf"(?im)^#\s*{key}:?((?:[ \t]+[-+]?[0-9]+\.?[0-9]*){{3}})\s*$", head)
        if found and any(float(word) != usual for word in found[1].split()):
            notes.append(
                f"the {key} in its header is not applied (--{key} {','.join(found[1].split())} applies it)"
            )
    if found := re.search(r'(?m)^#.*"units": "((?!1 (?:micro|dimensionless))[^"\n]{1,60})"', head):
        notes.append(f"its header gives the unit {found[1]!r}, which is not applied (see --unit and --scale)")
    return notes
