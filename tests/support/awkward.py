"""Shapes that break mesh tools."""

import numpy as np
import trimesh
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from meshlod.mesh import Mesh
from support.shapes import blob, sphere


def _plain(shape):
    return Mesh(np.asarray(shape.vertices), np.asarray(shape.faces))


def moved(mesh, scale=1.0, shift=0.0, turn=None):
    points = mesh.vertices if turn is None else Rotation.from_rotvec(turn).apply(np.array(mesh.vertices))
    return Mesh(points * scale + shift, mesh.faces)


def sheet(side=40, height=0.0):
    x, y = np.mgrid[:side, :side].reshape(2, -1)
    corner = np.flatnonzero((x < side - 1) & (y < side - 1))[:, None]
    faces = np.concatenate([corner + np.array([0, side, side + 1]), corner + np.array([0, side + 1, 1])])
    return Mesh(np.stack([x, y, height * np.sin(x / 5) * np.cos(y / 7)], axis=1) * 10.0, faces)


def rod(length, rings=2, radius=0.5):
    """Closed, along z."""
    profile = [[0, 0], *([radius, z] for z in np.linspace(0, length, rings)), [0, length]]
    return _plain(trimesh.creation.revolve(np.array(profile), sections=6))


def box(extents=(1000, 700, 300)):
    return _plain(trimesh.creation.box(extents))


def thin_torus():
    return _plain(trimesh.creation.torus(1000, 8, major_sections=300, minor_sections=12))


def voxels(seed=0, side=22):
    """The faces of random voxels, unwelded: flat patches, islands, tunnels, and non-manifold edges."""
    solid = np.pad(gaussian_filter(np.random.default_rng(seed).normal(size=(side,) * 3), 1.6) > 0.03, 1)
    quads = []
    for axis in range(3):
        u, v = np.roll(np.eye(3), -axis - 1, axis=0)[:2]
        change = np.diff(solid.astype(int), axis=axis)
        for sign, (first, second) in ((-1, (u, v)), (1, (v, u))):
            start = np.argwhere(change == sign) + np.eye(3)[axis]
            quads.append(start[:, None] + np.array([0 * u, first, first + second, second]))
    points = np.concatenate(quads).reshape(-1, 3) * [32, 32, 40]
    return Mesh(points, np.arange(len(points)).reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def soup(mesh):
    return Mesh(mesh.vertices[mesh.faces].reshape(-1, 3), np.arange(mesh.faces.size).reshape(-1, 3))


def islands():
    centres = np.random.default_rng(1).normal(size=(12, 3)) * 2500
    return Mesh.concatenate([blob(4), *(sphere(1, 6.0, centre) for centre in centres)])


def whiskers():
    turns = np.random.default_rng(2).normal(size=(6, 3))
    return Mesh.concatenate([blob(4), *(moved(rod(4000, 60, 5.0), turn=turn) for turn in turns)])


def tangle(seed=0):
    """Random triangles over few points: crossing, repeated, collapsed, and non-manifold everywhere."""
    rng = np.random.default_rng(seed)
    return Mesh(rng.integers(0, 12, (60, 3)) * 100.0, rng.integers(0, 60, (400, 3)))


def scrambled(mesh):
    """Half of the triangles wound the other way."""
    flip = np.random.default_rng(3).random(len(mesh.faces)) < 0.5
    return Mesh(mesh.vertices, np.where(flip[:, None], mesh.faces[:, ::-1], mesh.faces))


def coarsely_saved(mesh, pitch):
    """As float32 leaves a mesh far from zero: folded flat in places, and collapsed to lines and points."""
    return Mesh(np.rint(mesh.vertices / pitch) * pitch, mesh.faces)


def doubled_disc(corners):
    """A flat, ragged disc with each triangle twice, the second time with its corners in this order."""
    grid = sheet(30)
    disc = grid.faces[np.linalg.norm(grid.vertices[grid.faces[:, 0]] - [140, 140, 0], axis=1) < 130]
    return Mesh(grid.vertices, np.concatenate([disc, disc[:, corners]]))


_CORNERS = np.array([[0.0, 0, 0], [100, 0, 0], [0, 100, 0], [0, 0, 100]])

SHAPES = {
    "blob": lambda: blob(4),
    "soup": lambda: soup(blob(3)),
    "scrambled": lambda: scrambled(blob(4)),
    "voxels": voxels,
    "turned voxels": lambda: moved(voxels(1, 16), turn=[0.3, 0.5, 0.7]),
    "islands": islands,
    "whiskers": whiskers,
    "thin torus": thin_torus,
    "tangle": tangle,
    "coarsely saved whiskers": lambda: coarsely_saved(whiskers(), 64),
    "coarsely saved islands": lambda: coarsely_saved(islands(), 64),
    "two-sided disc": lambda: doubled_disc([0, 2, 1]),
    "repeated disc": lambda: doubled_disc([0, 1, 2]),
    "flat sheet": sheet,
    "wavy sheet": lambda: sheet(height=3),
    "box": box,
    "blob on a huge floor": lambda: Mesh.concatenate([blob(4, radius=10.0), moved(sheet(2), 2000, -1e4)]),
    "needle": lambda: rod(10_000),
    "slanted needle": lambda: moved(rod(10_000, 200), turn=[0.6, 0.7, 0]),
    "hair": lambda: moved(rod(1e8), turn=[0.6, 0.7, 0]),
    "speck far from a blob": lambda: Mesh.concatenate([blob(3), sphere(0, 1e-4, (9000, 0, 0))]),
    "triangle": lambda: Mesh(_CORNERS, np.array([[0, 1, 2]])),
    "two-sided triangle": lambda: Mesh(_CORNERS, np.array([[0, 1, 2], [0, 2, 1]])),
    "line": lambda: Mesh(np.array([[0.0, 0, 0], [1, 1, 1], [3, 3, 3]]), np.array([[0, 1, 2]])),
    "tetrahedron": lambda: Mesh(_CORNERS, np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]])),
    "far away": lambda: moved(blob(3, radius=20.0), shift=[1e11, -3e10, 7e9]),
    "tiny": lambda: moved(blob(3), 1e-12),
    "vast": lambda: moved(blob(3), 1e12),
}
