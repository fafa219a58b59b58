"""All that a scene takes from the build record. Other tools' datasets, and many copies, have none."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import TypeVar

from meshlod.config.settings import Settings
from meshlod.errors import MeshlodError, StorageError
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.storage import Store, normalize, open_store
from meshlod_tasks.output.record import OBJECTS, PIECES, pieces_folder
from meshlod_tasks.output.record.layout import Record
from meshlod_tasks.view import Warn
from meshlod_tasks.view.slices.reading import HowToRead

T = TypeVar("T")


class Recorded:
    """It knows a volume by its base name, so that either may have moved."""

    def __init__(self, store: Store, warn: Warn) -> None:
        self._store, self._warn = store, warn

    @cached_property
    def _record(self) -> Record | None:
        return self._read(lambda: Record.load(self._store))

    @cached_property
    def settings(self) -> Settings | None:
        record = self._record
        return self._read(lambda: Settings.from_json(record.settings)) if record else None

    def objects(self, location: str, namesakes: int = 0) -> StoredObjects | None:
        """How the volume's values became objects. None where each label is one, or it was no source.

        `namesakes` counts the sources before it that have the same base name.
        """
        if self.settings is None:
            return None
        return self._objects_in(pieces_folder(normalize(location)) + "-" * namesakes)

    def was_source(self, location: str) -> bool:
        if self._record is None or self.settings is None:
            return False
        folder = pieces_folder(normalize(location))
        if self._record.volumes:
            return folder in self._record.volumes or bool(self._objects_in(folder))
        # Earlier records name no volumes.
        return bool(self._read(lambda: list(islice(self._store.entries(f"{PIECES}/{folder}"), 1))))

    def regroups(self) -> bool:
        """Whether the objects were made of something else than a volume's own labels."""
        folder = next(iter(self._record.volumes), None) if self._record else None
        objects = self._objects_in(folder) if folder else None
        return bool(objects and (objects.rows or objects.changes_values))

    def how_built(self, objects: StoredObjects | None) -> HowToRead:
        """A volume of plain labels is shown whole and at every scale, whichever part of it was meshed."""
        assert self.settings
        built, reading = self.settings.volume, self.settings.reading
        options = VolumeOptions(
            voxel_size=built.voxel_size, frame=built.frame, force_labels=built.force_labels
        )
        if objects:
            options = replace(options, **{"mip": built.mip, "box": built.box, **objects.options})
        elif built.voxel_size or built.masks:
            options = replace(options, mip=built.mip, masks=built.masks, threshold=built.threshold)
        return HowToRead(options, self.settings.placement.unit, reading.space, reading.referential)

    def _objects_in(self, folder: str) -> StoredObjects | None:
        store = open_store(self._store.path(f"{PIECES}/{folder}/{OBJECTS}"))
        return self._read(lambda: StoredObjects.load(store))

    def _read(self, load: Callable[[], T]) -> T | None:
        try:
            return load()
        except MeshlodError as error:
            # A web server may well refuse a hidden folder, and lists none.
            if self._store.folder or not isinstance(error, StorageError):
                self._warn(f"Doing without the build record: {error}")
            return None
