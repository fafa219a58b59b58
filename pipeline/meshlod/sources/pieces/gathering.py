"""Read the pieces of some segments by range, and join each segment's into one surface."""

import math
import posixpath
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError, StorageError
from meshlod.mesh import Mesh
from meshlod.sources.model import Surface
from meshlod.sources.pieces.container import damaged_block
from meshlod.sources.pieces.extraction import Frame, longest_radius
from meshlod.sources.pieces.frags import decode_frag
from meshlod.sources.pieces.index import row_type
from meshlod.sources.pieces.rows import digest_of
from meshlod.storage import open_store
from meshlod.storage.extents import Extent, read_extents

_HANDFUL_BYTES = 2**24

Piece = tuple[np.void, bytes]
"""A piece's row in the index, and its stored bytes."""


@dataclass(frozen=True, slots=True)
class Bin:
    """What the segments of one bin of an index have in common."""

    path: str
    """The source that the user gave, for messages."""
    containers: str
    """The URL of the store that holds the pieces."""
    index: str
    name: str
    name_width: int
    frame: Frame | None
    """None for `.frags`, which are in nanometres already."""
    stamp: str
    """A hash of `frame`."""


class PieceSource(NamedTuple):
    """One segment that is stored in pieces. It stands wherever a file's `Source` can."""

    bin: Bin
    first: int
    pieces: int
    size: int
    voxels: int
    digest: int

    @property
    def path(self) -> str:
        return self.bin.path

    @property
    def name(self) -> str:
        return posixpath.basename(self.bin.path)

    @property
    def format(self) -> str:
        return "voxels" if self.bin.frame else "frags"

    @property
    def stamp(self) -> str:
        return f"{self.bin.stamp}-{self.digest:x}-{self.voxels:x}"

    @property
    def unit(self) -> str:
        return self.bin.frame.unit if self.bin.frame else "nm"


def gather_surfaces(
    segments: Sequence[tuple[int, PieceSource]], placement: Callable[[str], np.ndarray]
) -> Iterator[Surface | tuple[int, Exception]]:
    """Each id's surface in nanometres, or why there is none. All must come from one source.

    `placement` gives the 3x4 affine to nanometres for a source's default unit.
    """
    for handful in _handfuls(segments):
        try:
            fetched = _fetch([source for _, source in handful])
        except StorageError:
            fetched = []  # One by one, then, so that a lost container fails only its own segments.
        for at, (segment, source) in enumerate(handful):
            try:
                pieces = fetched[at] if fetched else _fetch([source])[0]
                yield _surface(segment, source, pieces, placement(source.unit))
            except Exception as error:  # Whatever one segment does, the others go on.
                yield segment, error


def _handfuls(segments: Sequence[tuple[int, PieceSource]]) -> Iterator[list[tuple[int, PieceSource]]]:
    handful, size = [], 0
    for segment in segments:
        handful.append(segment)
        size += segment[1].size
        if size >= _HANDFUL_BYTES:
            yield handful
            handful, size = [], 0
    if handful:
        yield handful


def _fetch(sources: Sequence[PieceSource]) -> list[list[Piece]]:
    kinds = {source.bin.name_width: row_type(source.bin.name_width) for source in sources}
    spans = [
        Extent(s.bin.name, s.first, s.first + s.pieces * kinds[s.bin.name_width].itemsize) for s in sources
    ]
    raws = read_extents(open_store(sources[0].bin.index), spans)
    tables = [np.frombuffer(raw, kinds[s.bin.name_width]) for s, raw in zip(sources, raws, strict=True)]
    extents = (
        Extent(_container(row), int(row["start"]), int(row["start"]) + int(row["size"]))
        for table in tables
        for row in table
    )
    stored = read_extents(open_store(sources[0].bin.containers), extents)
    return [list(zip(table, islice(stored, len(table)), strict=True)) for table in tables]


def _surface(segment: int, source: PieceSource, pieces: list[Piece], placement: np.ndarray) -> Surface:
    if any(row["id"] != segment for row, _ in pieces):
        raise InputError(f"the index {source.bin.index}/{source.bin.name} is damaged: remove it")
    if (frame := source.bin.frame) is None:
        mesh = Mesh.concatenate([_fragment(row, data) for row, data in pieces])
        mesh.check()
        return Surface(segment, None, mesh.transformed(placement), source.unit)

    from meshlod.geometry.meshing.gather import gather

    for row, data in pieces:
        if digest_of(data) != row["digest"]:
            raise damaged_block(open_store(source.bin.containers), _container(row))
    gathered, matrix = gather([data for _, data in pieces], frame.meshing), frame.to_nanometres(placement)
    return Surface(
        segment,
        None,
        gathered.mesh.transformed(matrix),
        frame.unit,
        {"voxels": source.voxels, **_volume(source.voxels, matrix)},
        space=frame.space,
        axes=frame.axes,
        error=longest_radius(matrix, np.broadcast_to(gathered.error, 3)),
        slack=float((np.sqrt((matrix[:, :3] ** 2).sum(axis=0)) * frame.meshing.spare).min()),
    )


def _fragment(row: np.void, data: bytes) -> Mesh:
    try:
        return decode_frag(data, int(row["packing"]))
    except InputError as error:
        raise InputError(f"{_container(row)}: {error}") from None


def _volume(voxels: int, matrix: np.ndarray) -> dict[str, float]:
    """In cubic microns, or in cubic millimetres where a voxel is ten microns or more."""
    (a, b, c), (d, e, f), (g, h, i) = matrix[:, :3].tolist()
    voxel = math.fabs(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))
    name, cube = ("volume_mm3", 1e18) if voxel > 0.999e12 else ("volume_um3", 1e9)
    return {name: float(f"{voxels * voxel / cube:.7g}")}


def _container(row: np.void) -> str:
    return bytes(row["container"]).decode(errors="surrogateescape")
