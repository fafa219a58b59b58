"""Read a multi-resolution mesh dataset, whichever tool wrote it."""

import operator
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import numpy as np

from meshlod.dataset.segment_list import SegmentList, batches, rgb_of
from meshlod.dataset.writers import Exported, as_trimesh
from meshlod.errors import ConfigError, DatasetError
from meshlod.mesh import Mesh
from meshlod.precomputed.draco import decode_fragment
from meshlod.precomputed.files import Files
from meshlod.precomputed.info import INFO_TYPE, Info, parse_object
from meshlod.precomputed.lattice import in_world, join_fragments
from meshlod.precomputed.lookup import MOST_INDEXED, ShardedLayout, StoredSegment, UnshardedLayout
from meshlod.precomputed.manifest import Manifest
from meshlod.precomputed.properties import SegmentProperties
from meshlod.storage import open_relative, open_store
from meshlod.units import NANOMETRES, OFFERED

if TYPE_CHECKING:
    from trimesh import Trimesh

T = TypeVar("T")

_REQUESTS_AT_ONCE = 10
_LEGACY_TYPE = "neuroglancer_legacy_mesh"
_LEGACY_NAME = re.compile(r"[0-9]+:0(:.*)?")


class NotFoundError(DatasetError, ConfigError):
    """The dataset, segment or level that was asked for is not there."""


class AmbiguousError(NotFoundError):
    """Several segments have the name that was asked for."""


class Dataset:
    """Made by `open_dataset`. Reads only what is asked for."""

    def __init__(self, files: Files, info: Info, properties_at: tuple[Files, str] | None) -> None:
        self.files, self.store, self.info = files, files.store, info
        self.layout = ShardedLayout(files, info.sharding) if info.sharding else UnshardedLayout(files)
        self.properties_at = properties_at
        """The folder and file of the segment properties, which a volume may keep beside the meshes."""

    def __repr__(self) -> str:
        return f"Dataset({self.store.url!r})"

    def ids(self) -> list[int]:
        """Every segment, ascending."""
        return np.sort(self.id_array()).tolist()

    def id_array(self) -> np.ndarray:
        """Every segment, in the order in which reading them all reads each index once."""
        if self.layout.listable:
            with _naming(self.store.url):
                ids = np.fromiter(self.layout.ids(_raise), np.uint64)
            return ids if self.info.sharding and len(ids) > MOST_INDEXED else np.sort(ids)
        if not len(self.listed.ids):
            raise NotFoundError(
                f"{self.store.url}: we cannot list its files, and no segment properties "
                "list the ids; give a segment id, or the folder or bucket behind this address"
            )
        return self.listed.ids

    def manifest(self, segment: int) -> Manifest:
        return self.stored(segment).manifest

    def mesh(self, segment: int, lod: int = 0) -> Mesh:
        """One level, welded, in nanometres. Level 0 is the finest, and -1 the coarsest."""
        stored = self.stored(segment)
        levels = stored.manifest.levels
        if not -levels <= lod < levels:
            raise NotFoundError(f"segment {segment} has no level {lod}: its coarsest is {levels - 1}")
        lod %= levels
        with _naming(f"{self.store.url}: segment {segment}, level {lod}"):
            fragments = [(node, decode_fragment(raw)) for node, raw in stored.fragments(lod)]
            lattice = join_fragments(fragments, self.info.vertex_quantization_bits)
            return in_world(lattice, self.info, stored.manifest, lod)

    def to_trimesh(self, segment: int | str, lod: int = 0, unit: str = "nm") -> "Trimesh":
        """As `mesh`, by id or by name, with the segment's colour, and its properties as `metadata`."""
        if unit not in OFFERED:
            raise ConfigError(f"unit must be one of {', '.join(OFFERED)}, not {unit!r}")
        key = self.find(segment) if isinstance(segment, str) else operator.index(segment)
        world, values = self.mesh(key, lod), self.properties_of(key)
        mesh = Mesh(world.vertices / NANOMETRES[unit], world.faces)
        shape = as_trimesh(Exported(mesh, values.get("label", str(key)), rgb_of(values.get("color"))))
        shape.metadata.update(values | shape.metadata | {"id": key, "units": unit})
        return shape

    def errors(self, manifest: Manifest) -> list[float]:
        """The error that each level declares, in nanometres along the most stretched direction."""
        return [scale * self._stretch for scale in manifest.lod_scales.tolist()]

    @cached_property
    def listed(self) -> SegmentList:
        """The segment properties, as arrays. Empty if the dataset has none."""
        return read_list(*self.properties_at) if self.properties_at else SegmentList()

    @cached_property
    def properties(self) -> SegmentProperties:
        """The same as dictionaries, which take far more memory."""
        return SegmentProperties.from_bytes(self.listed.raw) if self.listed.raw else SegmentProperties()

    def properties_of(self, segment: int) -> dict[str, Any]:
        """One segment's label, description, tags, numbers and texts, by name; empty if it has none."""
        key = operator.index(segment)
        values = self.listed.among([key] if 0 <= key < 2**64 else []).of(key)
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def find(self, name: str, *, listed: SegmentList | None = None) -> int:
        """The segment that an id in decimal, or else a label or an acronym, stands for."""
        if name.isascii() and name.isdigit() and len(name) <= 20:
            with suppress(NotFoundError):
                self.stored(int(name))
                return int(name)
        listed = listed or self.listed
        matches = listed.named(name)
        if len(matches) == 1:
            return matches[0]
        if matches:
            some = ", ".join(map(str, matches[:5]))
            raise AmbiguousError(f"{len(matches):,} segments are named {name!r}; give an id, such as {some}")
        near = listed.nearest_name(name)
        hint = f"did you mean {near!r}?" if near else "meshlod inspect lists them"
        raise NotFoundError(f"{self.store.url} has no segment {name!r}; {hint}")

    def read_each(self, read: Callable[[int], T], ids: Sequence[int] | np.ndarray) -> Iterator[T]:
        """`map`, with many requests under way at once where each one waits for a network."""
        some = batches(np.asarray(ids, np.uint64))
        if self.store.folder:
            yield from map(read, chain.from_iterable(some))
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for batch in some:
                yield from pool.map(read, batch)

    def stored(self, segment: int) -> StoredSegment:
        segment = operator.index(segment)
        with _naming(f"{self.store.url}: segment {segment}"):
            found = self.layout.find(segment) if 0 <= segment < 2**64 else None
        if found is None:
            raise NotFoundError(f"{self.store.url} has no segment {segment}")
        return found

    @cached_property
    def _stretch(self) -> float:
        return float(np.linalg.norm(self.info.matrix[:, :3], 2)) * self.info.lod_scale_multiplier


