"""`meshlod extract`: mesh a volume's blocks into a folder of pieces, whole or as one job of an array."""

import tempfile
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from meshlod.config.keys import BuildConfig
from meshlod.errors import ConfigError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION
from meshlod.sources.finding.datasets import VOLUME
from meshlod.sources.pieces.blocks import Block
from meshlod.sources.pieces.extraction import (
    DESCRIPTION,
    Extraction,
    listing_digest,
)
from meshlod.storage import Store, notices, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.extracting import changes
from meshlod_tasks.extracting.meshing import Assignment, mesh_blocks, mesher_kernels
from meshlod_tasks.extracting.volumes import Setup, Storage, VolumeWork, prepare_volume
from meshlod_tasks.output.destination import probe
from meshlod_tasks.output.record import OBJECTS, pieces_folder
from meshlod_tasks.planning.collecting import FoundVolume, find_inputs
from meshlod_tasks.planning.folders import RECEIPT, RECEIPTS, share_of
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.planning.settling import EXTRACTION_KEYS, settle
from meshlod_tasks.running.extract_output import (
    check_settings,
    earlier_extraction,
    facts_of,
    is_sound,
    mask_folders,
    other_pieces,
)
from meshlod_tasks.running.starting import fit_memory, start_workers
from meshlod_tasks.terminal.text import WARNING
from meshlod_tasks.work.outcomes import Failure


@dataclass(frozen=True)
class ExtractReport:
    output: str
    part: str | None
    dry_run: bool
    blocks: int
    """How many blocks are this run's share."""
    blocks_meshed: int
    """How many of those this run meshed. The others were stored already."""
    seconds: float
    notes: list[str]


class _Share(NamedTuple):
    """What one job did of one volume."""

    blocks: int
    meshed: int
    notes: list[str]


def extract(config: BuildConfig, local: LocalCluster) -> ExtractReport:
    """Mesh this job's share of the blocks. Jobs need no claim, as a file's name says what it holds."""
    started = time.monotonic()
    if not (len(config.sources) == 1 or (config.sources and config.masks)) or not config.output:
        raise ConfigError("extract needs one VOLUME, and --output PIECES")
    store, (index, count) = open_store(config.output), config.part or (0, 1)
    with start_workers(config, local, None) as workers:
        volumes, setup = _open(config, store, workers)
        folders = mask_folders(config, store, volumes) if config.masks else [(store, volumes[0])]
        # Many masks have a single block, which would otherwise always fall to the same job.
        shares = [
            _extract_volume(config, folder, found, setup, ((index + number) % count, count))
            for number, (folder, found) in enumerate(folders)
        ]
    notes = [*dict.fromkeys(note for share in shares for note in share.notes), *notices.drain()]
    blocks, meshed = sum(share.blocks for share in shares), sum(share.meshed for share in shares)
    part = f"{index}/{count}" if config.part else None
    return ExtractReport(store.url, part, config.dry_run, blocks, meshed, time.monotonic() - started, notes)


