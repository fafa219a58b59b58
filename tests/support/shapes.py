"""Small generated surfaces."""

import numpy as np
import trimesh

from meshlod.mesh import Mesh


def sphere(subdivisions=3, radius=1000.0, centre=(0, 0, 0)):
    """20 * 4**subdivisions triangles."""
    ball = trimesh.creation.icosphere(subdivisions, radius)
    return Mesh(np.asarray(ball.vertices) + centre, np.asarray(ball.faces))


def blob(subdivisions=4, seed=0, radius=1000.0, centre=(0, 0, 0)):
    """A closed, bumpy surface with no symmetry."""
    rng = np.random.default_rng(seed)
    ball = sphere(subdivisions, 1.0)
    waves = rng.normal(size=(3, 8)) * np.geomspace(1.5, 14, 8)
    bumps = np.sin(ball.vertices @ waves + rng.uniform(0, 6, 8)) @ np.geomspace(0.15, 0.015, 8)
    return Mesh(ball.vertices * (1 + bumps[:, None]) * radius + centre, ball.faces)


def write_mesh(path, mesh):
    """Save in the format of the file's extension."""
    path.parent.mkdir(parents=True, exist_ok=True)
    trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).export(path)
    return path