def open_dataset(location: str | Path) -> Dataset:
    """Open a mesh folder, or a volume whose `info` names one, on disk, in a bucket or on the web."""
    files = Files(open_store(location))
    members = _read_info(files)
    properties_at = properties_place(files, members)
    if members.get("@type") != INFO_TYPE and "scales" in members:
        if not isinstance(folder := members.get("mesh"), str):
            raise NotFoundError(f"{files.store.url} is a volume whose info names no mesh folder")
        files = Files(open_relative(files.store, folder))
        members = _read_info(files)
        properties_at = properties_place(files, members) or properties_at
    if members.get("@type") == _LEGACY_TYPE:
        _refuse_legacy(files)
    with _naming(files.store.path("info")):
        return Dataset(files, Info.from_json(members), properties_at)


def read_list(files: Files, name: str) -> SegmentList:
    with _naming(files.store.path(name)):
        if (raw := files.read(name)) is None:
            raise DatasetError("info names these segment properties, but the file is missing")
        return SegmentList(raw)


def _read_info(files: Files) -> dict[str, Any]:
    url, folder = files.store.url, files.store.folder
    if folder and not folder.is_dir():
        raise NotFoundError(
            f"{url}: {'not a' if folder.exists() else 'no such'} folder; give the one that holds info"
        )
    with _naming(files.store.path("info")):
        if (raw := files.read("info")) is not None:
            return parse_object(raw)
    names = files.names() if files.listable else set()
    if any(map(_LEGACY_NAME.fullmatch, names)):
        _refuse_legacy(files)
    if any(name.endswith((".shard", ".index")) for name in names):
        raise DatasetError(f"{url} holds mesh files but no info; the build that wrote them has not finished")
    below = sorted(path.parent.name for path in folder.glob("*/info")) if folder else []
    hint = f"; did you mean {files.store.path(below[0])}?" if below else ""
    raise NotFoundError(f"{url} is not a mesh dataset: it has no info file{hint}")


def properties_place(files: Files, members: dict[str, Any]) -> tuple[Files, str] | None:
    """Where the segment properties lie that an `info` with these members names."""
    folder = members.get("segment_properties")
    if not isinstance(folder, str):
        return None
    name = posixpath.normpath(posixpath.join(folder, "info")).lstrip("/")
    return (Files(open_relative(files.store, folder)), "info") if name.startswith("../") else (files, name)


def _refuse_legacy(files: Files) -> NoReturn:
    raise NotFoundError(
        f"{files.store.url} holds single-resolution (legacy) meshes; "
        f"convert them first: meshlod build {files.store.url} --output DEST"
    )


def _raise(error: DatasetError) -> None:
    raise error


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except DatasetError as error:
        raise DatasetError(f"{place}: {error}") from None
