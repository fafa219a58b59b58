"""One group's ledger: a row for each of its published segments.

A group is committed in three steps: its pending ledger, its files, its ledger. Whatever the moment of a
crash, the checksums tell which rows of the two ledgers describe what is stored.
"""

import hashlib
import posixpath
import re
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from meshlod.sources.kinds import AnySource
from meshlod.storage import Store
from meshlod_tasks.output.record import FOLDER, files

LEDGERS = f"{FOLDER}/ledgers"
_NAME = re.compile(rf"{re.escape(LEDGERS)}/([0-9a-f]+)\.(?:ledger|pending)")


class Row(NamedTuple):
    id: int
    origin: int
    """A hash of the source's base name."""
    fingerprint: int
    """A hash of the source's base name, format, size and stamp, which tells whether it has changed."""
    siblings: int
    """How many segments the source gives."""
    label: str | None
    numbers: dict[str, float]
    unit: str
    bounds: list[float]
    """Least x, y, z, then greatest, in nm."""
    triangles: int
    data_size: int
    manifest_size: int
    checksum: int
    """The CRC-32 of the fragments and the manifest."""
    encoder: int = 1
    """The `PYRAMID_VERSION` that built it."""
    generation: int = 0
    """The record's generation when it was published."""
    strings: Mapping[str, str] = {}
    tags: Sequence[str] = ()
    space: str | None = None
    axes: str | None = None
    """The anatomical directions of x, y and z as stored."""


class Ledger(NamedTuple):
    rows: dict[int, Row]
    shard_size: int | None = None
    """None without shards, and where the shard must be written again."""


def origin_of(path: str) -> int:
    return _hash(posixpath.basename(path))


def fingerprint_of(source: AnySource) -> int:
    return _hash(f"{posixpath.basename(source.name)}\0{source.format}\0{source.size}\0{source.stamp}")


def checksum_of(data: bytes, manifest: bytes) -> int:
    return zlib.crc32(manifest, zlib.crc32(data))


def ledger_name(group: int, pending: bool = False) -> str:
    return f"{LEDGERS}/{group:x}.{'pending' if pending else 'ledger'}"


def group_named(name: str) -> int | None:
    """The inverse of `ledger_name`."""
    match = _NAME.fullmatch(name)
    return int(match[1], 16) if match else None


def load_ledger(store: Store, group: int, pending: bool = False) -> Ledger | None:
    def parse(members: dict[str, Any]) -> Ledger:
        return Ledger({row[0]: Row(*row) for row in members["rows"]}, members["shard_size"])

    return files.load(store, ledger_name(group, pending), parse)


def save_ledger(store: Store, group: int, ledger: Ledger, pending: bool = False) -> None:
    rows = [row for _, row in sorted(ledger.rows.items())]
    members = {"shard_size": ledger.shard_size, "columns": Row._fields, "rows": rows}
    files.save(store, ledger_name(group, pending), members)


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest())
