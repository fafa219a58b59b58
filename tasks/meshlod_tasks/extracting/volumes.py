"""Divide a volume into blocks, and find out which of them are stored as they should be."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from meshlod.annotations.options import TableOptions
from meshlod.annotations.table import Table
from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.sources.grouping.preparing import Objects, prepare_objects
from meshlod.sources.grouping.remarks import Remarks
from meshlod.sources.pieces import blocks as division
from meshlod.sources.pieces.blocks import Block, Inventory, stored_blocks
from meshlod.sources.pieces.extraction import listing_digest
from meshlod.sources.pieces.piece_sets import FIRST_MESHER, Frame, PieceSet
from meshlod.sources.pieces.rows import text_digest
from meshlod.sources.volumes.detail import ChosenDetail, choose_detail, suggest_scale
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import Store
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.record import files
from meshlod_tasks.output.record.layout import VolumeFacts
from meshlod_tasks.planning.collecting import FoundVolume
from meshlod_tasks.planning.frames import frame_of
from meshlod_tasks.planning.indexing import Containers
from meshlod_tasks.planning.inputs import Inputs

_GROUPED = "grouped"
"""In a folder of pieces: by which grouping all containers list their objects, if they all do."""


class NoVoxels(InputError):
    pass


class Setup(NamedTuple):
    """What is the same for all volumes of a run."""

    settings: Settings
    inputs: Inputs
    workers: Workers
    hierarchy: Table | None = None
    mapping: Any = None
    """One that Python has handed over."""
    generation: int = 0
    epoch: int = 0
    keep_older: bool = True
    """Whether the pieces of an earlier mesher may serve."""

    @staticmethod
    def of(settings: Settings, inputs: Inputs, workers: Workers, mapping: Any = None) -> "Setup":
        hierarchy = None
        if settings.volume.parents and settings.reading.hierarchy:
            from meshlod.sources.finding.table import read_table

            hierarchy = read_table(settings.reading.hierarchy, None, TableOptions())
        return Setup(settings, inputs, workers, hierarchy, mapping)


class Storage(NamedTuple):
    pieces: Store
    objects: Store
    facts: VolumeFacts | None
    """How the volume was meshed before. None if its detail may be chosen afresh."""


@dataclass
class VolumeWork:
    found: FoundVolume
    storage: Storage
    objects: Objects
    inventory: Inventory
    frame: Frame
    blocks: list[Block]
    present: set[str]
    """The containers that were there before this run."""
    remarks: Remarks | None = None
    """None until every block is known to be up to date."""
    notes: list[str] = field(default_factory=list)
    detail_note: str = ""
    """What `auto` chose, and how to get the other."""
    grouped: tuple[bool, bool] = (False, False)
    """Whether by a mapping, and whether with parents."""
    meshed: int = 0

    @property
    def volume(self) -> Volume:
        return self.objects.volume

    @property
    def path(self) -> str:
        return self.volume.location

    @property
    def missing(self) -> list[Block]:
        return [block for block in self.blocks if block.name not in self.present or not block.stamped]

    @property
    def listing(self) -> str:
        return listing_digest(block.name for block in self.blocks)

    @property
    def facts(self) -> VolumeFacts:
        place = f"{text_digest(repr((self.frame.affine, self.frame.unit))):x}"
        return VolumeFacts(place, self.frame.meshing.detail, self.frame.mesher, *self.grouped)

    def containers(self) -> Containers:
        store = self.storage.pieces
        stored = stored_blocks(store)
        if lost := [block.name for block in self.blocks if block.name not in stored]:
            raise InputError(f"some of its pieces have vanished from {store.url}, such as {lost[0]}")
        return Containers(
            PieceSet(self.path, store.url, self.frame), [stored[block.name] for block in self.blocks]
        )

    def begin(self) -> None:
        """Before any container changes."""
        self.storage.pieces.delete([_GROUPED])

    def finish(self) -> None:
        members = {"listing": self.listing, "grouping": self.objects.grouping.digest, "remarks": self.remarks}
        files.save(self.storage.pieces, _GROUPED, members)

    def remove_outdated(self) -> None:
        self.storage.pieces.delete(
            stored_blocks(self.storage.pieces).keys() - {block.name for block in self.blocks}
        )


def prepare_volume(found: FoundVolume, storage: Storage, setup: Setup) -> VolumeWork:
    """Reads no voxels, unless their connected parts must be found."""
    inputs, options = setup.inputs, setup.settings.volume
    grouped = bool(options.mapping) or setup.mapping is not None, options.parents
    _refuse_forgotten(found.volume.location, grouped, storage.facts)
    objects = prepare_objects(
        found.volume,
        options,
        inputs.table,
        storage.objects,
        setup.workers.spread,
        edge=division.BLOCK_VOXELS,
        mapping=setup.mapping,
        hierarchy=setup.hierarchy,
        chosen=inputs.selection.chosen,
    )
    volume, notes = objects.volume, list[str]()
    if not (inventory := Inventory.of(volume)).stamps:
        raise NoVoxels("the volume stores no voxels: all its chunks are missing")
    detail, why = _detail(found.volume, options.detail, storage.facts)
    notes += filter(None, [suggest_scale(found.volume)])
    frame, present = frame_of(volume, setup.settings, detail), set(stored_blocks(storage.pieces))
    for earlier, salt in _namings(frame, storage.facts, objects, setup):
        work = VolumeWork(
            found,
            storage,
            objects,
            inventory,
            earlier,
            inventory.blocks(volume, earlier, salt),
            present,
            notes=notes,
            detail_note=why * options.smooth,
            grouped=grouped,
        )
        if not work.missing and (remarks := _stored_remarks(work)):
            return replace(work, remarks=remarks)
    if storage.facts and storage.facts.mesher < MESHER_VERSION and present:
        notes.append(
            "its stored pieces are those of an earlier mesher and no longer serve, so all are made anew"
        )
    return work


def _refuse_forgotten(path: str, grouped: tuple[bool, bool], facts: VolumeFacts | None) -> None:
    """Left out by mistake, either would put bare labels in the place of the user's objects."""
    for key, given in zip(("mapping", "parents"), grouped, strict=True):
        if facts and getattr(facts, key) and not given:
            raise ConfigError(
                f"{path} was meshed with other settings: --{key} was given, and now is not. Give it again, "
                "or pass --rebuild or --overwrite to mesh the labels as they are."
            )


