"""Read and check many small segments at once. One that is not plainly sound is left to `check_segment`."""

from typing import NamedTuple

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError, StorageError
from meshlod.mesh import Mesh
from meshlod.meshes import Meshes
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.manifest import Manifest

MOST_AT_ONCE = 4096
_MOST_BYTES = 1024
_MOST_BITS = 16
_MOST_ASPECT = 3.9


class SoundSegments(NamedTuple):
    """Each is one closed fragment that faces outward. Lengths are in nanometres."""

    places: np.ndarray
    """Among the ids that were asked for."""
    meshes: Meshes
    errors: np.ndarray
    """As declared."""
    steps: np.ndarray
    """(n, 3, 3) in its columns, one step of each lattice along x, y and z."""


class _Fragment(NamedTuple):
    place: int
    manifest: Manifest
    mesh: Mesh


def sound_small_segments(dataset: Dataset, ids: np.ndarray) -> SoundSegments:
    """Of at most `MOST_AT_ONCE` ids. Over a network the requests take the time, so there it finds none."""
    suits = dataset.store.folder and dataset.info.vertex_quantization_bits <= _MOST_BITS
    found = [
        one for place, id in enumerate(ids.tolist() if suits else ()) if (one := _read(dataset, place, id))
    ]
    if not found:
        return SoundSegments(np.empty(0, np.int64), Meshes.of([]), np.empty(0), np.empty((0, 3, 3)))
    places, manifests, meshes = zip(*found, strict=True)
    top, linear = 2**dataset.info.vertex_quantization_bits - 1, dataset.info.matrix[:, :3]
    sizes, origins, offsets, nodes, scales = (
        np.array(column, np.float64)
        for column in zip(
            *(
                (
                    m.chunk_shape,
                    m.grid_origin,
                    m.vertex_offsets[0],
                    m.fragment_positions[0][0],
                    m.lod_scales[0],
                )
                for m in manifests
            ),
            strict=True,
        )
    )
    with np.errstate(all="ignore"):
        sides = sizes * np.linalg.norm(linear, axis=0)
        sound = np.isfinite(sizes + origins + offsets).all(axis=1) & (scales > 0) & np.isfinite(scales)
        sound &= (sides.min(axis=1) > 0) & (sides.max(axis=1) <= _MOST_ASPECT * sides.min(axis=1))
        lattice, owners = _welded(Meshes.of(meshes), top, sound)
        points = (lattice.vertices + nodes[owners] * top) * (sizes / top)[owners] + (origins + offsets)[
            owners
        ]
        world = Mesh(points, lattice.faces).transformed(dataset.info.matrix)
        sound &= _closed_and_outward(world, owners, len(sound))
    kept = _only(world, owners, sound)
    errors = scales[sound] * (np.linalg.norm(linear, 2) * dataset.info.lod_scale_multiplier)
    return SoundSegments(np.array(places)[sound], kept, errors, linear * (sizes / top)[sound, None])


def _read(dataset: Dataset, place: int, segment: int) -> _Fragment | None:
    try:
        if (stored := dataset.layout.find(segment)) is None or stored.spare_bytes:
            return None
        sizes = stored.manifest.fragment_sizes
        if len(sizes) != 1 or len(sizes[0]) != 1 or not 0 < (size := int(sizes[0][0])) <= _MOST_BYTES:
            return None
        mesh = decode_fragment(stored.files.read_range(stored.name, stored.start, stored.start + size))
    except (DatasetError, StorageError):
        return None
    return _Fragment(place, stored.manifest, mesh) if mesh.vertices.dtype.kind != "f" else None


def _welded(meshes: Meshes, top: int, sound: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """One mesh, and the segment of each vertex.

    Those that leave their lattice, or have a triangle that draws nothing, are marked as not `sound`.
    """
    numbers = np.arange(len(sound))
    owners = numbers.repeat(np.diff(meshes.vertex_starts))
    sound[owners[((meshes.vertices < 0) | (meshes.vertices > top)).any(axis=1)]] = False
    x, y, z = meshes.vertices.clip(0, top).astype(np.int64).T
    keys = owners << 3 * _MOST_BITS | x << 2 * _MOST_BITS | y << _MOST_BITS | z
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    faces = merged[meshes.faces + meshes.vertex_starts[:-1].repeat(np.diff(meshes.face_starts))[:, None]]
    a, b, c = faces.T
    lattice, owners = Mesh(meshes.vertices[first], faces[(a != b) & (b != c) & (c != a)]), owners[first]
    a, b, c = lattice.vertices[lattice.faces.T]
    sound[owners[lattice.faces[~np.cross(b - a, c - a).any(axis=1), 0]]] = False
    return lattice, owners


def _closed_and_outward(mesh: Mesh, owners: np.ndarray, count: int) -> np.ndarray:
    starts, ends = mesh.faces.ravel(), mesh.faces[:, [1, 2, 0]].ravel()
    edges, uses = np.unique(
        np.minimum(starts, ends) * len(owners) + np.maximum(starts, ends), return_counts=True
    )
    a, b, c = (mesh.vertices - mesh.vertices[owners.searchsorted(owners)])[mesh.faces.T]
    volumes = np.bincount(owners[mesh.faces[:, 0]], (np.cross(a, b) * c).sum(axis=1), count)
    volumes[owners[edges[uses % 2 == 1] // max(len(owners), 1)]] = 0
    return volumes > 0


def _only(mesh: Mesh, owners: np.ndarray, kept: np.ndarray) -> Meshes:
    face_owners = owners[mesh.faces[:, 0]]
    faces = (mesh.faces - owners.searchsorted(face_owners)[:, None])[kept[face_owners]].astype(np.int32)
    counts = (np.bincount(each, minlength=len(kept))[kept] for each in (owners, face_owners))
    vertex_starts, face_starts = (np.concatenate([[0], each.cumsum()]) for each in counts)
    return Meshes(mesh.vertices[kept[owners]], faces, vertex_starts, face_starts)
