"""The segment properties that a precomputed `info` names."""

import posixpath

from meshlod.annotations.properties import Properties
from meshlod.errors import DatasetError, InputError
from meshlod.parsing.text import unpack
from meshlod.precomputed.properties import SegmentProperties
from meshlod.sources.volumes.metadata import Json, parse_json
from meshlod.storage import Store, open_relative

_MERGED, _ORIGIN = "volume_properties", "merged_from"
"""Where `--link-volume` merges a volume's properties with ours, and its note of their source."""


def properties_in(folder: Store) -> dict[int, Properties]:
    try:
        stored = SegmentProperties.from_bytes(_info(folder))
    except DatasetError as error:
        raise InputError(str(error)) from None
    return {
        id: Properties(
            stored.labels.get(id),
            stored.descriptions.get(id),
            {name: values[id] for name, values in stored.numbers.items() if id in values},
            tuple(stored.tags.get(id, ())),
            {name: values[id] for name, values in stored.strings.items() if id in values},
        )
        for id in stored.ids
    }


def own_properties(volume: Store, info: Json) -> dict[int, Properties]:
    """Not those that `--link-volume` has put there, which would feed one build's figures into the next."""
    if not isinstance(named := info.get("segment_properties"), str) or "\0" in named:
        return {}
    meshes, name = posixpath.split(posixpath.normpath(named))
    folder = open_relative(volume, named)
    if meshes and meshes == info.get("mesh"):
        dataset = open_relative(volume, meshes)
        if name == _MERGED and (data := folder.glance("info")):
            origin = parse_json(data, "info").get(_ORIGIN)
            return properties_in(open_relative(dataset, origin)) if isinstance(origin, str) else {}
        if dataset.glance(".meshlod/record.json") or not dataset.glance("info"):
            return {}
    return properties_in(folder)


def _info(folder: Store) -> bytes:
    if not (data := folder.read("info") or folder.read("info.gz")):
        raise InputError("there is no such file")
    return unpack(data)
