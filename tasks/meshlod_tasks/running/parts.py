"""Builds in parts. A part publishes nothing: it leaves packs, and a receipt when it is through.
`finalize` assembles the packs."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.errors import ConfigError
from meshlod.sources.kinds import members_of
from meshlod.sources.model import Source
from meshlod.storage import Store
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.packs import read_pack
from meshlod_tasks.output.record import FOLDER, files
from meshlod_tasks.output.record.ledger import Ledger, load_ledger
from meshlod_tasks.output.workspace import OWNER
from meshlod_tasks.planning.batches import by_group
from meshlod_tasks.planning.plan import BuildPlan
from meshlod_tasks.running.leftovers import Leftovers, pack_names
from meshlod_tasks.work.outcomes import Item, Seconds, Unit
from meshlod_tasks.work.totals import Totals
from meshlod_tasks.work.waiting import contents_of, unbuilt, wanted_marks

PARTS = f"{FOLDER}/parts"
_RECEIPT = "receipt"
_FIRST_KEYS = frozenset(
    [
        "affine",
        "algorithm",
        "bck_split",
        "bits",
        "cell_size",
        "cell_triangles",
        "label_step",
        "label_zero",
        "levels",
        "offset",
        "referential",
        "scale",
        "steps",
        "tube_radius",
        "tube_sides",
        "ucf_mode",
        "unit",
    ]
)
"""The settings that always count towards a part's folder name. Later ones count only where they are set,
so that the parts of an earlier release are still found."""
_BUSY_SECONDS = 3600
_FOLDER = re.compile(rf"{re.escape(PARTS)}/([0-9a-f]+)/([0-9]+)-of-([0-9]+)/")


def part_folder(settings: Settings, index: int, count: int) -> str:
    return f"{PARTS}/{_digest(settings)}/{index}-of-{count}"


def write_receipt(store: Store, folder: str, units: Sequence[Unit], totals: Totals) -> None:
    reasons, failed = {failure.id: failure.reason for failure in totals.failures}, []
    for unit in units if reasons else ():
        for segment, fingerprint in wanted_marks(*contents_of([unit])):
            if segment in reasons:
                failed.append((segment, fingerprint, _without_folders(reasons[segment], unit)))
    files.save(store, f"{folder}/{_RECEIPT}", {"failed": failed, "seconds": totals.seconds})


def collect_parts(
    store: Store, settings: Settings, plan: BuildPlan, count: int | None, workers: Workers
) -> tuple[Leftovers, Seconds]:
    """What the parts left, and their time. Raises ConfigError, naming the parts, if any is missing."""
    names, others, digests = [], False, _digests(settings, plan)
    finished: dict[int, set[int]] = {}
    for entry in store.entries(PARTS):
        if (match := _FOLDER.match(entry.name)) and match[1] in digests:
            names.append(entry.name)
            indices = finished.setdefault(int(match[3]), set())
            if entry.name.endswith(_RECEIPT):
                indices.add(int(match[2]))
        else:
            others = True
    if not finished and not plan.units:
        return Leftovers(plan.layout, []), Seconds()
    if not finished and count is None:
        why = "the parts there were built with other settings" if others else "no part is waiting there"
        raise ConfigError(f"nothing to finalize in {store.url}: {why}. Run `meshlod build --part I/N` first.")
    count = count or min(finished, key=lambda total: (total - len(finished[total]), total))
    if missing := [index for index in range(count) if index not in finished.get(count, ())]:
        raise ConfigError(f"{_named(missing, count)} not finished, so nothing was published")
    failed, seconds = {}, Seconds()
    receipts = sorted(name for name in names if name.endswith(_RECEIPT))
    for members in filter(
        None, files.overlapped(store, lambda name: files.load(store, name, dict), receipts)
    ):
        failed.update({(segment, source): why for segment, source, why in members["failed"]})
        seconds.add(members["seconds"])
    left, batches = Leftovers(plan.layout, names, failed), list(by_group(plan.units, plan.layout))
    calls = [partial(unbuilt, store.url, left.waiting_for(some), some) for some in batches]
    lacking = workers.spread("plan", calls, "shards", sum(10 * unit.segments for unit in plan.units))
    if rest := {segment: path for some in lacking for segment, path in some}:
        stale = {part for unit, part in zip(plan.units, plan.parts(count), strict=True) if unit.id in rest}
        raise ConfigError(
            f"{_named(sorted(stale), count)} to be run again, so nothing was published: no part has built "
            f"{next(iter(rest.values()))} as it is now"
        )
    return left, seconds


def clear_spent_parts(store: Store, settings: Settings, plan: BuildPlan, finalized: bool) -> list[str]:
    """Remove the parts whose segments are now published. Returns a note if any others are waiting."""
    waiting: defaultdict[str, list[str]] = defaultdict(list)
    for entry in store.entries(PARTS):
        if match := _FOLDER.match(entry.name):
            waiting[f"{match[1]} {match[3]}"].append(entry.name)
    for key, names in list(waiting.items()):
        running = any(name.endswith(f"/{OWNER}") for name in names)
        ours = key.split()[0] in _digests(settings, plan) and (finalized or (plan.units and not running))
        if ours and _are_spent(store, plan, pack_names(names), finalized):
            store.delete(waiting.pop(key))
    if not waiting:
        return []
    return [f"Parts are waiting for `meshlod finalize`. If they are not wanted, remove {store.path(PARTS)}."]


def _are_spent(store: Store, plan: BuildPlan, packs: Collection[str], finalized: bool) -> bool:
    """Whether each of their segments was built by this run, or else is published as they have it."""
    built = np.concatenate([plan.new_ids, plan.changed_ids])
    ledger_of = lru_cache(8)(lambda group: (load_ledger(store, group) or Ledger()).rows.table)
    for name in sorted(packs, key=lambda name: name.rpartition("/")[2]):
        table = read_pack(store, name).rows.table
        table = table[~np.isin(table["id"], built)]
        groups = plan.layout.grouping.shards(table["id"])
        for group in np.unique(groups).tolist():
            if not finalized or not _marks(table[groups == group]) <= _marks(ledger_of(group)):
                return False
    return True


def _marks(table: np.ndarray) -> set[tuple[int, int]]:
    return set(table[["id", "fingerprint"]].tolist())


def sweep_beside_parts(store: Store) -> None:
    """Remove half-written files, but not those that a running part may be writing."""
    running = any(entry.name.endswith(f"/{OWNER}") for entry in store.entries(PARTS))
    store.sweep(_BUSY_SECONDS if running else 0)


def _digests(settings: Settings, plan: BuildPlan) -> set[str]:
    """The folders whose parts can serve. A rebuild takes none from an earlier encoder."""
    first = settings.algorithm if plan.record.rebuilding else 1
    return {_digest(replace(settings, algorithm=encoder)) for encoder in range(first, settings.algorithm + 1)}


def _digest(settings: Settings) -> str:
    values, defaults = settings.to_json(), Settings().to_json()
    counting = _FIRST_KEYS | ({key for key in values if values[key] != defaults[key]} - VOLUME_KEYS)
    text = json.dumps({key: values[key] for key in counting}, sort_keys=True)
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()


def _named(indices: list[int], count: int) -> str:
    names = ", ".join(f"{index}/{count}" for index in indices)
    return f"part {names} has" if len(indices) == 1 else f"parts {names} have"


def _without_folders(reason: str, unit: Unit) -> str:
    """A receipt lies in the destination, which may be public."""
    members = members_of(unit.source) if isinstance(unit, Item) else ()
    overlays = [overlay.location for one in members if isinstance(one, Source) for overlay in one.overlays]
    for path in (unit.source.path, *(member.path for member in members), *overlays):
        reason = reason.replace(path.rpartition("/")[0] + "/", "") if path.count("/") > 1 else reason
    return reason
