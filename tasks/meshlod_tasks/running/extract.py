"""`meshlod extract`: mesh a volume's blocks into a folder of pieces, whole or as one job of an array."""

import time
from dataclasses import dataclass

from meshlod.config.keys import BuildConfig
from meshlod.errors import ConfigError, InputError
from meshlod.sources.pieces.extraction import DESCRIPTION, Extraction, listing_digest
from meshlod.storage import Store, is_temporary, notices, open_store
from meshlod.storage.identity import Witness
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.output.destination import probe
from meshlod_tasks.planning.extraction import plan_extraction, run_extraction
from meshlod_tasks.planning.locations import sort_locations
from meshlod_tasks.planning.pieces import RECEIPT, RECEIPTS
from meshlod_tasks.planning.settling import EXTRACTION_KEYS, settle
from meshlod_tasks.running.starting import start_workers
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
    with start_workers(config, local, None) as workers:
        locations = sort_locations([location], voxels=True, destination=None)
        if not locations.volumes:
            raise ConfigError(f"{location} is not a label volume in a format that meshlod reads")
        settings = settle(config, locations)
        if not config.dry_run:
            probe(store, write=True)
        with Witness(store, write=not config.dry_run) as witness:
            if witness.holds(location):
                raise ConfigError(
                    f"the output {store.url} holds the source {location}; give it a folder of its own"
                )
        try:
            volume = settings.open_volume(location)
            plan = plan_extraction(volume, settings, store)
            values = {key: value for key, value in settings.to_json().items() if key in EXTRACTION_KEYS}
            listing = listing_digest(block.name for block in plan.blocks)
            extraction = Extraction(
                plan.frame, values, len(plan.blocks), listing, volume.properties, volume.notes
            )
            _check_folder(store, extraction, config.overwrite)
            index, count = config.part or (0, 1)
            share = plan.blocks[len(plan.blocks) * index // count : len(plan.blocks) * (index + 1) // count]
            due = share if config.rebuild else plan.due(share)
            if not config.dry_run:
                if store.read(DESCRIPTION) != extraction.to_bytes():
                    store.write(DESCRIPTION, extraction.to_bytes())
                run_extraction(plan, due, workers, None)
                plan.remove_outdated()
                _leave_receipt(store, f"{RECEIPTS}/{listing}-", f"{index}-of-{count}")
        except InputError as error:
            raise InputError(f"{location}: {Failure.of(location, error).reason}") from None
    part = f"{index}/{count}" if config.part else None
    notes = [*volume.notes, *notices.drain()]
    return ExtractReport(
        store.url, part, config.dry_run, len(share), len(due), time.monotonic() - started, notes
    )


def _check_folder(store: Store, wanted: Extraction, overwrite: bool) -> None:
    # Listed first: another job writes the description before any block.
    other = next(
        (e.name for e in store.entries() if not (e.name.startswith(".") or is_temporary(e.name))), None
    )
    if (found := Extraction.load(store)) is None:
        if other:
            raise ConfigError(
                f"{store.url} already holds other files, such as {other}. Choose another output."
            )
        return
    changed = [key for key, value in wanted.settings.items() if found.settings.get(key, value) != value]
    if (changed or found.frame != wanted.frame) and not overwrite:
        what = f"with another {', '.join(changed)}" if changed else "from a volume that lies elsewhere"
        raise ConfigError(
            f"{store.url} holds pieces extracted {what}. Choose another output, or pass --overwrite."
        )


def _leave_receipt(store: Store, prefix: str, part: str) -> None:
    outdated = [entry.name for entry in store.entries(RECEIPTS) if not entry.name.startswith(prefix)]
    store.delete([name for name in outdated if RECEIPT.fullmatch(name)])
    if not store.stat(prefix + part):
        store.write(prefix + part, b"")
