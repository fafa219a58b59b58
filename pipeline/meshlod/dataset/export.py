"""Hand segments on to other tools: as one file, or as a folder with a file for each and a table."""

import colorsys
import csv
import io
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from meshlod.dataset.reader import Dataset
from meshlod.dataset.segment_list import SegmentList, batches, rgb_of
from meshlod.dataset.writers import SCENE_FORMATS, SIGNATURE, WRITERS, Exported
from meshlod.errors import ConfigError, DatasetError
from meshlod.mesh import Mesh
from meshlod.storage import Store, locate, open_store

TABLE_NAME = "segments.csv"

_FIRST_HEADINGS = ("id", "file", "label", "color", "description", "tags")
_MOST_IN_A_SCENE = 50_000
_SIGNED_WITHIN = 512
_NOTICEABLE_ROUNDING = 1e-5  # of the mesh's size: about one step of a 16-bit lattice
_GOLDEN = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio, whose multiples spread evenly.


def format_of(name: str) -> str:
    """The format that a file's extension calls for."""
    if (kind := PurePosixPath(name).suffix.lower()[1:]) not in WRITERS:
        endings = ", ".join(f".{kind}" for kind in WRITERS)
        raise ConfigError(f"{name}: the name must end in one of {endings}; for a folder, add --format")
    return kind


def writer_for(name: str) -> Callable[[Mesh], Iterator[bytes]]:
    """Writes a lone mesh in the format of a file of this name."""
    return lambda mesh: WRITERS[format_of(name)]([Exported(mesh, PurePosixPath(name).stem)])


