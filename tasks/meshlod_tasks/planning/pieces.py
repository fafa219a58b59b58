"""From volumes, extracted pieces and `.frags` to the segments that a plan needs."""

import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION
from meshlod.sources.pieces.extraction import Extraction, Frame, listing_digest
from meshlod.sources.pieces.gathering import Bin, PieceSource
from meshlod.sources.pieces.index import read_bin
from meshlod.sources.pieces.rows import digest_of
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Entry, Store, open_store
from meshlod_tasks.output.record import PIECES, files
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.planning import indexing
from meshlod_tasks.planning.extraction import (
    plan_extraction,
    run_extraction,
    stored_blocks,
    voxels_to_nanometres,
)
from meshlod_tasks.planning.inputs import Inputs, MeshedVolume
from meshlod_tasks.planning.locations import Frags
from meshlod_tasks.planning.workers import Workers
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Failure, Item

RECEIPTS = "parts"
"""In a folder of pieces, each finished `extract --part I/N` leaves `LISTING-I-of-N` here."""
RECEIPT = re.compile(rf"{RECEIPTS}/([0-9a-f]+)-([0-9]+)-of-([0-9]+)")


@dataclass
class Shelf:
    """Where a run keeps pieces and their indexes: a folder for each source, within the build record."""

    destination: Store
    workspace: Workspace | None = None
    """None in a run that may remove nothing there: a part, a dry run or a check."""
    temporary: Callable[[], str] | None = None
    """For a run that may not write there either, gives a folder to use instead."""
    generation: int = 0
    used: list[str] = field(default_factory=list)

    def folder_for(self, path: str) -> Store:
        """A source's folder. It is named after the base name, so moving the source changes nothing."""
        name = f"{digest_of(posixpath.basename(path).encode(errors='replace')):016x}"
        self.used.append(name + "-" * sum(other.startswith(name) for other in self.used))
        return open_store(self.destination.path(f"{PIECES}/{self.used[-1]}"))

    def discard_last(self) -> None:
        self.destination.delete(
            [entry.name for entry in self.destination.entries(f"{PIECES}/{self.used[-1]}")]
        )

    def remove_unused(self) -> None:
        """Remove the pieces and indexes of sources that this run was not given."""
        inside = self.destination.entries(PIECES, enter=lambda folder: folder.split("/")[2] not in self.used)
        self.destination.delete([entry.name for entry in inside if entry.name.split("/")[2] not in self.used])


def add_volume(inputs: Inputs, volume: Volume, settings: Settings, shelf: Shelf, workers: Workers) -> None:
    """Mesh the blocks that have changed, unless the run may not write."""
    path, store = volume.location, shelf.folder_for(volume.location)
    inputs.notes += [f"{path}: {note}" for note in volume.notes]
    inputs.listed.update(volume.properties)
    with _failing_whole(inputs, path):
        plan = plan_extraction(volume, settings, store, shelf.generation)
        due = plan.due(plan.blocks)
        voxel = np.sqrt((voxels_to_nanometres(volume, settings)[:, :3] ** 2).sum(axis=0)).tolist()
        inputs.volumes.append(
            MeshedVolume(path, list(map(int, volume.shape)), voxel, len(plan.blocks), len(due))
        )
        if due and shelf.workspace is None:
            inputs.unknown = True
            inputs.notes.append(f"{path}: its segments are known only once its blocks have been meshed.")
            return
        try:
            seconds = run_extraction(plan, due, workers, shelf.workspace)
        except InputError:
            finished = {entry.name for entry in stored_blocks(store)} & {block.name for block in due}
            inputs.volumes[-1] = inputs.volumes[-1]._replace(blocks_meshed=len(finished))
            raise
        inputs.seconds.add({"extract": seconds} if due else {})
        names = {block.name for block in plan.blocks}
        entries = [entry for entry in stored_blocks(store) if entry.name in names]
        if len(entries) < len(names):
            raise InputError(f"some of its pieces have vanished from {store.url}")
        _add_segments(inputs, path, store, entries, plan.frame, store, settings, shelf, workers)
        if shelf.workspace:
            plan.remove_outdated()


