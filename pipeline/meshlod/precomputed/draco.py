"""One fragment as Draco bytes."""

import DracoPy
import numpy as np

from meshlod.errors import DatasetError, MeshlodError
from meshlod.mesh import Mesh

# The lowest level with Draco's valence coder; the higher ones take twice as long for no fewer bytes.
_COMPRESSION_LEVEL = 7
_INT32_POSITION = (0, 5)  # Draco's numbers for the attribute and the data type


def encode_fragment(points: np.ndarray, faces: np.ndarray) -> bytes:
    """Points are lattice integers. As an integer array they bypass Draco's own quantizer."""
    return DracoPy.encode(
        points.astype(np.uint32), faces.astype(np.uint32), compression_level=_COMPRESSION_LEVEL
    )


def decode_fragment(raw: bytes) -> Mesh:
    """The points keep the type that they were stored with."""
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
