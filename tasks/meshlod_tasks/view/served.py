"""What the server may hand out: the files of the format, and nothing else in or beyond their folder."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError
from meshlod.precomputed.files import MESH_FILE_NAME, PACKED_SUFFIX, Files
from meshlod.precomputed.properties import PROPERTIES_FOLDER, SegmentProperties

_REMOTE_SIZE_SECONDS = 5


class ServedFiles:
    def __init__(self, dataset: Dataset, ids: Sequence[int], warn: Callable[[str], None]) -> None:
        self._files = dataset.files
        self._warn = lru_cache(maxsize=None)(warn)  # each warning once
        # A bucket would otherwise be asked twice for every fragment.
        self._remote_size = lru_cache(maxsize=4096)(lambda name, _period: self._files.size(name))
        self._made: dict[str, bytes] = {}
        self._properties_name: str | None = None

        properties = self._usable_properties(dataset)
        self.labels = properties.labels if properties else {}
        if properties and dataset.info.segment_properties and dataset.properties_at:
            files, name = dataset.properties_at
            self._properties_name = name if files is dataset.files else None
        if self._properties_name is None:
            # The side panel lists only what the properties of the mesh folder itself list.
            self._made = {
                "info": replace(dataset.info, segment_properties=PROPERTIES_FOLDER).to_bytes(),
                f"{PROPERTIES_FOLDER}/info": replace(properties or SegmentProperties(), ids=ids).to_bytes(),
            }

    def size(self, name: str) -> int | None:
        """None for what does not exist or is not served."""
        if name in self._made:
            return len(self._made[name])
        if not (name == self._properties_name or MESH_FILE_NAME.fullmatch(name)):
            return None
        if self._files.store.folder is None:
            return self._remote_size(name, time.monotonic() // _REMOTE_SIZE_SECONDS)
        return self._files.size(name) if self._may_serve(self._files, name) else None

    def read(self, name: str, start: int, end: int) -> bytes:
        """For a range within what `size` has told."""
        if name in self._made:
            return self._made[name][start:end]
        return self._files.read_range(name, start, end)

    def _usable_properties(self, dataset: Dataset) -> SegmentProperties | None:
        if dataset.properties_at is None or not self._may_serve(*dataset.properties_at):
            return None
        try:
            return dataset.properties
        except DatasetError as error:
            self._warn(f"Showing no names: {error}")
            return None

    def _may_serve(self, files: Files, name: str) -> bool:
        places = [Path(name)]
        if folder := files.store.folder:
            root = folder.resolve()
            for path in (root / name, root / (name + PACKED_SUFFIX)):
                target = Path(os.path.realpath(path))
                inside = target.is_relative_to(root) and (not path.is_symlink() or os.path.isfile(target))
                places.append(target.relative_to(root) if inside else Path(".."))
        if any(part.startswith(".") for place in places for part in place.parts):
            self._warn(f"Not serving {name}: it is hidden, or a link to no file of this folder")
            return False
        return True