def _extract_volume(
    config: BuildConfig, store: Store, found: FoundVolume, setup: Setup, part: tuple[int, int]
) -> _Share:
    earlier, anew = earlier_extraction(store), config.rebuild or config.overwrite
    facts = facts_of(store, earlier) if earlier and not anew else None
    kept = None if config.overwrite else earlier

    def share_of_blocks(work: VolumeWork) -> list[Block]:
        return work.blocks[slice(*share_of(len(work.blocks), *part))]

    with tempfile.TemporaryDirectory(prefix="meshlod-") as spare:
        storage = Storage(store, open_store(spare if config.dry_run else store.path(OBJECTS)), facts)
        try:
            if kept:
                check_settings(store, kept, _kept_settings(setup))
            work = prepare_volume(found, storage, setup)
            if work.frame.mesher < MESHER_VERSION and not is_sound(store, share_of_blocks(work)):
                work = prepare_volume(found, storage, setup._replace(keep_older=False))
            if kept and (kept.frame.affine, kept.frame.unit) != (work.frame.affine, work.frame.unit):
                raise other_pieces(store, "from a volume that lies elsewhere")
            vanished = changes.vanished_chunks(work, config.allow_empty_source, same_grid=not anew)
            warnings, share = [vanished, *work.volume.warnings], share_of_blocks(work)
            if config.dry_run:
                work.meshed = len(share if anew else set(share).intersection(work.missing))
            elif work.frame.mesher == MESHER_VERSION:
                warnings += _mesh_share(work, share, "{}-of-{}".format(*part), setup, anew)
        except InputError as error:
            location = found.volume.location
            raise InputError(f"{location}: {Failure.of(location, error).reason}") from None
    notes = [
        *(WARNING + text for text in warnings if text),
        *work.volume.notes,
        *work.notes,
        *filter(None, [work.detail_note]),
        *work.objects.notes,
        *(work.remarks.notes if work.remarks else []),
    ]
    return _Share(len(share), work.meshed, notes)


def _open(config: BuildConfig, store: Store, workers: Workers) -> tuple[list[FoundVolume], Setup]:
    locations = sort_locations(config.sources, voxels=True, destination=None)
    settings = settle(config, locations)
    inputs, volumes = find_inputs(config, settings, locations, Handed(), None)
    for path, reason, _ in inputs.failures:
        raise InputError(f"{path}: {reason}")
    if not volumes:
        hint = "; for a folder of masks, add --masks" * any(why == VOLUME for _, why in inputs.skipped)
        raise ConfigError(f"{config.sources[0]} is not a label volume in a format that meshlod reads{hint}")
    fit_memory(workers, [one.volume for one in volumes])
    if not config.dry_run:
        probe(store, write=True)
    with Witness(store, write=not config.dry_run) as witness:
        if held := next(filter(witness.holds, config.sources), None):
            raise ConfigError(f"the output {store.url} holds the source {held}; give it a folder of its own")
    return volumes, Setup.of(settings, inputs, workers)


def _mesh_share(work: VolumeWork, share: list[Block], part: str, setup: Setup, anew: bool) -> list[str]:
    """Gives warnings. The part's receipt stands only while its blocks are as the description says."""
    store, objects, notes = work.storage.pieces, work.objects, (*work.volume.notes, *work.notes)
    occasion = listing_digest([work.listing, objects.grouping.digest])
    chosen = objects.chosen is not None
    described = Extraction(
        work.frame,
        _kept_settings(setup),
        len(work.blocks),
        work.listing,
        objects.properties,
        notes,
        occasion,
        chosen,
        pieces_folder(work.path),
    )
    receipt = f"{RECEIPTS}/{occasion}-{part}"
    outdated = [
        entry.name
        for entry in store.entries(RECEIPTS)
        if not entry.name.startswith(f"{RECEIPTS}/{occasion}-")
    ]
    store.delete([receipt, *filter(RECEIPT.fullmatch, outdated)])
    if store.read(DESCRIPTION) != described.to_bytes():
        store.write(DESCRIPTION, described.to_bytes())
    setup.workers.need([mesher_kernels(work)] if share else [])
    mesh_blocks([assignment := Assignment(work, share)], setup.workers, None, thorough=True, anew=anew)
    if assignment.problem:
        raise InputError(assignment.problem)
    if work.meshed and (now := changes.after_edit(work, setup)):
        store.delete({block.name for block in share} - {block.name for block in now.blocks})
        raise InputError("it changed while it was read. Run `meshlod extract` again, for every part.")
    work.remove_outdated()
    changes.remember_chunks(work)
    objects.commit()
    store.write(receipt, b"")
    work.remarks = objects.remarks(assignment.census)
    return list(work.remarks.warnings)


def _kept_settings(setup: Setup) -> dict[str, Any]:
    return {key: value for key, value in setup.settings.to_json().items() if key in EXTRACTION_KEYS}