def add_extraction(
    inputs: Inputs, store: Store, extraction: Extraction, settings: Settings, shelf: Shelf, workers: Workers
) -> None:
    if extraction.mesher != MESHER_VERSION:
        raise ConfigError(
            f"{store.url} was extracted by another release of meshlod: run `meshlod extract` again"
        )
    entries = stored_blocks(store)
    if listing_digest(entry.name for entry in entries) != extraction.listing:
        raise ConfigError(f"{store.url} is not complete: {_what_is_missing(store, extraction, len(entries))}")
    inputs.notes += [f"{store.url}: {note}" for note in extraction.notes]
    inputs.listed.update(extraction.properties)
    with _failing_whole(inputs, store.url):
        index = shelf.folder_for(store.url)
        _add_segments(inputs, store.url, store, entries, extraction.frame, index, settings, shelf, workers)


def add_frags(inputs: Inputs, frags: Frags, settings: Settings, shelf: Shelf, workers: Workers) -> None:
    store, entries = frags.store, list(dict.fromkeys(frags.entries))
    with _failing_whole(inputs, store.url):
        _add_segments(
            inputs, store.url, store, entries, None, shelf.folder_for(store.url), settings, shelf, workers
        )


@contextmanager
def _failing_whole(inputs: Inputs, path: str) -> Iterator[None]:
    """Any segment may reach into a block that cannot be read, so none of the source's is built."""
    try:
        yield
    except InputError as error:
        inputs.failures.append(Failure.of(path, error))
        inputs.complete = False


def _add_segments(
    inputs: Inputs,
    path: str,
    containers: Store,
    entries: Sequence[Entry],
    frame: Frame | None,
    index: Store,
    settings: Settings,
    shelf: Shelf,
    workers: Workers,
) -> None:
    if not (bins := indexing.finished_bins(index, indexing.index_folder(entries))):
        if shelf.temporary:
            index = open_store(shelf.temporary())
        bins = indexing.build_index(containers, entries, index, workers)
    if shelf.workspace:
        indexing.remove_all_but(index, bins)
    tables = list(files.overlapped(index, lambda name: read_bin(index, name), bins))
    total, stamp = sum(len(rows) for _, rows in tables), f"{digest_of(repr(frame).encode()):x}"
    wanted, least = set(settings.volume.ids), settings.volume.min_voxels if frame else 0
    absent, kept = set(wanted), 0
    for name, (name_width, rows) in zip(bins, tables, strict=True):
        shared = Bin(path, containers.url, index.url, name, name_width, frame, stamp)
        for segment, first, pieces, size, triangles, voxels, digest in rows.tolist():
            absent.discard(segment)
            if wanted and segment not in wanted:
                continue
            if voxels < least or not segment:
                reason = f"fewer than {least:,} voxels" if segment else "the viewer never draws the id 0"
                inputs.skipped.append((f"{path}, label {segment}", reason))
            else:
                inputs.add(
                    Item(PieceSource(shared, first, pieces, size, voxels, digest), segment, triangles, total)
                )
            kept += 1
    if not kept:
        if shelf.workspace and not total:  # A refusal leaves nothing in the destination.
            shelf.discard_last()
        nothing = "it holds no labels: every voxel is 0" if frame else "its .frags hold no fragments"
        raise InputError("it holds none of the chosen ids" if wanted else nothing)
    if absent:
        inputs.notes.append(f"{path} lacks {counted(len(absent), 'chosen id')}, such as {min(absent)}.")


def _what_is_missing(store: Store, extraction: Extraction, present: int) -> str:
    matches = (RECEIPT.fullmatch(entry.name) for entry in store.entries(RECEIPTS))
    finished = {(int(m[2]), int(m[3])) for m in matches if m and m[1] == extraction.listing}
    for count in {count for _, count in finished}:
        if missing := [f"{index}/{count}" for index in range(count) if (index, count) not in finished]:
            return f"`meshlod extract --part` has not finished for {', '.join(missing)}"
    return f"it has {present:,} files for {counted(extraction.blocks, 'block')}. Run `meshlod extract` again."
