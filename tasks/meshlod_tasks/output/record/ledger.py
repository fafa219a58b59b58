"""One group's ledger: a row for each of its published segments.

A group is committed in three steps: its pending ledger, its files, its ledger. Whatever the moment of a
crash, the checksums tell which rows of the two ledgers describe what is stored.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from meshlod.storage import Store
from meshlod_tasks.output.record import FOLDER, files
from meshlod_tasks.output.record.rows import Rows

LEDGERS = f"{FOLDER}/ledgers"
_NAME = re.compile(rf"{re.escape(LEDGERS)}/([0-9a-f]+)\.(ledger|pending)")


class Ledger(NamedTuple):
    rows: Rows = Rows()
    """By ascending id."""
    shard_size: int | None = None
    """None without shards, and where the shard must be written again."""


def ledger_name(group: int, pending: bool = False) -> str:
    return f"{LEDGERS}/{group:x}.{'pending' if pending else 'ledger'}"


def recorded_groups(store: Store) -> dict[int, bool]:
    """Each group that has a ledger, in order, and whether one is pending."""
    matches = (match for entry in store.entries(LEDGERS) if (match := _NAME.fullmatch(entry.name)))
    return dict(sorted((int(match[1], 16), match[2] == "pending") for match in matches))


def load_ledger(store: Store, group: int, pending: bool = False) -> Ledger | None:
    def parse(members: dict[str, Any]) -> Ledger:
        first = members["version"] == 1
        return Ledger(
            Rows.from_lists(members["rows"]) if first else Rows.from_members(members), members["shard_size"]
        )

    return files.load(store, ledger_name(group, pending), parse)


def save_ledger(store: Store, group: int, ledger: Ledger, pending: bool = False) -> None:
    members = {"shard_size": ledger.shard_size, **ledger.rows.to_members()}
    files.save(store, ledger_name(group, pending), members)


def recorded_rows(store: Store, pending: bool = False) -> Iterator[Rows]:
    """One group at a time."""
    ledgers = files.overlapped(
        store, lambda group: load_ledger(store, group, pending), recorded_groups(store)
    )
    return (ledger.rows for ledger in ledgers if ledger)
