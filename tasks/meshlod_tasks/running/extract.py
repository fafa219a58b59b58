"""`meshlod extract`: mesh a volume's blocks into a folder of pieces, whole or as one job of an array."""

import tempfile
import time
from dataclasses import dataclass
from typing import Any

from meshlod.config.keys import BuildConfig
from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.geometry.meshing.options import MESHER_VERSION
from meshlod.sources.pieces.blocks import Block, stored_blocks
from meshlod.sources.pieces.container import DamagedPieces, read_pieces, read_tables
from meshlod.sources.pieces.extraction import DESCRIPTION, Extraction, listing_digest
from meshlod.storage import Store, is_temporary, notices, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.extracting import changes
from meshlod_tasks.extracting.meshing import Assignment, mesh_blocks, mesher_kernels
from meshlod_tasks.extracting.volumes import Setup, Storage, VolumeWork, prepare_volume
from meshlod_tasks.output.destination import probe
from meshlod_tasks.output.record import OBJECTS
from meshlod_tasks.output.record.layout import VolumeFacts
from meshlod_tasks.planning.collecting import FoundVolume, find_inputs
from meshlod_tasks.planning.folders import RECEIPT, RECEIPTS, share_of
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.objects import Handed
from meshlod_tasks.planning.settling import EXTRACTION_KEYS, REGROUPING_KEYS, settle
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


def extract(config: BuildConfig, local: LocalCluster) -> ExtractReport:
    """Mesh this job's share of the blocks. Jobs need no claim, as a file's name says what it holds."""
    started = time.monotonic()
    if len(config.sources) != 1 or not config.output:
        raise ConfigError("extract needs one VOLUME, and --output PIECES")
    (location,), store = config.sources, open_store(config.output)
    index, count = config.part or (0, 1)
    with (
        start_workers(config, local, None) as workers,
        tempfile.TemporaryDirectory(prefix="meshlod-") as spare,
    ):
        found, setup = _open(config, store, workers)
        earlier, anew = _earlier(store), config.rebuild or config.overwrite
        facts = (
            VolumeFacts(None, earlier.frame.meshing.detail, earlier.frame.mesher)
            if earlier and not anew
            else None
        )
        storage = Storage(store, open_store(spare if config.dry_run else store.path(OBJECTS)), facts)
        try:
            if earlier and not config.overwrite:
                _check_settings(store, earlier, _kept_settings(setup))
            work = prepare_volume(found, storage, setup)
            if work.frame.mesher < MESHER_VERSION and not _is_sound(
                store, work.blocks[slice(*share_of(len(work.blocks), index, count))]
            ):
                work = prepare_volume(found, storage, setup._replace(keep_older=False))
            if (
                earlier
                and not config.overwrite
                and (earlier.frame.affine, earlier.frame.unit) != (work.frame.affine, work.frame.unit)
            ):
                raise _other_pieces(store, "from a volume that lies elsewhere")
            warnings = [
                changes.vanished_chunks(work, config.allow_empty_source, same_grid=not anew),
                *work.volume.warnings,
            ]
            share = work.blocks[slice(*share_of(len(work.blocks), index, count))]
            if config.dry_run:
                work.meshed = len(share if anew else set(share).intersection(work.missing))
            elif work.frame.mesher == MESHER_VERSION:
                warnings += _mesh_share(work, share, f"{index}-of-{count}", setup, anew)
        except InputError as error:
            raise InputError(f"{location}: {Failure.of(location, error).reason}") from None
    part = f"{index}/{count}" if config.part else None
    said = work.remarks.notes if work.remarks else []
    notes = [
        *(WARNING + text for text in warnings if text),
        *work.volume.notes,
        *work.notes,
        *filter(None, [work.detail_note]),
        *work.objects.notes,
        *said,
        *notices.drain(),
    ]
    return ExtractReport(
        store.url, part, config.dry_run, len(share), work.meshed, time.monotonic() - started, notes
    )


def _open(config: BuildConfig, store: Store, workers: Workers) -> tuple[FoundVolume, Setup]:
    (location,) = config.sources
    locations = sort_locations([location], voxels=True, destination=None)
    settings = settle(config, locations)
    inputs, volumes = find_inputs(config, settings, locations, Handed(), None)
    for path, reason, _ in inputs.failures:
        raise InputError(f"{path}: {reason}")
    if len(volumes) > 1:
        raise ConfigError(
            f"{location} holds {len(volumes):,} masks, and a folder of pieces is for one volume"
        )
    if not volumes:
        raise ConfigError(f"{location} is not a label volume in a format that meshlod reads")
    fit_memory(workers, [volumes[0].volume], pieces=False)
    if not config.dry_run:
        probe(store, write=True)
    with Witness(store, write=not config.dry_run) as witness:
        if witness.holds(location):
            raise ConfigError(
                f"the output {store.url} holds the source {location}; give it a folder of its own"
            )
    return volumes[0], Setup.of(settings, inputs, workers)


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


def _earlier(store: Store) -> Extraction | None:
    # Listed first: another job writes the description before any block.
    names = (entry.name for entry in store.entries())
    other = next(
        (name for name in names if not (name.startswith((".", f"{OBJECTS}/")) or is_temporary(name))), None
    )
    if (found := Extraction.load(store)) is None and other:
        raise ConfigError(f"{store.url} already holds other files, such as {other}. Choose another output.")
    return found


def _check_settings(store: Store, found: Extraction, wanted: dict[str, Any]) -> None:
    fixed = (key for key in wanted if key not in REGROUPING_KEYS)
    if changed := [key for key in fixed if found.settings.get(key, Settings().to_json()[key]) != wanted[key]]:
        raise _other_pieces(store, f"with another {', '.join(changed)}")


def _other_pieces(store: Store, how: str) -> ConfigError:
    return ConfigError(
        f"{store.url} holds pieces extracted {how}. Choose another output, or pass --overwrite."
    )


def _is_sound(store: Store, blocks: list[Block]) -> bool:
    stored = stored_blocks(store)
    try:
        for block in blocks:
            read_pieces(store, stored[block.name], *read_tables(store, stored[block.name]))
    except DamagedPieces:
        return False
    return True
