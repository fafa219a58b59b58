"""Read the pieces of some segments by range, and join each segment's into one surface."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError, StorageError
from meshlod.mesh import Mesh
from meshlod.meshes import Meshes
from meshlod.sources.model import Surface
from meshlod.sources.pieces.container import damaged
from meshlod.sources.pieces.frags import decode_frag
from meshlod.sources.pieces.piece_sets import Frame, PieceSet, longest_radius
from meshlod.sources.pieces.rows import container_name, digest_of, pieces_of, segments_of
from meshlod.storage import open_store
from meshlod.storage.extents import Extent, read_extents

_HANDFUL_BYTES, _HANDFUL_TRIANGLES = 2**24, 200_000
_ALONE_TRIANGLES = 20_000


class Handful(NamedTuple):
    """Segments whose pieces have been read."""

    segments: np.ndarray
    """`SEGMENT` rows, counted within `rows`."""
    rows: np.ndarray
    pieces: list[bytes]

    def part(self, start: int, end: int) -> "Handful":
        segments = self.segments[start:end].copy()
        span = slice(int(segments["first"][0]), int(segments["first"][-1] + segments["pieces"][-1]))
        segments["first"] -= span.start
        return Handful(segments, self.rows[span], self.pieces[span])


class PlacedMeshes(NamedTuple):
    meshes: Meshes
    """In nanometres."""
    errors: np.ndarray
    slack: float


def handfuls(source: PieceSet, rows: np.ndarray) -> Iterator[Handful | tuple[int, Exception]]:
    """Small segments together and others alone, or an id and why its pieces cannot be read."""
    segments = segments_of(rows)
    for some in np.split(segments, _cuts(segments["size"], _HANDFUL_BYTES)):
        try:
            read = [_read(source, pieces_of(some, rows))]
        except (InputError, StorageError):
            read = []  # One by one, then, so that a lost container fails only its own segments.
            for at, segment in enumerate(some["id"].tolist()):
                try:
                    read.append(_read(source, pieces_of(some[at : at + 1], rows)))
                except (InputError, StorageError) as error:
                    yield segment, error
        for handful in read:
            triangles = handful.segments["triangles"]
            large = np.flatnonzero(triangles > _ALONE_TRIANGLES)
            edges = np.unique([0, *_cuts(triangles, _HANDFUL_TRIANGLES), *large, *large + 1, len(triangles)])
            yield from map(handful.part, edges[:-1].tolist(), edges[1:].tolist())


def gather_meshes(frame: Frame, handful: Handful, placement: np.ndarray) -> PlacedMeshes:
    """`placement` is the 3x4 affine from the frame's unit to nanometres."""
    from meshlod.geometry.meshing.meshers import gather_many

    sizes, counts = handful.rows["size"].astype(np.int64), handful.segments["pieces"].astype(np.int64)
    meshes, radii = gather_many(b"".join(handful.pieces), sizes, counts, frame.meshing)
    matrix = frame.to_nanometres(placement)
    placed = Mesh(meshes.vertices, meshes.faces).transformed(matrix)
    distinct, which = np.unique(radii, axis=0, return_inverse=True)
    errors = np.array([longest_radius(matrix, row) for row in distinct])[which.reshape(-1)]
    meshes = meshes._replace(vertices=placed.vertices, faces=np.ascontiguousarray(placed.faces))
    return PlacedMeshes(meshes, errors, slack_of(frame, matrix))


def gather_surfaces(
    source: PieceSet, rows: np.ndarray, placement: np.ndarray
) -> Iterator[Surface | tuple[int, Exception]]:
    """Each segment's surface in nanometres, or why there is none."""
    for handful in handfuls(source, rows):
        if not isinstance(handful, Handful):
            yield handful
            continue
        for at, segment in enumerate(handful.segments["id"].tolist()):
            try:
                yield _surface(source, segment, handful.part(at, at + 1), placement)
            except Exception as error:  # Whatever one segment does, the others go on.
                yield segment, error


def measures(frame: Frame, voxels: np.ndarray, placement: np.ndarray) -> dict[str, np.ndarray]:
    """The counts, and the volumes: in cubic microns, or millimetres where a voxel is ten microns or more."""
    (a, b, c), (d, e, f), (g, h, i) = frame.to_nanometres(placement)[:, :3].tolist()
    voxel = math.fabs(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
    name, cube = ("volume_mm3", 1e18) if voxel > 0.999e12 else ("volume_um3", 1e9)
    distinct, which = np.unique(voxels, return_inverse=True)
    volumes = np.array([float(f"{count * voxel / cube:.7g}") for count in distinct.tolist()])
    return {"voxels": voxels.astype(np.float64), name: volumes[which]}


def slack_of(frame: Frame, matrix: np.ndarray) -> float:
    return float((np.sqrt((matrix[:, :3] ** 2).sum(axis=0)) * frame.meshing.spare).min())


def read_rows(source: PieceSet, rows: np.ndarray) -> list[bytes]:
    """Each row's piece. Raises DamagedPieces if one of our own is not as it was written."""
    store, stored = open_store(source.containers), rows[["container", "start", "size"]].tolist()
    names = {name: container_name(name) for name in {row[0] for row in stored}}
    try:
        pieces = list(read_extents(store, (Extent(names[name], at, at + size) for name, at, size in stored)))
    except StorageError:
        for name, start, size in stored if source.frame else ():
            if (entry := store.stat(names[name])) is None or entry.size < start + size:
                raise damaged(store, names[name]) from None
        raise
    if source.frame:
        wrong = np.fromiter(map(digest_of, pieces), np.uint64, len(pieces)) != rows["digest"]
        if wrong.any():
            raise damaged(store, names[stored[wrong.argmax()][0]])
    return pieces


def _read(source: PieceSet, rows: np.ndarray) -> Handful:
    return Handful(segments_of(rows), rows, read_rows(source, rows))


def _cuts(amounts: np.ndarray, most: int) -> np.ndarray:
    """Where to cut a list into runs of about `most`."""
    return np.flatnonzero(np.diff((amounts.cumsum() - amounts) // most)) + 1


def _surface(source: PieceSet, segment: int, one: Handful, placement: np.ndarray) -> Surface:
    if (frame := source.frame) is None:
        mesh = Mesh.concatenate(list(map(_fragment, one.rows, one.pieces)))
        mesh.check()
        return Surface(segment, None, mesh.transformed(placement), source.unit)
    meshes, (error,), slack = gather_meshes(frame, one, placement)
    numbers = {
        name: float(column[0]) for name, column in measures(frame, one.segments["voxels"], placement).items()
    }
    return Surface(
        segment,
        None,
        meshes.mesh(0),
        frame.unit,
        numbers,
        space=frame.space,
        axes=frame.axes,
        error=float(error),
        slack=slack,
    )


def _fragment(row: np.void, data: bytes) -> Mesh:
    try:
        return decode_frag(data, int(row["packing"]))
    except InputError as error:
        raise InputError(f"{container_name(row['container'])}: {error}") from None
