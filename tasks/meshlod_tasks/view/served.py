"""What `view` serves and `site` copies: the format's files, and nothing else in or beyond their folder."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache

from meshlod.precomputed.files import MESH_FILE_NAME, PACKED_SUFFIX, Files
from meshlod.precomputed.properties import PROPERTIES_FOLDER
from meshlod.storage import Entry
from meshlod_tasks.view import Warn
from meshlod_tasks.view.datasets import ShownDataset
from meshlod_tasks.view.privacy import may_serve

_REMOTE_SIZE_SECONDS = 5


class StoredFiles(ABC):
    """A folder as the viewer sees it. The files in `made` stand in for stored ones of the same name."""

    def __init__(self, files: Files, made: Mapping[str, bytes], warn: Warn) -> None:
        self.files, self.made, self._warn = files, made, warn
        # A bucket would otherwise be asked twice for every fragment.
        self._remote_size = lru_cache(maxsize=4096)(lambda name, _period: files.size(name))

    @abstractmethod
    def belongs(self, name: str) -> bool:
        """Whether the format has a file of this name."""

    @abstractmethod
    def stored(self) -> Iterator[tuple[str, Entry]]:
        """Each file that is served from the store: the name that the viewer asks for, and its entry."""

    def may_serve(self, name: str) -> bool:
        return may_serve(self.files, name, self._warn)

    def size(self, name: str) -> int | None:
        """None for what does not exist or is not served."""
        if name in self.made:
            return len(self.made[name])
        if not self.belongs(name):
            return None
        if self.files.store.folder is None:
            return self._remote_size(name, time.monotonic() // _REMOTE_SIZE_SECONDS)
        return self.files.size(name) if self.may_serve(name) else None

    def read(self, name: str, start: int, end: int) -> bytes:
        """The bytes `[start, end)`, which must lie within `size`."""
        if name in self.made:
            return self.made[name][start:end]
        return self.files.read_range(name, start, end)


class MeshFiles(StoredFiles):
    def __init__(self, shown: ShownDataset, warn: Warn) -> None:
        dataset, info = shown.dataset, shown.info
        made = {f"{PROPERTIES_FOLDER}/info": shown.side_panel()}
        if info.get("segment_properties") != PROPERTIES_FOLDER:
            made["info"] = json.dumps({**info, "segment_properties": PROPERTIES_FOLDER}).encode()
        super().__init__(dataset.files, made, cache(warn))
        self._dataset = dataset

    def belongs(self, name: str) -> bool:
        return MESH_FILE_NAME.fullmatch(name) is not None

    def stored(self) -> Iterator[tuple[str, Entry]]:
        store = self.files.store
        if self.files.on_web:
            entries = filter(None, map(store.stat, ["info", *self._possible_names()]))
        else:
            entries = filter(None, store.entries(recursive=False))
        for entry in entries:
            name = entry.name.removesuffix(PACKED_SUFFIX)
            if name not in self.made and self.belongs(name) and self.may_serve(name):
                yield name, entry

    def _possible_names(self) -> list[str]:
        ids, sharding = map(int, self._dataset.id_array()), self._dataset.info.sharding
        if sharding:
            return sorted({sharding.file_name(sharding.locate(segment)[0]) for segment in ids})
        return [f"{segment}{suffix}" for segment in ids for suffix in ("", ".index")]
