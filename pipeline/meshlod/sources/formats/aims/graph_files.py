"""The meshes and voxels of a graph's nodes, from files that are each read once."""

import posixpath
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.text import readable_head
from meshlod.sources.formats.aims import bck, mesh
from meshlod.sources.formats.aims.arg import BUCKETS, MESHES, VOLUMES, AimsGraph, GraphNode
from meshlod.sources.formats.flaws import without_bad_vertices
from meshlod.sources.formats.names import plain_name, without_compression
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.surfacing.regions import as_labels, group_by
from meshlod.sources.volumes.files.gis_header import gis_array


def volume_pair(path: str) -> list[str]:
    """The header and the data of a GIS volume, which either name stands for. Other files are alone."""
    front, ending = posixpath.splitext(without_compression(path))
    return [f"{front}.dim", f"{front}.ima"] if ending.lower() in (".dim", ".ima") else [path]


class GraphFiles:
    def __init__(self, graph: AimsGraph, file: SourceFile) -> None:
        self._graph, self._file = graph, file
        self._found = {plain_name(name).lower() for name in file.companions}
        self._contents: dict[tuple[str, str], Mapping[int, Any] | None] = {}
        self.missing: list[str] = []
        """The files that were wanted and are not there."""
        self.voxel_size = graph.numbers("voxel_size", 3)
        """In mm: the graph's, or else that of the first bucket that was read."""

    def meshes(self, node: GraphNode) -> list[Shape]:
        return self._parts(node, MESHES, self._read_meshes)

    def voxels(self, node: GraphNode) -> list[np.ndarray]:
        """Arrays of (n, 3) voxel indices, from the node's buckets or else from the graph's volume."""
        return self._parts(node, BUCKETS, self._read_buckets) or self._parts(node, VOLUMES, self._read_volume)

    def _parts(
        self, node: GraphNode, kind: str, read: Callable[[str, bytes], Mapping[int, Any]]
    ) -> list[Any]:
        parts = []
        for name, key in self._graph.references(node, kind):
            if (kind, name) not in self._contents:
                self._contents[kind, name] = self._load(name, kind, read)
            steps = self._contents[kind, name] or {}
            parts += list(steps.values()) if key is None else [steps[key]] if key in steps else []
        return parts

    def _load(
        self, name: str, kind: str, read: Callable[[str, bytes], Mapping[int, Any]]
    ) -> Mapping[int, Any] | None:
        for location in self._graph.locations(name, kind):
            path = volume_pair(location)[-1]
            if plain_name(path).lower() in self._found and (data := self._file.side_file(path)) is not None:
                try:
                    return read(path, data)
                except InputError as error:
                    raise InputError(f"{path}: {error}") from None
        self.missing.append(name)
        return None

    def _read_meshes(self, path: str, data: bytes) -> dict[int, Shape]:
        """By instant."""
        if readable_head(data[:256], 256).lstrip().startswith(b"<"):
            from meshlod.sources.formats import gifti

            sets = gifti.point_sets(data, lambda name: self._beside(path, name))
            steps = [(n if one.instant is None else one.instant, one.shape) for n, one in enumerate(sets)]
        else:
            steps = mesh.parse(data, self._file.options)[0]
        if len(dict(steps)) < len(steps):
            raise InputError("two of its steps have one instant, so their nodes cannot be told apart")
        return {instant: without_bad_vertices(shape) for instant, shape in steps if shape}

    def _read_buckets(self, path: str, data: bytes) -> dict[int, np.ndarray]:
        """By instant."""
        size, steps = bck.parse(data)
        if self.voxel_size is None:
            self.voxel_size = size
        return {instant: voxels.places for instant, voxels in steps if len(voxels.places)}

    def _read_volume(self, path: str, data: bytes) -> dict[int, np.ndarray]:
        """By value. The volume covers only the graph's bounding box."""
        if len(pair := volume_pair(path)) == 1:
            values = _nifti_array(data)
        elif (header := self._file.side_file(pair[0])) is None:
            raise InputError("its .dim file is not beside it")
        else:
            values = gis_array(header, data)
        keys = [key for node in self._graph.nodes for _, key in self._graph.references(node, VOLUMES)]
        labels = as_labels(values.reshape(-1, 1))
        inside = np.flatnonzero(np.isin(labels, [key for key in keys if key is not None]))
        places = np.column_stack(np.unravel_index(inside, values.shape))
        if (corner := self._graph.numbers("boundingbox_min", 3)) is not None:
            places += corner.astype(np.int64)
        return {value: places[rows] for value, rows in group_by(labels[inside])}

    def _beside(self, path: str, name: str) -> bytes | None:
        return self._file.side_file(posixpath.join(posixpath.dirname(path), name))


def _nifti_array(data: bytes) -> np.ndarray:
    """The (x, y, z) values in the order in which AIMS holds them: towards the left, back and bottom."""
    import nibabel

    try:
        image: Any = nibabel.Nifti1Image.from_bytes(data)
        if np.prod(image.shape, dtype=float) > len(data):
            raise ValueError("it is shorter than its header declares")
        values = np.asanyarray(nibabel.as_closest_canonical(image).dataobj)
        return values.reshape(values.shape[:3])[::-1, ::-1, ::-1]
    except Exception as error:  # nibabel lets through whatever its damaged input happens to cause
        raise InputError(f"not a valid NIfTI volume ({type(error).__name__}: {str(error)[:120]})") from None
