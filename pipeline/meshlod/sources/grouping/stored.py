"""How a volume's values became its published objects, kept so that its slices can show the same ids."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.sources.grouping.components.labelling import ConnectedParts
from meshlod.sources.grouping.model import Members
from meshlod.sources.grouping.pairs import PAIR, StoredPairs, write_pairs
from meshlod.sources.grouping.regrouping import Regrouping
from meshlod.sources.grouping.shelf import TableShelf, described, load_json, save_json
from meshlod.sources.grouping.values import DerivedVolume, MaskVolume, with_values_applied
from meshlod.sources.volumes.options import MESH_DECIDING_KEYS, VolumeOptions
from meshlod.sources.volumes.volume import Box, Volume
from meshlod.storage import Store

DESCRIPTION = "objects.json"


@dataclass(frozen=True, slots=True)
class StoredObjects:
    options: dict[str, Any]
    """The fields of `VolumeOptions` to open the volume with."""
    edge: int
    """Of the blocks in which connected parts were named."""
    grouping: Regrouping
    """Without any choice of ids."""

    @staticmethod
    def load(store: Store) -> "StoredObjects | None":
        """None where each label is its own object."""
        if not (members := load_json(store, DESCRIPTION)):
            return None
        mapping, parents = (
            members[key] and StoredPairs(store.url, *members[key]) for key in ("mapping", "parents")
        )
        grouping = Regrouping(mapping, members["keeps_unmapped"], members["whole"], parents)
        return StoredObjects(members["options"], members["edge"], grouping)

    def save(self, store: Store) -> None:
        grouping = self.grouping
        if not (self.changes_values or grouping.mapping or grouping.parents):
            _forget(store)
            return
        members = {
            "options": self.options,
            "edge": self.edge,
            "mapping": grouping.mapping and described(grouping.mapping),
            "keeps_unmapped": grouping.keeps_unmapped,
            "whole": grouping.whole,
            "parents": grouping.parents and described(grouping.parents),
        }
        save_json(store, DESCRIPTION, members)

    @property
    def changes_values(self) -> bool:
        """Whether the labels are not the stored values, which the viewer's equivalences cannot show."""
        plain = VolumeOptions()
        return any(self.options[key] != getattr(plain, key) for key in MESH_DECIDING_KEYS)

    @property
    def rows(self) -> int:
        """Of the mapping."""
        return self.grouping.mapping.rows if self.grouping.mapping else 0

    @property
    def drops_unmapped(self) -> bool:
        return not self.grouping.keeps_unmapped

    @property
    def parents(self) -> dict[int, int]:
        """Each region's parent. Roots are left out."""
        batches = self.grouping.parents.scan() if self.grouping.parents else ()
        return {region: parent for rows in batches for region, parent in rows.tolist() if parent}

    def labels_of(self, objects: Iterable[int] | None, most: int) -> Members | None:
        """The mapping's rows for these objects, or for all; None if they are more than `most`."""
        wanted = None if objects is None else np.fromiter(objects, np.uint64)
        found, count = [np.empty(0, PAIR)], 0
        for rows in self.grouping.mapping.scan() if self.grouping.mapping else ():
            rows = rows[rows["key"] != 0]
            found.append(rows if wanted is None else rows[np.isin(rows["value"], wanted)])
            if (count := count + len(found[-1])) > most:
                return None
        rows = np.concatenate(found)
        return Members(rows["key"], rows["value"])

    def labelled(self, volume: Volume) -> Volume:
        """The volume whose labels `grouping` speaks of, from one that was opened with `options`."""
        return labelled(volume, VolumeOptions(**self.options), self.edge)

    def volume_of(self, volume: Volume) -> Volume:
        """The same with the published id in each voxel. Of a hierarchy, that is the innermost region."""
        return _ObjectVolume(self.labelled(volume), self.grouping)


def copy_objects(source: Store, target: Store) -> bool:
    """Make `target` describe the objects as `source` does. False if there is nothing to describe."""
    stored, shelf = StoredObjects.load(source), TableShelf(target)
    for table in filter(None, (stored.grouping.mapping, stored.grouping.parents) if stored else ()):
        shelf.keep([table.name])
        if source.read(DESCRIPTION) != target.read(DESCRIPTION) or not target.stat(table.name):
            write_pairs(target, table.name, table.scan())
    stored.save(target) if stored else _forget(target)
    shelf.remove_unused()
    return stored is not None


def labelled(volume: Volume, options: VolumeOptions, edge: int) -> Volume:
    if isinstance(volume, MaskVolume):
        return volume
    if options.masks:
        return MaskVolume(volume, options, 1, None)
    volume = with_values_applied(volume, options)
    return ConnectedParts(volume, edge) if options.components else volume


def _forget(store: Store) -> None:
    store.delete([DESCRIPTION] if store.stat(DESCRIPTION) else [])


class _ObjectVolume(DerivedVolume):
    def __init__(self, source: Volume, grouping: Regrouping) -> None:
        super().__init__(source, grouping.digest)
        self._grouping, self.dtype = grouping, np.dtype(np.uint64)

    def read(self, box: Box, layer: int = 0) -> np.ndarray:
        labels = self._source.read(box, layer)
        voxels = labels.ravel(order="F")
        starts = np.flatnonzero(np.concatenate([[True], voxels[1:] != voxels[:-1]]))
        distinct, places = np.unique(voxels[starts].astype(np.uint64), return_inverse=True)
        objects = self._grouping.objects_of(distinct) * (distinct != 0)
        return np.repeat(objects[places], np.diff(starts, append=len(voxels))).reshape(
            labels.shape, order="F"
        )