@dataclass
class Export:
    """Writes some segments at one level, and counts what it wrote. One that is damaged stops no other."""

    dataset: Dataset
    listed: SegmentList
    ids: np.ndarray
    lod: int = 0
    nanometres: float = 1.0
    """In one unit of the written coordinates."""
    counts: Counter[str] = field(default_factory=Counter)
    """`segments`, `vertices`, `triangles` and `bytes`; those `failed`; and those `lacking_level`."""
    first_failure: str = ""
    rounding: float = 0.0
    """The furthest that float32 would move a point, in nanometres, where that could be noticed."""

    def to_file(self, location: str) -> str:
        """Returns the file's full address. It is replaced if it exists."""
        kind = format_of(location)
        if len(self.ids) > (_MOST_IN_A_SCENE if kind in SCENE_FORMATS else 1):
            scene = "" if kind in SCENE_FORMATS else "write a .glb or .obj scene, or "
            raise ConfigError(
                f"one .{kind} file cannot keep {len(self.ids):,} segments apart; "
                f"{scene}give a folder and --format {kind}"
            )
        store, name = locate(location)
        self.counts["bytes"] = store.write(name, WRITERS[kind](self._scene())).size
        return store.path(name)

    def to_folder(self, location: str, kind: str) -> Store:
        """Files are named by id, which is safe on any system and gives a build the same ids."""
        store = open_store(location)
        self._check_folder(store, kind)
        taken = {*_FIRST_HEADINGS, "object"}  # These mean something of their own in a segment table.
        columns = [name for name in self.listed.column_names if name != "color"]
        headings = [f"table_{name}" if name.casefold() in taken else name for name in columns]
        with tempfile.TemporaryFile() as table:
            table.write(_row([*_FIRST_HEADINGS, *headings]))
            for segment, mesh, values in self._each():
                item = Exported(mesh, _name(segment, values), rgb_of(values.get("color")))
                self.counts["bytes"] += store.write(name := f"{segment}.{kind}", WRITERS[kind]([item])).size
                values |= {"tags": ",".join(values.get("tags", ()))}
                cells = (values.get(column, "") for column in (*_FIRST_HEADINGS[2:], *columns))
                table.write(_row([segment, name, *cells]))
            table.seek(0)
            self.counts["bytes"] += store.write(TABLE_NAME, iter(partial(table.read, 2**20), b"")).size
        return store

    def _check_folder(self, store: Store, kind: str) -> None:
        """The folder may be the very one whose files the dataset was built from."""
        if store.folder and store.folder.is_file():
            raise ConfigError(f"{store.url} is a file, but --format writes a folder")
        ours, heading = np.sort(self.ids), ",".join(_FIRST_HEADINGS)
        for name, size, _ in store.entries(recursive=False):
            match = re.fullmatch(rf"(0|[1-9][0-9]{{0,19}})\.{kind}", name, re.IGNORECASE)
            place = ours.searchsorted(np.uint64(min(int(match[1]), 2**64 - 1))) if match else len(ours)
            if name.casefold() == TABLE_NAME or (match and int(match[1]) in ours[place : place + 1].tolist()):
                start = store.read_range(name, 0, min(size, _SIGNED_WITHIN)) if size else b""
                if (SIGNATURE if match else heading).encode() not in start:
                    raise ConfigError(
                        f"the export would replace {store.path(name)}, which meshlod export did not write. "
                        "Move that away, or give another --output."
                    )
            elif name.rpartition(".")[2].lower() in WRITERS:
                self.counts["other_meshes"] += 1

    def _scene(self) -> Iterator[Exported]:
        names: set[str] = set()
        for segment, mesh, values in self._each():
            name = _name(segment, values)
            while name in names:
                name += f" ({segment})"
            names.add(name)
            colour = rgb_of(values.get("color"))
            yield Exported(mesh, name, colour or (_colour_by_id(segment) if len(self.ids) > 1 else None))

    def _each(self) -> Iterator[tuple[int, Mesh, dict[str, Any]]]:
        """Each readable segment, with its properties. One mesh is held at a time."""
        with_values = ((ids, self.listed.among(ids)) for ids in batches(self.ids))
        pairs = (((segment, values.of(segment)) for segment in ids) for ids, values in with_values)
        for segment, values in chain.from_iterable(pairs):
            try:
                mesh = self._mesh(segment)
            except DatasetError as error:
                if len(self.ids) == 1:
                    raise
                self.counts["failed"] += 1
                self.first_failure = self.first_failure or str(error)
                continue
            self.counts.update(segments=1, vertices=len(mesh.vertices), triangles=len(mesh.faces))
            yield segment, mesh, values
        if not self.counts["segments"]:
            raise DatasetError(self.first_failure or f"{self.dataset.store.url} has no segments")

    def _mesh(self, segment: int) -> Mesh:
        lod = self.lod
        if lod not in (0, -1) and len(self.ids) > 1:  # Small segments have fewer levels than large ones.
            levels = self.dataset.manifest(segment).levels
            lod = min(max(lod, -levels), levels - 1)
            self.counts["lacking_level"] += lod != self.lod
        world = self.dataset.mesh(segment, lod)
        if not len(world.faces):
            raise DatasetError(f"{self.dataset.store.url}: level {lod} of segment {segment} has no triangles")
        vertices = world.vertices / self.nanometres
        moved = float(np.abs(vertices.astype(np.float32) - vertices).max())
        if moved > _NOTICEABLE_ROUNDING * np.ptp(vertices, axis=0).max():
            self.rounding = max(self.rounding, moved * self.nanometres)
        return Mesh(vertices, world.faces)


def _name(segment: int, values: dict[str, Any]) -> str:
    label = "".join(char if char.isprintable() else " " for char in str(values.get("label", "")))
    return label.strip() or str(segment)


def _colour_by_id(segment: int) -> tuple[int, ...]:
    hue = segment * _GOLDEN % 2**64 / 2**64
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.7, 1))


def _row(cells: list[Any]) -> bytes:
    """After a tab, which a build passes over, a spreadsheet takes text for no formula."""
    inert = [
        f"\t{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell for cell in cells
    ]
    csv.writer(line := io.StringIO()).writerow(inert)
    return line.getvalue().encode(errors="replace")
