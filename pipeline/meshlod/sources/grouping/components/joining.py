"""The pass before meshing that tells which of the blocks' parts are one. It gives a mapping."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.geometry.meshing.options import HALO
from meshlod.parsing.fetch import for_each
from meshlod.sources.grouping.components.labelling import ConnectedParts, Seams, least_linked
from meshlod.sources.grouping.model import Spread
from meshlod.sources.grouping.pairs import PAIR, StoredPairs, as_pairs, write_pairs
from meshlod.sources.grouping.shelf import SEAMS, Shelved, TableShelf, fingerprint
from meshlod.sources.grouping.sorting import sorted_pairs
from meshlod.sources.volumes.cells import box_at, places_in
from meshlod.sources.volumes.scheduling import group_blocks
from meshlod.sources.volumes.volume import Box, Triple, Volume, triple
from meshlod.storage import open_store

MOST_DESCRIBED = 100_000
"""Beyond this many parts, the label that each came from is not kept."""
_BLOCKS_A_TASK = 8
_FILES_AT_ONCE = 200


class _SeamFile(NamedTuple):
    place: Triple
    name: str
    """A hash of the stamps of all voxels that the block reads."""
    stamped: bool


class Joined(NamedTuple):
    mapping: StoredPairs
    """From each name of a part to its least, which is the number of the whole part's first voxel."""
    sources: StoredPairs
    """The source's label for each part. Empty if all have one label, or if the parts are too many."""


_Join = Callable[[str, Sequence[str], str], StoredPairs | list[str]]


def join_parts(volume: ConnectedParts, shelf: TableShelf, spread: Spread) -> Joined:
    files = _seam_files(volume)
    names, store = [file.name for file in files], shelf.store
    shelf.keep(names)
    unseen = {file.name for file in files if not file.stamped}
    origin = None if unseen else names

    def make(join: _Join, name: str) -> Shelved:
        due = unseen | set(names).difference(entry.name for entry in store.entries(SEAMS))
        unseen.clear()
        for _ in range(2):
            _survey(volume, [file for file in files if file.name in due], store.url, spread)
            (result,) = spread("joining", [partial(join, store.url, names, name)])
            if isinstance(result, StoredPairs):
                return Shelved(result)
            due = set(result)
        raise InputError(f"{store.path(min(due))} is damaged as soon as it is written")

    mapping = shelf.table("parts", origin, partial(make, _join)).pairs
    return Joined(mapping, shelf.table("sources", origin, partial(make, partial(_sources, mapping))).pairs)


def _seam_files(volume: ConnectedParts) -> list[_SeamFile]:
    cell, filled, unstamped = (volume.edge,) * 3, set[Triple](), set[Triple]()
    stamps: defaultdict[Triple, int] = defaultdict(int)
    for box, stamp in volume.stored():
        box = Box(triple(box.low), triple(box.high))
        filled.update(places_in(box.overlap(volume.bounds) or box, cell))
        mark = int(fingerprint(box, stamp), 16)
        for place in places_in(
            Box(triple(at - HALO for at in box.low), triple(at + HALO for at in box.high)), cell
        ):
            stamps[place] += mark
            unstamped.update([place] if stamp is None else [])
    layout = volume.shape, volume.affine.tolist(), volume.layers, volume.edge, HALO
    # Neighbours follow one another, so that they share their chunks.
    order = sorted(filled, key=lambda place: ([at // 2 for at in place[::-1]], place))
    return [
        _SeamFile(place, f"{SEAMS}/{fingerprint(layout, place, stamps[place])}.seam", place not in unstamped)
        for place in order
    ]


def _survey(volume: ConnectedParts, files: list[_SeamFile], folder: str, spread: Spread) -> None:
    boxes = [box_at(file.place, (volume.edge,) * 3, volume.shape) for file in files]
    calls = []
    for numbers in group_blocks(volume, boxes, _BLOCKS_A_TASK):
        lows, highs = zip(*(volume.box_read_for(files[at].place) for at in numbers), strict=True)
        part = volume.part(Box(triple(np.min(lows, axis=0)), triple(np.max(highs, axis=0))))
        calls.append(partial(_write_seams, part, [files[at] for at in numbers], folder))
    if calls and (problem := next(filter(None, spread("components", calls)), None)):
        raise InputError(problem)


def _write_seams(volume: Volume, files: Sequence[_SeamFile], folder: str) -> str | None:
    """A fault of the volume comes back as its message, so that the task is not tried again."""
    assert isinstance(volume, ConnectedParts)
    for file in files:
        try:
            links, labels = volume.seams(file.place)
        except InputError as error:
            return str(error)
        data = len(links).to_bytes(8) + links.tobytes() + labels.tobytes()
        open_store(folder).write(file.name, zlib.compress(data, 1))
    return None


def _read_seams(folder: str, names: Sequence[str], damaged: list[str]) -> Iterator[Seams]:
    store = open_store(folder)
    for start in range(0, len(names), _FILES_AT_ONCE):
        some = names[start : start + _FILES_AT_ONCE]
        for name, packed in zip(some, for_each(store, store.read, some), strict=True):
            try:
                data = zlib.decompress(packed or b"")
            except zlib.error:
                damaged.append(name)
            else:
                yield Seams(*np.split(np.frombuffer(data, PAIR, offset=8), [int.from_bytes(data[:8])]))


def _join(folder: str, names: Sequence[str], name: str) -> StoredPairs | list[str]:
    """The mapping, or else the files that are damaged."""
    damaged: list[str] = []
    links = np.concatenate(
        [np.empty(0, PAIR), *(seams.links.copy() for seams in _read_seams(folder, names, damaged))]
    )
    if damaged:
        return damaged
    voxels, ends = np.unique(np.concatenate([links["key"], links["value"]]), return_inverse=True)
    least = voxels[least_linked(len(voxels), *np.split(ends, 2))] if len(voxels) else voxels
    return write_pairs(open_store(folder), name, [as_pairs(voxels, least)[voxels != least]])


def _sources(mapping: StoredPairs, folder: str, names: Sequence[str], name: str) -> StoredPairs | list[str]:
    damaged: list[str] = []
    found, count = [np.empty(0, PAIR)], 0
    for seams in _read_seams(folder, names, damaged):
        found.append(seams.labels[~mapping.look_up(seams.labels["key"])[0]])
        if (count := count + len(found[-1])) > 8 * MOST_DESCRIBED:  # Up to eight blocks see a part.
            found = found[:1]
            break
    rows = np.concatenate(list(sorted_pairs(found)))
    is_telling = len(rows) <= MOST_DESCRIBED and len(np.unique(rows["value"])) > 1
    return damaged or write_pairs(open_store(folder), name, [rows] * is_telling)
