"""The last stage of a run: segment properties, then `info`, then the link from a volume."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.precomputed.columns import LABEL, PropertyColumns
from meshlod.precomputed.property_reader import read_properties
from meshlod.storage import open_store
from meshlod.storage.store import Access
from meshlod_tasks.extracting import changes
from meshlod_tasks.output import listing
from meshlod_tasks.output.columns import NO_COLUMN
from meshlod_tasks.output.listing import Stock, listed_share, take_stock
from meshlod_tasks.output.proof import PROPERTIES
from meshlod_tasks.output.properties import (
    Earlier,
    Updated,
    read_earlier,
    update_properties,
    write_properties,
)
from meshlod_tasks.output.publish import Publication, write_info
from meshlod_tasks.output.record.files import RecordError
from meshlod_tasks.output.record.ledger import recorded_groups
from meshlod_tasks.output.volume_link import preview_link, write_link
from meshlod_tasks.planning.indexing import remove_other_indexes
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.running import parts
from meshlod_tasks.running.job import Job
from meshlod_tasks.running.segments import Indexed
from meshlod_tasks.running.settled import Settled
from meshlod_tasks.running.voxels import ExtractedVolumes

_NONE = np.empty(0, np.uint64)
_MOST_STOCK_TASKS, _FEWEST_ROWS = 256, 2**16


def earlier_properties(job: Job, inputs: Inputs, plan: BuildPlan) -> Earlier:
    def own() -> PropertyColumns:
        return _stock(job, plan.found.published, _NONE, _NONE).listed

    return read_earlier(job.destination, inputs.listed, job.config.drop_properties, own)


def publish(
    job: Job, inputs: Inputs, plan: BuildPlan, earlier: Earlier, access: Access | None
) -> Publication | None:
    """Make the dataset visible, or return None if it is empty. `access` comes from `access_to_keep`."""
    assert job.workspace and job.claim
    destination, store = job.destination, job.destination.store
    if destination.record is None:
        return None
    expected = plan.found.published + plan.found.due - plan.found.replaced - len(plan.removed)
    stock = _stock(job, expected, _named(inputs, earlier), _NONE)
    if listed_share(stock.contents.segments) != listed_share(expected):  # Some have failed.
        stock = _stock(job, stock.contents.segments, _named(inputs, earlier), _NONE)
    if not stock.contents.segments and not destination.has_info:
        return None
    publication, updated = _describe(inputs, plan, earlier, stock)
    job.claim.renew()
    job.workspace.check()
    write_properties(destination, earlier, updated)
    _settle_record(job, inputs, plan)
    write_info(destination, job.settings, publication.contents)
    if access is not None:
        store.grant([entry.name for entry in store.entries() if not entry.name.startswith(".")], access)
    publication.notes += write_link(job.link, store, lambda: updated.properties)
    publication.notes += parts.clear_spent_parts(store, job.settings, plan, job.finalize)
    return publication


def confirm(job: Job, inputs: Inputs, plan: BuildPlan, settled: Settled) -> Publication:
    """What `publish` comes to for a dataset that is as it should be."""
    store = job.destination.store
    _settle_record(job, inputs, plan)
    notes = _listing_notes(settled.listed, settled.contents.segments)
    notes += write_link(job.link, store, lambda: read_properties(store.read(PROPERTIES) or b""))
    notes += parts.clear_spent_parts(store, job.settings, plan, job.finalize)
    return Publication(settled.contents, [], notes, NO_COLUMN, settled.listed)


def tidy(job: Job, inputs: Inputs, plan: BuildPlan, voxels: ExtractedVolumes, indexed: Indexed) -> None:
    """Once the dataset is published, remove the pieces and indexes that only earlier builds needed."""
    for work in voxels.works.values():
        if work.meshed:
            inputs.warnings += filter(None, [changes.late_edit(work, voxels.setup)])
        work.objects.commit()
        changes.remember_chunks(work)
        if not work.present <= {block.name for block in work.blocks}:
            work.remove_outdated()
    for ready in job.ready:
        job.folders.keep_grouping(open_store(ready.source.containers))
    for index in indexed.indexes:
        remove_other_indexes(index)
    # A mask that was not chosen is no source of this run, but its pieces will serve again.
    is_whole = inputs.complete and not (inputs.partial and job.settings.volume.masks)
    if is_whole and not plan.found.gone and (record := job.destination.record):
        job.folders.remove_unused()
        used = {name: facts for name, facts in record.volumes.items() if name in job.folders.names.values()}
        job.destination.adopt(replace(record, volumes=used))


def access_to_keep(job: Job) -> Access | None:
    """The access list for a new dataset: that of the `info` it overwrites, or else of its linked volume."""
    if job.destination.has_info:
        return None  # New files take after it by themselves.
    own = job.destination.store.access("info")
    return job.link.volume.access("info") if own is None and job.link else own


def foresee(job: Job, inputs: Inputs, plan: BuildPlan, earlier: Earlier) -> Publication:
    """What `publish` would change. Segments that are yet to be built may bring properties of their own."""
    stock = Stock.joined([])
    with suppress(RecordError):
        stock = _stock(job, plan.found.published, _named(inputs, earlier), plan.removed)
    staying = stock.listed.ids if job.destination.record or inputs.unknown else _NONE
    if len(ids := np.union1d(staying, plan.new_ids)) <= listing.MOST_LISTED:
        stock = stock._replace(listed=stock.listed._replace(ids=ids))
    publication, updated = _describe(inputs, plan, earlier, stock)
    if job.link:
        publication.notes += preview_link(job.link, job.destination.store, lambda: updated.properties)
    return publication


class _Labels(Mapping[int, str | None]):
    """Each listed segment's name, as a table asks for it, with no object for one that has none."""

    def __init__(self, ids: np.ndarray, names: Mapping[int, str | None]) -> None:
        self._ids, self._names = ids, names

    def __getitem__(self, segment: int) -> str | None:
        if (
            not len(self._ids)
            or int(self._ids.take(self._ids.searchsorted(np.uint64(segment)), mode="clip")) != segment
        ):
            raise KeyError(segment)
        return self._names.get(segment)

    def __iter__(self) -> Iterator[int]:
        return map(int, self._ids)

    def __len__(self) -> int:
        return len(self._ids)


