"""Decode and measure a pyramid with none of the code that built it."""

from typing import NamedTuple

import DracoPy
import numpy as np
import trimesh
from scipy.spatial import cKDTree

from meshlod.mesh import Mesh


class Level(NamedTuple):
    lattice: Mesh
    """Integers, counted from the grid's origin."""
    world: Mesh
    """Only the triangles that have an area, since the viewer draws no others."""
    step: np.ndarray
    scale: float
    fragments: dict
    """Node -> its corners, (triangles, 3, 3), within the node."""
    listed: list


def decode(pyramid, bits=16):
    manifest, top, at, levels = pyramid.manifest, 2**bits - 1, 0, []
    for lod, (nodes, sizes) in enumerate(
        zip(manifest.fragment_positions, manifest.fragment_sizes, strict=True)
    ):
        listed, fragments = [tuple(node) for node in nodes.tolist()], {}
        for node, size in zip(listed, sizes.tolist(), strict=True):
            if size:
                stored = DracoPy.decode(pyramid.data[at : at + size])
                assert stored.points.dtype.kind in "iu"
                fragments[node] = stored.points.astype(np.int64)[np.reshape(stored.faces, (-1, 3))]
            at += size
        assert fragments, f"level {lod} is empty"
        corners = np.concatenate([local + np.array(node) * top for node, local in fragments.items()])
        points, faces = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
        step = manifest.chunk_shape.astype(float) * 2**lod / top
        world = manifest.grid_origin.astype(float) + manifest.vertex_offsets[lod] + points * step
        faces = faces.reshape(-1, 3)
        scale = float(manifest.lod_scales[lod])
        a, b, c = points[faces.T]
        drawn = faces[np.cross(b - a, c - a).any(axis=1)]
        assert len(drawn), f"level {lod} draws nothing"
        levels.append(Level(Mesh(points, faces), Mesh(world, drawn), step, scale, fragments, listed))
    assert at == len(pyramid.data)
    return levels


def assert_viewer_rules(levels, bits=16):
    half = 2 ** (bits - 1)
    assert levels[0].scale > 0
    for lod, level in enumerate(levels):
        keys = [sum((node[i % 3] >> i // 3 & 1) << i for i in range(63)) for node in level.listed]
        assert keys == sorted(set(keys))
        assert all(local.min() >= 0 and local.max() < 2**bits for local in level.fragments.values())
        needed = set(level.fragments)
        if lod:
            assert level.scale >= levels[lod - 1].scale
            needed |= {(x // 2, y // 2, z // 2) for x, y, z in levels[lod - 1].listed}
        for node, local in levels[lod + 1].fragments.items() if lod + 1 < len(levels) else ():
            above = (local > half).any(axis=1)
            assert not (above & (local < half).any(axis=1)).any(), "a triangle crosses an octant plane"
            needed |= set(map(tuple, (2 * np.array(node) + np.unique(above, axis=0)).tolist()))
        assert set(level.listed) == needed


def open_edges(mesh):
    """(n, 2, 3): the edges that an odd number of triangles use, once equal points are one."""
    points, merged = np.unique(mesh.vertices, axis=0, return_inverse=True)
    edges = np.sort(merged.reshape(-1)[mesh.faces][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    edges, uses = np.unique(edges[edges[:, 0] != edges[:, 1]], axis=0, return_counts=True)
    return points[edges[uses % 2 == 1]]


def area(mesh):
    return trimesh.triangles.area(mesh.vertices[mesh.faces].astype(float)).sum()


def volume(mesh):
    return np.linalg.det((mesh.vertices - mesh.vertices.mean(axis=0))[mesh.faces]).sum() / 6


def hausdorff(a, b, above=0.0):
    """Two-sided, from corners, centres and random points. Exact if the result is more than `above`."""
    centre = a.vertices[a.faces[0, 0]]
    a, b = ((mesh.vertices.astype(float) - centre)[mesh.faces] for mesh in (a, b))
    return max(_farthest(_probes(a), b, above), _farthest(_probes(b), a, above))


def _probes(corners):
    rng = np.random.default_rng(0)
    inside = np.einsum("nc,ncx->nx", rng.dirichlet([1, 1, 1], 3000), rng.choice(corners, 3000))
    return np.concatenate([np.unique(corners.reshape(-1, 3), axis=0), corners.mean(axis=1), inside])


def _farthest(points, corners, above):
    """The triangles with the nearest centres bound each distance; a search of all settles the large ones."""
    near = cKDTree(corners.mean(axis=1)).query(points, k=[1, 2, 3])[1] % len(corners)
    bounds = _distances(points[:, None], corners[near]).min(axis=1)
    low, high, order, farthest = (
        corners.min(axis=1).T.copy(),
        corners.max(axis=1).T.copy(),
        np.argsort(-bounds),
        0.0,
    )
    for rows in np.array_split(order, len(order) // 100 + 1):
        reach = max(farthest, above)
        if bounds[rows[0]] <= reach:
            return max(farthest, bounds[rows[0]])
        batch = points[rows, :, None]
        row, triangle = ((batch >= low - reach) & (batch <= high + reach)).all(axis=1).nonzero()
        np.minimum.at(bounds, rows[row], _distances(points[rows[row]], corners[triangle]))
        for row in rows[np.argsort(-bounds[rows])]:
            found = (
                _distances(points[row], corners).min() if bounds[row] > max(farthest, above) else bounds[row]
            )
            farthest = max(farthest, found)
    return farthest


def _distances(points, corners):
    edges, offsets = np.roll(corners, -1, axis=-2) - corners, points[..., None, :] - corners
    along = np.clip((offsets * edges).sum(axis=-1) / np.maximum((edges**2).sum(axis=-1), 1e-300), 0, 1)
    to_edges = np.linalg.norm(offsets - along[..., None] * edges, axis=-1).min(axis=-1)
    normal = np.cross(edges[..., 0, :], edges[..., 1, :])
    inside = ((np.cross(edges, offsets) * normal[..., None, :]).sum(axis=-1) > 0).all(axis=-1)
    height = abs((offsets[..., 0, :] * normal).sum(axis=-1)) / np.maximum(
        np.linalg.norm(normal, axis=-1), 1e-300
    )
    return np.where(inside, height, to_edges)