def _detail(volume: Volume, asked: str, facts: VolumeFacts | None) -> ChosenDetail:
    if facts is None:
        return choose_detail(volume) if asked == "auto" else ChosenDetail(asked, "")
    if asked not in ("auto", facts.detail):
        raise ConfigError(
            f"{volume.location} was meshed with other settings: detail was {facts.detail} and is now "
            f"{asked}. Pass --rebuild to change it in place, or --overwrite."
        )
    other = "compact" if facts.detail == "smooth" else "smooth"
    note = f"kept --detail {facts.detail}, as it was built; --rebuild --detail {other} changes it"
    return ChosenDetail(facts.detail, note * (asked == "auto"))


def _namings(
    frame: Frame, facts: VolumeFacts | None, objects: Objects, setup: Setup
) -> Iterator[tuple[Frame, tuple[object, ...]]]:
    """The frames and salts under which the blocks may be stored, ending with today's.

    An earlier mesher's pieces serve only if all do, so that no segment is joined from those of two.
    """
    salt = frame.meshing.detail, frame.meshing.voxel_shape, setup.generation, setup.epoch
    if facts and setup.keep_older and facts.mesher == FIRST_MESHER and not objects.whole:
        first = replace(
            frame, meshing=MeshingOptions(frame.meshing.max_error, frame.meshing.smooth), mesher=FIRST_MESHER
        )
        yield first, ([], setup.generation)
        if objects.chosen and objects.chosen.only is not None:
            yield first, (np.asarray(objects.chosen.only).tolist(), setup.generation)
    elif facts and setup.keep_older and FIRST_MESHER < facts.mesher < MESHER_VERSION:
        yield replace(frame, mesher=facts.mesher), salt
    yield frame, salt


def _stored_remarks(work: VolumeWork) -> Remarks | None:
    """None unless the containers list every object that is wanted."""
    if work.frame.mesher == FIRST_MESHER:
        return Remarks([], [])
    with suppress(files.RecordError):
        state = files.load(work.storage.pieces, _GROUPED, dict)
        serving = work.objects.grouping.digest, work.objects.whole
        if state and state["listing"] == work.listing and state["grouping"] in serving:
            return Remarks(*state["remarks"])
    return None
