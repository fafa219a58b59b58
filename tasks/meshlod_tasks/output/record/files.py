"""The record's files: objects that carry the format's version, as parcels unless named `.json`.

Version 1 has gzipped JSON in place of parcels. No name ends in `.gz`, which cloud-files would unpack and
drop when it copies a dataset.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

from meshlod.errors import ConfigError
from meshlod.storage import Store, parcels
from meshlod_tasks.output.record import VERSION

Item = TypeVar("Item")
Value = TypeVar("Value")
_AT_ONCE = 8


class RecordError(ConfigError):
    """The record cannot be trusted, so only a build from scratch is safe."""


def save(store: Store, name: str, members: dict[str, Any]) -> None:
    members = {"version": VERSION, **members}
    plain = name.endswith(".json")
    store.write(name, json.dumps(members, separators=(",", ":")).encode() if plain else parcels.wrap(members))


def load(store: Store, name: str, parse: Callable[[dict[str, Any]], Value]) -> Value | None:
    if (raw := store.read(name)) is None:
        return None
    try:
        if parcels.is_parcel(raw):
            members = parcels.unwrap(raw)
        else:
            members = json.loads(raw if name.endswith(".json") else gzip.decompress(raw))
        if members["version"] in range(1, VERSION + 1):
            return parse(members)
        problem = f"has format version {members['version']!r:.20}, and this meshlod reads up to {VERSION}"
    except (ValueError, LookupError, TypeError, AttributeError, OSError, EOFError, zlib.error):
        problem = "is damaged"
    raise RecordError(f"the build record {store.path(name)} {problem}. --overwrite builds everything anew.")


def overlapped(store: Store, fetch: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`map`, with several of a bucket's requests under way at once."""
    waiting = iter(items)
    if store.folder:
        yield from map(fetch, waiting)
        return
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while some := list(islice(waiting, _AT_ONCE)):
            yield from pool.map(fetch, some)
