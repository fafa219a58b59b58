"""One fragment as Draco bytes."""

import struct
from collections.abc import Iterator
from contextlib import suppress

import DracoPy
import numpy as np

from meshlod.errors import DatasetError, MeshlodError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco_header import check_header

# The lowest level with Draco's valence coder; the higher ones take twice as long for no fewer bytes.
_COMPRESSION_LEVEL = 7
_UNUSED_ORIGIN = np.zeros(3, np.float32)  # Without one, DracoPy searches the points for it.
_INT32_POSITION = (0, 5)  # Draco's numbers for the attribute and the data type
# How Draco stores its quantizer's grid: the lowest corner, the side, and the number of bits.
_GRID = np.dtype([("low", "<f4", 3), ("side", "<f4"), ("bits", "u1")])
_GRIDS_TO_TRY = 16


def encode_fragment(points: np.ndarray, faces: np.ndarray) -> bytes:
    """Points are lattice integers. As an integer array they bypass Draco's own quantizer."""
    return DracoPy.encode(
        np.asarray(points, np.uint32),
        np.asarray(faces, np.uint32),
        compression_level=_COMPRESSION_LEVEL,
        quantization_origin=_UNUSED_ORIGIN,
    )


def decode_fragment(raw: bytes) -> Mesh:
    """A fragment of a multi-resolution mesh, with the positions that the viewer draws.

    Where they went through Draco's quantizer, the viewer takes its integers and does not scale them back.
    They are returned as whole floats, so that the type tells how they were stored.
    """
    mesh = decode_mesh(raw)
    if mesh.vertices.dtype.kind != "f" or not len(mesh.vertices):
        return mesh
    # DracoPy cannot skip the scaling, so the grid in the data is swapped for one with steps of 1.
    with np.errstate(all="ignore"):
        for at, low, step, bits in _possible_grids(raw, mesh.vertices):
            unit_grid = struct.pack("<4fB", 0, 0, 0, 2**bits - 1, bits)
            with suppress(DatasetError):
                whole = decode_mesh(raw[:at] + unit_grid + raw[at + _GRID.itemsize :])
                if whole.vertices.shape == mesh.vertices.shape and _on_grid(
                    mesh.vertices, whole.vertices, low, step
                ):
                    return whole
    return mesh


def _possible_grids(raw: bytes, points: np.ndarray) -> Iterator[tuple[int, np.ndarray, float, int]]:
    """Each offset whose bytes spell a grid that the points lie on, with its corner, step and bits.

    The grid follows the positions, whose length only a whole Draco decoder can tell.
    """
    grids = np.ndarray(max(0, len(raw) - _GRID.itemsize + 1), _GRID, raw, strides=(1,))
    places = np.flatnonzero((grids["bits"] >= 1) & (grids["bits"] <= 30) & (grids["side"] > 0))
    low, bits = grids["low"][places].astype(np.float64), grids["bits"][places].astype(np.int64)
    steps = grids["side"][places] / (2.0**bits - 1)
    fitting = np.isfinite(steps)
    for point in (points.min(axis=0), points.max(axis=0), *points[:: max(1, len(points) // 8)]):
        whole = np.rint((point - low) / steps[:, None]).clip(min=0)
        fitting &= _close(point, whole * steps[:, None], low).all(axis=1)
    for row in np.flatnonzero(fitting)[::-1][:_GRIDS_TO_TRY].tolist():
        yield int(places[row]), low[row], float(steps[row]), int(bits[row])


def _on_grid(points: np.ndarray, whole: np.ndarray, low: np.ndarray, step: float) -> bool:
    return bool((whole == np.rint(whole)).all() and _close(points, whole * step, low).all())


def _close(points: np.ndarray, offsets: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Whether `low + offsets` gives the points, to within the rounding of float32."""
    return np.abs(low + offsets - points) <= 2.0**-21 * (np.abs(low) + offsets)


def decode_mesh(raw: bytes) -> Mesh:
    """Any Draco mesh, with the coordinates and the number type that it was given."""
    check_header(raw)
    try:
        decoded = DracoPy.decode(raw)
    except Exception as error:  # DracoPy raises several unrelated types, the bare Exception among them
        raise DatasetError(f"not a readable Draco mesh ({error})") from error
    if not isinstance(decoded, DracoPy.DracoMesh):
        raise DatasetError("a Draco point cloud, not a mesh")
    points, faces = np.asarray(decoded.points), np.asarray(decoded.faces, np.int64).reshape(-1, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        raise DatasetError("a Draco mesh without 3D positions")
    if len(faces) and not 0 <= faces.min() <= faces.max() < len(points):
        raise DatasetError("a Draco mesh whose triangles name points that it lacks")
    # DracoPy hands back signed integers, which other tools store, as floats.
    if any((each["attribute_type"], each["data_type"]) == _INT32_POSITION for each in decoded.attributes):
        points = points.astype(np.int64)
    return Mesh(points, faces)


def self_test() -> None:
    """Some DracoPy builds turn integer positions into floats or zeros, and report nothing."""
    points = np.array([[0, 0, 65535], [0, 1, 0], [65535, 0, 1]])
    found = decode_fragment(encode_fragment(points, np.array([[0, 1, 2]]))).vertices
    if found.dtype.kind == "f" or sorted(found.tolist()) != points.tolist():
        raise MeshlodError("the installed DracoPy does not keep integer positions: upgrade it")
