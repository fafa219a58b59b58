"""The last steps of a build: segment properties, then `info`, then the link from a volume."""

import json
import os
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError, DatasetError, StorageError
from meshlod.precomputed.info import parse_object
from meshlod.precomputed.properties import PROPERTIES_FOLDER, SegmentProperties
from meshlod.storage import Store, open_store
from meshlod_tasks.output.record.ledger import Row
from meshlod_tasks.output.record.recovery import published_rows


@dataclass
class Contents:
    """Totals over segments."""

    segments: int = 0
    bytes: int = 0
    triangles: int = 0
    units: Counter[str] = field(default_factory=Counter)
    bounds: list[float] = field(default_factory=list)

    def add(self, row: Row) -> None:
        self.segments += 1
        self.bytes += row.data_size + row.manifest_size
        self.triangles += row.triangles
        self.units[row.unit] += 1
        old = self.bounds or row.bounds
        self.bounds = [*map(min, old[:3], row.bounds[:3]), *map(max, old[3:], row.bounds[3:])]


def gather_properties(store: Store, given: list[dict[int, Properties]]) -> tuple[bytes, Contents]:
    """The properties file for all that is published. `given` wins over what the sources said."""
    contents, ids = Contents(), []
    labels, descriptions, tags = {}, {}, {}
    numbers: defaultdict[str, dict[int, float]] = defaultdict(dict)
    strings: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for row in published_rows(store):
        contents.add(row)
        ids.append(row.id)
        if row.label:
            labels[row.id] = row.label
        for name, number in row.numbers.items():
            numbers[name][row.id] = number
        for entry in (table[row.id] for table in given if row.id in table):
            if entry.label:
                labels[row.id] = entry.label
            if entry.description:
                descriptions[row.id] = entry.description
            if entry.tags:
                tags[row.id] = entry.tags
            for name, number in entry.numbers.items():
                numbers[name][row.id] = number
            for name, text in entry.strings.items():
                strings[name][row.id] = text
    return SegmentProperties(ids, labels, descriptions, numbers, tags, strings).to_bytes(), contents


def write_properties(store: Store, raw: bytes) -> None:
    if store.read(f"{PROPERTIES_FOLDER}/info") != raw:
        store.write(f"{PROPERTIES_FOLDER}/info", raw)


def viewer_source(store: Store) -> str | None:
    """What to paste into Neuroglancer. The viewer takes s3:// to mean Amazon's own servers."""
    if store.folder:
        return None
    scheme, _, rest = store.url.partition("://")
    if scheme == "s3":
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        if "://" in rest:
            return f"precomputed://{quote(rest, safe='/:[]')}"
        if endpoint:
            return f"precomputed://{re.sub('//.*@', '//', endpoint).rstrip('/')}/{quote(rest)}"
    return f"precomputed://{scheme}://{quote(rest)}"


class VolumeLink:
    """Points a segmentation volume's `info` at the meshes. Made before the build, so that it fails early."""

    def __init__(self, volume: str, destination: Store) -> None:
        self.store = open_store(volume)
        outer, inner = (os.path.realpath(s.url) if s.folder else s.url for s in (self.store, destination))
        if not inner.startswith(f"{outer}/"):
            raise ConfigError(
                f"link_volume: the viewer looks for meshes within the volume, so the output must be a folder "
                f"such as {self.store.path('mesh')}, not {destination.url}"
            )
        self._folder = inner.removeprefix(f"{outer}/")
        try:
            self._read()
        except (DatasetError, StorageError) as error:
            raise ConfigError(f"link_volume: {error}") from None

    def write(self) -> list[str]:
        """Returns a note for each link that was replaced."""
        info = self._read()
        links = {"mesh": self._folder, "segment_properties": f"{self._folder}/{PROPERTIES_FOLDER}"}
        changed = {key: value for key, value in links.items() if info.get(key) != value}
        if changed:
            self.store.write("info", json.dumps({**info, **changed}, indent=2).encode() + b"\n")
        return [
            f"The volume's `{key}` was {info[key]!r}, and is now {value!r}."
            for key, value in changed.items()
            if info.get(key)
        ]

    def _read(self) -> dict[str, Any]:
        path = self.store.path("info")
        if (raw := self.store.read("info")) is None:
            raise DatasetError(f"{path} does not exist")
        try:
            info = parse_object(raw)
        except DatasetError as error:
            raise DatasetError(f"{path}: {error}") from None
        if "scales" not in info or info.get("type") != "segmentation":
            raise DatasetError(f"{path} does not describe a segmentation volume")
        return info
