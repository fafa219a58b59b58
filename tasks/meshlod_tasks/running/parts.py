"""Builds in parts. A part publishes nothing: it leaves its share of each group,
and a receipt when it is through. `finalize` assembles the shares."""

import hashlib
import json
import re
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.errors import ConfigError
from meshlod.sources.kinds import members_of
from meshlod.sources.model import Source
from meshlod.storage import Store
from meshlod.storage.extents import Extent
from meshlod_tasks.output.record import FOLDER, files
from meshlod_tasks.output.record.ledger import Row, fingerprint_of
from meshlod_tasks.output.record.recovery import Published
from meshlod_tasks.output.record.stored import Stored
from meshlod_tasks.output.workspace import OWNER, Workspace, write_pack
from meshlod_tasks.planning.plan import Plan
from meshlod_tasks.work.assembly import read_checked
from meshlod_tasks.work.outcomes import Encoded, Failure, Item, Level, Outcome, Seconds

PARTS = f"{FOLDER}/parts"
_RECEIPT = "receipt"
_SHARE = ".piece"
"""The suffix of the file that lists one share. Build record 1 fixes its spelling."""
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


@dataclass
class _Left:
    """What parts have left, by id and the fingerprint of the source."""

    encoded: dict[tuple[int, int], Encoded] = field(default_factory=dict)
    failed: dict[tuple[int, int], str] = field(default_factory=dict)
    seconds: Seconds = field(default_factory=Seconds)

    def divide(self, items: Sequence[Item]) -> tuple[Outcome, list[Item]]:
        """The outcome of those `items` that a part has dealt with, and the other items."""
        outcome, rest = Outcome(seconds=self.seconds), []
        for item in items:
            key = item.id, fingerprint_of(item.source)
            if key in self.encoded:
                outcome.encoded.append(self.encoded[key])
            elif key in self.failed:
                outcome.failures.append(Failure(item.source.path, self.failed[key], item.id))
            else:
                rest.append(item)
        return outcome, rest


def part_folder(settings: Settings, index: int, count: int) -> str:
    return f"{PARTS}/{_digest(settings)}/{index}-of-{count}"


def resume_part(store: Store, folder: str, items: Sequence[Item]) -> tuple[Outcome, list[Item]]:
    """What an earlier run of this part stored, and what remains. Failed segments are tried again."""
    return _read(store, [entry.name for entry in store.entries(folder)], receipts=False).divide(items)


def write_share(workspace: Workspace, folder: str, encoded: list[Encoded]) -> float:
    """On a worker: merge one group's share of the part's packs."""
    started, store, name = time.perf_counter(), workspace.store, f"{folder}/{uuid.uuid4().hex}"
    workspace.check()
    merged = write_pack(store, f"{name}.pack", read_checked(store, [one.stored for one in encoded]))
    segments = [one._replace(stored=stored) for one, stored in zip(encoded, merged, strict=True)]
    files.save(store, name + _SHARE, {"segments": segments})
    return time.perf_counter() - started


def write_receipt(
    store: Store, folder: str, items: Sequence[Item], failures: list[Failure], seconds: Seconds
) -> None:
    reasons = {failure.id: failure.reason for failure in failures}
    failed = [
        (item.id, fingerprint_of(item.source), _without_folders(reasons[item.id], item))
        for item in items
        if item.id in reasons
    ]
    files.save(store, f"{folder}/{_RECEIPT}", {"failed": failed, "seconds": seconds})


def collect_parts(store: Store, settings: Settings, plan: Plan, count: int | None) -> Outcome:
    """The outcome of every segment in the plan. Raises ConfigError, naming the parts, if any is missing."""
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
    if not finished and not plan.items:
        return Outcome()
    if not finished and count is None:
        why = "the parts there were built with other settings" if others else "no part is waiting there"
        raise ConfigError(f"nothing to finalize in {store.url}: {why}. Run `meshlod build --part I/N` first.")
    count = count or min(finished, key=lambda total: (total - len(finished[total]), total))
    if missing := [index for index in range(count) if index not in finished.get(count, ())]:
        raise ConfigError(f"{_named(missing, count)} not finished, so nothing was published")
    outcome, rest = _read(store, names, receipts=True).divide(plan.items)
    if rest:
        ids = {item.id for item in rest}
        stale = {part for item, part in zip(plan.items, plan.parts(count), strict=True) if item.id in ids}
        raise ConfigError(
            f"{_named(sorted(stale), count)} to be run again, so nothing was published: no part has built "
            f"{rest[0].source.path} as it is now"
        )
    return outcome


def clear_spent_parts(
    store: Store, settings: Settings, plan: Plan, before: Published, finalized: bool
) -> list[str]:
    """Remove the parts whose segments are now published. Returns a note if any others are waiting."""
    waiting: dict[str, list[str]] = {}
    for entry in store.entries(PARTS):
        if match := _FOLDER.match(entry.name):
            waiting.setdefault(f"{match[1]} {match[3]}", []).append(entry.name)
    built, digests = {item.id for item in plan.items}, _digests(settings, plan)

    def is_spent(segment: int, fingerprint: int) -> bool:
        known = before.segments.get(segment)
        return segment in built or bool(finalized and known and known.fingerprint == fingerprint)

    for key, names in list(waiting.items()):
        running = any(name.endswith(f"/{OWNER}") for name in names)
        ours = key.split()[0] in digests and (finalized or (built and not running))
        if ours and all(is_spent(*share) for share in _read(store, names, receipts=False).encoded):
            store.delete(waiting.pop(key))
    if not waiting:
        return []
    return [f"Parts are waiting for `meshlod finalize`. If they are not wanted, remove {store.path(PARTS)}."]


def sweep_beside_parts(store: Store) -> None:
    """Remove half-written files, but not those that a running part may be writing."""
    running = any(entry.name.endswith(f"/{OWNER}") for entry in store.entries(PARTS))
    store.sweep(_BUSY_SECONDS if running else 0)


def _digests(settings: Settings, plan: Plan) -> set[str]:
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


def _without_folders(reason: str, item: Item) -> str:
    """A receipt lies in the destination, which may be public."""
    members = members_of(item.source)
    overlays = [overlay.location for one in members if isinstance(one, Source) for overlay in one.overlays]
    for path in (*(member.path for member in members), *overlays):
        reason = reason.replace(path.rpartition("/")[0] + "/", "") if path.count("/") > 1 else reason
    return reason


def _read(store: Store, names: list[str], receipts: bool) -> _Left:
    left, present = _Left(), set(names)

    def add(members: dict[str, Any]) -> None:
        for (row, data, manifest), levels, seconds in members.get("segments", ()):
            stored = Stored(Row(*row), Extent(*data), Extent(*manifest))
            if stored.data.name in present:
                encoded = Encoded(stored, [Level(*level) for level in levels], seconds)
                left.encoded[stored.row.id, stored.row.fingerprint] = encoded
        left.failed.update({(segment, source): why for segment, source, why in members.get("failed", ())})
        left.seconds.add(members.get("seconds", {}))

    wanted = sorted(name for name in names if name.endswith((_SHARE, _RECEIPT) if receipts else _SHARE))
    for members in files.overlapped(store, lambda name: files.load(store, name, dict), wanted):
        add(members or {})
    return left
