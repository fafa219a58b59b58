#!/usr/bin/env python3
"""Grow a patch of made-up cortex: neurons, a glial cell and a vessel, as PLY files in nanometres."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meshlod.dataset.export import writer_for
from meshlod.mesh import Mesh

VOXEL_NM = 500.0
UP = np.array([0.0, -1.0, 0.0])  # y points down in the viewer
THINNEST = 1.15  # voxels; anything thinner would break into beads


class Twig(NamedTuple):
    start: np.ndarray
    end: np.ndarray
    radius: float


def grow(
    rng: np.random.Generator,
    start: np.ndarray,
    heading: np.ndarray,
    radius: float,
    steps: int,
    forks: int,
    wander: float = 0.2,
    shoots: float = 0.0,
) -> Iterator[Twig]:
    """A tapering random walk that splits in two at its end, and puts out side shoots on the way."""
    heading = aim = unit(heading)
    for _ in range(steps):
        heading = unit(heading + 0.25 * aim + wander * rng.normal(size=3))
        end = start + 5 * heading
        radius = max(radius * 0.985, THINNEST)
        yield Twig(start, end, radius)
        start = end
        if rng.random() < shoots:
            yield from grow(rng, start, 0.5 * heading + sideways(rng, heading), 0.5 * radius, 6, 1)
    if forks:
        spread = sideways(rng, heading)
        for side in (-0.6, 0.6):
            reach = int(rng.integers(4, 9))
            yield from grow(rng, start, heading + side * spread, 0.78 * radius, reach, forks - 1, wander)


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def sideways(rng: np.random.Generator, heading: np.ndarray) -> np.ndarray:
    """Mostly within the picture's plane."""
    return unit(np.cross(heading, rng.normal(size=3) * (0.4, 0.4, 1)))


def fan(rng: np.random.Generator, first: float, last: float, count: int) -> list[np.ndarray]:
    """Headings between two angles, in degrees clockwise from the right."""
    angles = np.radians(np.linspace(first, last, count))
    return [np.array([np.cos(angle), np.sin(angle), rng.normal(0, 0.35)]) for angle in angles]


def pyramidal(rng: np.random.Generator, soma: np.ndarray, height: int) -> Iterator[Twig]:
    for rise, radius in enumerate((12.0, 11.0, 9.0, 7.0, 5.5)):
        yield Twig(soma + 5 * rise * UP, soma + 5 * (rise + 1) * UP, radius)
    yield from grow(rng, soma + 25 * UP, UP, 4.5, height, 3, wander=0.1, shoots=0.2)
    for heading in fan(rng, 0, 180, 6):
        yield from grow(rng, soma, heading, 3.2, 6, 2)
    yield from grow(rng, soma, -UP, 1.8, 24, 0, wander=0.12)


def stellate(
    rng: np.random.Generator, soma: np.ndarray, size: float, arms: int, reach: int
) -> Iterator[Twig]:
    yield Twig(soma, soma + 3 * UP, size)
    for heading in fan(rng, 15, 375 - 360 / arms, arms):
        yield from grow(rng, soma, heading, size / 3, reach, 2, wander=0.3)


def vessel(rng: np.random.Generator, start: np.ndarray) -> Iterator[Twig]:
    for heading in ([1, -0.12, 0], [-1, 0.1, 0]):
        yield from grow(rng, start, np.array(heading), 10, 56, 2, wander=0.12)


def surface(twigs: list[Twig]) -> Mesh:
    """Sample the distance to the twigs on a grid, and wrap its zero level."""
    ends = np.array([end for twig in twigs for end in twig[:2]])
    margin = max(twig.radius for twig in twigs) + 5
    corner = np.floor(ends.min(axis=0) - margin)
    field = np.full((ends.max(axis=0) + margin - corner).astype(int) + 2, 3, np.float32)
    for start, end, radius in twigs:
        start, along = start - corner, end - start
        low = (np.minimum(start, start + along) - radius - 2).astype(int)
        high = (np.maximum(start, start + along) + radius + 4).astype(int)
        box = tuple(map(slice, low, high))
        offsets = np.moveaxis(np.mgrid[box], 0, -1) - start
        share = np.clip(offsets @ along / (along @ along), 0, 1)
        field[box] = np.minimum(
            field[box], np.linalg.norm(offsets - share[..., None] * along, axis=-1) - radius
        )
    net = surface_net(field)
    return Mesh((net.vertices + corner) * VOXEL_NM, net.faces)


def surface_net(field: np.ndarray) -> Mesh:
    """A quad across each grid edge that changes sign, and a vertex at the mean crossing of each cell."""
    values, inside, steps = field.ravel(), field.ravel() < 0, np.array(field.strides) // field.itemsize
    quads, crossings = [], []
    for axis in range(3):
        ahead, u, v = np.roll(steps, -axis)
        edges = np.flatnonzero(inside[:-ahead] != inside[ahead:])
        points = np.column_stack(np.unravel_index(edges, field.shape)).astype(float)
        points[:, axis] += values[edges] / (values[edges] - values[edges + ahead])
        cells = edges[:, None] - np.array([u + v, v, 0, u])
        quads.append(np.where(inside[edges, None], cells, cells[:, ::-1]))
        crossings.append(np.repeat(points, 4, axis=0))
    _, corners, counts = np.unique(np.concatenate(quads).ravel(), return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(corners, column) for column in np.concatenate(crossings).T])
    return Mesh(sums / counts[:, None], corners.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def cells() -> dict[str, Iterator[Twig]]:
    rng = np.random.default_rng(7)
    return {
        "pyramidal cell, layer 5": pyramidal(rng, np.array([400.0, 400, 100]), 48),
        "pyramidal cell, layer 4": pyramidal(rng, np.array([620.0, 340, 130]), 36),
        "pyramidal cell, layer 3": pyramidal(rng, np.array([190.0, 270, 80]), 24),
        "basket cell": stellate(rng, np.array([170.0, 440, 150]), 10, 8, 7),
        "stellate cell": stellate(rng, np.array([520.0, 170, 50]), 8, 7, 5),
        "astrocyte": stellate(rng, np.array([590.0, 470, 60]), 6, 12, 2),
        "blood vessel": vessel(rng, np.array([400.0, 310, 220])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[1] / "demo" / "sources"
    parser.add_argument("out_dir", nargs="?", type=Path, default=default, help="default: demo/sources")
    folder = parser.parse_args().out_dir
    folder.mkdir(parents=True, exist_ok=True)
    for name, twigs in cells().items():
        path, mesh = folder / f"{name}.ply", surface(list(twigs))
        path.write_bytes(b"".join(writer_for(path.name)(mesh)))
        print(f"{path}: {len(mesh.faces):,} triangles")


if __name__ == "__main__":
    main()
