"""Meshes that a Python program hands over, in place of files."""

import io
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.ids import MAX_ID, identify
from meshlod.storage import open_store
from meshlod.storage.extents import Extent


class ObjectSource(NamedTuple):
    """One mesh from Python. It stands wherever a file's `Source` can."""

    name: str
    """Its key, as text."""
    label: str | None
    size: int
    stamp: str
    """A hash of the arrays. A function has none, so its mesh is made again in each build."""
    make: Callable[[], Any] | None = None
    stored: tuple[str, Extent] | None = None
    """The store's URL and the place where the arrays wait for a worker."""

    @property
    def path(self) -> str:
        return self.name

    @property
    def format(self) -> str:
        return "function" if self.make else "arrays"

    @property
    def unit(self) -> str:
        return "nm"

    def mesh(self) -> Mesh:
        if self.stored:
            url, extent = self.stored
            file = io.BytesIO(open_store(url).read_range(*extent))
            return Mesh(np.load(file, allow_pickle=False), np.load(file, allow_pickle=False))
        assert self.make
        try:
            made = self.make()
        except MemoryError:
            raise
        except Exception as error:  # The user's own code, which may raise anything.
            raise InputError(f"its function raised {type(error).__name__}: {error}") from None
        return as_mesh(made)


def identity_of(key: object) -> tuple[int, str | None]:
    """The id and the label for a key, which is an id or else is treated as a file's name would be."""
    if isinstance(key, str) and key:
        return identify(key)
    try:
        segment = operator.index(key)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"a key must be an integer id or a name, found {key!r:.60}") from None
    if isinstance(key, bool) or not 0 < segment <= MAX_ID:
        raise InputError("an id must be from 1 to 2^64 - 1; the viewer never draws 0")
    return segment, None


def has_arrays(value: object) -> bool:
    return hasattr(value, "vertices") and hasattr(value, "faces")


def as_mesh(value: Any) -> Mesh:
    """From a pair of arrays, or from anything that has `vertices` and `faces`."""
    try:
        vertices, faces = map(np.asarray, (value.vertices, value.faces) if has_arrays(value) else value)
    except (TypeError, ValueError):
        raise InputError(
            f"expected (vertices, faces) or an object with those attributes, found {type(value).__name__}"
        ) from None
    Mesh(vertices, faces).check()
    kind = np.float32 if vertices.dtype.str[1:] == "f4" else np.float64
    return Mesh(np.ascontiguousarray(vertices, kind), np.ascontiguousarray(faces, np.int32))


def mesh_bytes(mesh: Mesh) -> bytes:
    """The form in which `ObjectSource.stored` holds it."""
    file = io.BytesIO()
    for array in (mesh.vertices, mesh.faces):
        np.save(file, array, allow_pickle=False)
    return file.getvalue()