def _named(inputs: Inputs, earlier: Earlier) -> np.ndarray:
    described = np.fromiter([*inputs.listed, *(inputs.table.rows if inputs.table else ())], np.uint64)
    return np.unique(np.concatenate([described, *(column.ids for column in earlier.given.values())]))


def _stock(job: Job, segments: int, named: np.ndarray, leaving: np.ndarray) -> Stock:
    store, share = job.destination.store, listed_share(segments)
    groups = list(recorded_groups(store))
    count = min(segments // _FEWEST_ROWS + 1, _MOST_STOCK_TASKS, len(groups))
    calls = [
        partial(take_stock, store.url, groups[n::count], share, named if share < 1 else _NONE, leaving)
        for n in range(count)
    ]
    return Stock.joined(job.workers.spread("publish", calls, "runs of shards listed", segments))


def _describe(inputs: Inputs, plan: BuildPlan, earlier: Earlier, stock: Stock) -> tuple[Publication, Updated]:
    own, tabled = stock.listed, {}
    if inputs.table and len(own.ids):
        names = own.columns.get(LABEL, NO_COLUMN).cells() | {
            i: row.label for i, row in inputs.listed.items() if row.label
        }
        tabled = inputs.table.properties_for(_Labels(own.ids, names))
    updated = update_properties(earlier, own, inputs.listed, tabled, plan.changed_ids)
    notes = [*updated.notes, *_listing_notes(len(own.ids), stock.contents.segments)]
    labels = updated.properties.columns.get(LABEL, NO_COLUMN)
    return Publication(
        stock.contents, updated.changes, notes, labels, len(own.ids), bool(updated.notes)
    ), updated


def _listing_notes(listed: int, segments: int) -> list[str]:
    note = (
        f"The viewer's side panel lists {listed:,} of the {segments:,} segments: the named and the largest. "
        "The others are shown when they are picked, or given by id."
    )
    return [note] * (segments > max(listed, listing.MOST_LISTED))


def _settle_record(job: Job, inputs: Inputs, plan: BuildPlan) -> None:
    """End a rebuild, and record a volume's settings for `verify` even where they changed no segment."""
    record = job.destination.record
    assert record
    then, now = {**Settings().to_json(), **record.settings}, plan.record.settings
    changed = {
        key: now[key] for key in sorted(VOLUME_KEYS & now.keys()) if then[key] != now[key] and inputs.complete
    }
    settled = replace(
        record, settings={**record.settings, **changed}, rebuilding=False, volumes=plan.record.volumes
    )
    job.destination.adopt(settled)
