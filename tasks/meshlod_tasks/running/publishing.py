"""The third step of a run: segment properties, then `info`, then the link from a volume."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from meshlod.annotations.properties import Properties
from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.storage.store import Access
from meshlod_tasks.output.properties import (
    Updated,
    properties_of,
    record_earlier,
    update_properties,
    write_properties,
)
from meshlod_tasks.output.publish import Contents, Publication, write_info
from meshlod_tasks.output.record.files import RecordError
from meshlod_tasks.output.record.ledger import Row
from meshlod_tasks.output.record.recovery import published_rows
from meshlod_tasks.output.volume_link import preview_link, write_link
from meshlod_tasks.running import parts
from meshlod_tasks.running.job import Job

_UNNAMED = Properties(None, None, {}, (), {})


def publish(job: Job, access: Access | None, finalize: bool) -> Publication | None:
    """Make the dataset visible, or return None if it is empty. `access` comes from `access_to_keep`."""
    assert job.workspace and job.claim
    destination, store = job.destination, job.destination.store
    if destination.record is None:
        return None
    publication, updated = _take_stock(job, published_rows(store), new_ids=())
    if not publication.contents.segments and not destination.has_info:
        return None
    job.claim.renew()
    job.workspace.check()
    if updated.raw is not None or updated.given != job.earlier.given:
        record_earlier(destination, job.earlier)
    write_properties(destination, job.earlier, updated)
    _settle_record(job)
    write_info(destination, job.settings, publication.contents)
    if access is not None:
        store.grant([entry.name for entry in store.entries() if not entry.name.startswith(".")], access)
    publication.notes += write_link(job.link, store, updated.properties)
    publication.notes += parts.clear_spent_parts(
        store, job.settings, job.plan, destination.published, finalize
    )
    if job.inputs.complete and not job.plan.gone:
        job.shelf.remove_unused()
    return publication


def access_to_keep(job: Job) -> Access | None:
    """The access list for a new dataset: that of the `info` it overwrites, or else of its linked volume."""
    if job.destination.has_info:
        return None  # New files take after it by themselves.
    own = job.destination.store.access("info")
    return job.link.volume.access("info") if own is None and job.link else own


def foresee(job: Job) -> Publication:
    """What `publish` would change. Segments that are yet to be built may bring properties of their own."""
    plan, store, rows = job.plan, job.destination.store, []
    going = set(plan.removed)
    with suppress(RecordError):
        staying = (row for row in published_rows(store) if row.id not in going)
        rows = [row for row in staying if job.destination.record or row.id in job.inputs.items]
    publication, updated = _take_stock(job, rows, [item.id for item in plan.items])
    if job.link:
        publication.notes += preview_link(job.link, store, updated.properties)
    return publication


def _take_stock(job: Job, rows: Iterable[Row], new_ids: Iterable[int]) -> tuple[Publication, Updated]:
    contents, own = Contents(), dict.fromkeys(new_ids, _UNNAMED)
    for row in rows:
        contents.add(row)
        own[row.id] = properties_of(row)
    inputs, tabled = job.inputs, {}
    if inputs.table and own:
        labels = {i: inputs.listed.get(i, _UNNAMED).label or entry.label for i, entry in own.items()}
        tabled = inputs.table.properties_for(labels)
    updated = update_properties(job.earlier, own, inputs.listed, tabled, {item.id for item in job.plan.items})
    named = {*job.plan.gone, *(item.id for item in job.plan.items)}
    names = {segment: label for segment, label in updated.properties.labels.items() if segment in named}
    return Publication(contents, updated.changes, list(updated.notes), names), updated


def _settle_record(job: Job) -> None:
    """End a rebuild, and record a volume's settings for `verify` even where they changed no segment."""
    record = job.destination.record
    assert record
    then, now = {**Settings().to_json(), **record.settings}, job.settings.to_json()
    changed = {key: now[key] for key in sorted(VOLUME_KEYS) if then[key] != now[key] and job.inputs.complete}
    job.destination.adopt(replace(record, settings={**record.settings, **changed}, rebuilding=False))
