"""A dataset as the viewer shows it: with the volume that names it, and the list for the side panel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from meshlod.dataset.reader import Dataset, open_dataset, properties_place, read_list
from meshlod.dataset.segment_list import SegmentList
from meshlod.errors import DatasetError
from meshlod.precomputed.columns import contains
from meshlod.precomputed.files import Files
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.property_writer import property_chunks
from meshlod.storage import Store, open_store
from meshlod_tasks.view import Warn
from meshlod_tasks.view.privacy import may_serve
from meshlod_tasks.view.slices.precomputed import linked_volume

MOST_COMPARED = 20_000
"""How many segments are few enough to read the index and manifest of each."""


@dataclass(eq=False)
class ShownDataset:
    given: Store
    """DEST as the user gave it, which is the mesh folder or a volume that names it."""
    dataset: Dataset
    info: dict[str, Any]
    """The mesh folder's `info`."""
    linked: tuple[Store, dict[str, Any]] | None
    """The volume whose `info` names these meshes, and that `info`."""
    bounds: Sequence[float]
    """The least and the greatest x, y and z, if a build has just told them."""
    listed: SegmentList = field(default_factory=SegmentList)
    """The names and other properties that are shown."""
    promised: np.ndarray | None = None
    """The ids that the mesh folder itself lists."""
    damage: str | None = None
    """Why some segment properties could not be read."""
    named: list[int] = field(default_factory=list)
    """The ids that were asked for, which are all we know where there are neither properties nor a listing."""

    @staticmethod
    def open(location: str, warn: Warn, bounds: Sequence[float] = ()) -> "ShownDataset":
        dataset, given = open_dataset(location), open_store(location)
        info, linked = parse_object(dataset.files.read("info") or b""), linked_volume(given, dataset.store)
        shown = ShownDataset(given, dataset, info, linked, bounds)
        own = dataset.properties_at
        if shown._read_list(own, warn) and info.get("segment_properties"):
            shown.promised = shown.listed.ids
        # A volume's file holds its own names merged with those of the meshes, if it is not the same file.
        of_volume = linked and properties_place(Files(linked[0]), linked[1])
        if of_volume and _path(of_volume) != (own and _path(own)):
            shown._read_list(of_volume, warn)
        return shown

    @cached_property
    def ids(self) -> np.ndarray:
        """The list stands in for the indexes where those would take many requests to read."""
        if self.promised is not None and (len(self.bounds) or len(self.promised) > MOST_COMPARED):
            return self.promised
        if self.named and not (self.dataset.layout.listable or len(self.listed.ids)):
            return np.unique(np.array(self.named, np.uint64))
        return np.sort(self.dataset.id_array())

    @cached_property
    def ancestors(self) -> dict[int, list[int]]:
        """For each region that is meshed as a part of others, those others, the outermost first."""
        ids, paths = self.listed.texts("part_of")
        return {
            segment: [int(part) for part in re.findall("[0-9]{1,20}", path) if int(part) < 2**64]
            for segment, path in zip(ids.tolist(), paths, strict=True)
        }

    def find(self, name: str) -> int:
        return self.dataset.find(name, listed=self.listed)

    def side_panel(self) -> bytes:
        """The segment properties' file. It should list every mesh, which a volume's own file need not do."""
        listed = self.listed
        if listed.raw and (listed.ids is self.promised or contains(listed.ids, self.ids).all()):
            return listed.raw
        return b"".join(property_chunks(self.ids, listed.columns))

    def _read_list(self, place: tuple[Files, str] | None, warn: Warn) -> bool:
        if place is None:
            return False
        try:
            if not may_serve(*place, warn):
                raise DatasetError(f"{_path(place)} may not be served")
            self.listed = read_list(*place)
            return True
        except DatasetError as error:
            self.damage = str(error)
            warn(f"Showing no names from {error}")
            return False


def _path(place: tuple[Files, str]) -> str:
    return place[0].store.path(place[1])
