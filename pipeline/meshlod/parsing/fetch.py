"""Source bytes out of stores. Failures are InputErrors, so that they stop one input only."""

import difflib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from meshlod import storage
from meshlod.errors import ConfigError, InputError, StorageError
from meshlod.parsing.text import readable_head, unpack
from meshlod.storage import Entry, Store
from meshlod.storage.store import NoRanges

Item = TypeVar("Item")
Result = TypeVar("Result")

HEAD_BYTES = 4096
"""How much of a file sniffing sees."""

_REQUESTS_AT_ONCE = 10


def stored_bytes(store: Store, name: str) -> bytes | None:
    try:
        return store.read(name)
    except StorageError as error:
        raise _as_input_error(error, store, name) from None


def required_bytes(store: Store, name: str) -> bytes:
    data = stored_bytes(store, name)
    if data is None:
        raise InputError("there is no such file")
    return data


def head(store: Store, name: str, size: int | None = None) -> bytes:
    """The first bytes, as `readable_head` gives them."""
    try:
        if size is None:
            size = entry.size if (entry := store.stat(name)) else 0
        # Brotli and Zstandard may give nothing until they have a whole block.
        whole = size <= HEAD_BYTES or name.lower().endswith((".br", ".zst", ".zstd"))
        data = required_bytes(store, name) if whole else store.read_range(name, 0, HEAD_BYTES)
    except NoRanges:
        data = required_bytes(store, name)
    except StorageError as error:
        raise _as_input_error(error, store, name) from None
    return readable_head(data if whole else data[:HEAD_BYTES], HEAD_BYTES, name)


def fetch(location: str) -> bytes:
    """The unpacked bytes of the file at a path or address."""
    return unpack(required_bytes(*storage.locate(location)), location)


def locate(location: str) -> tuple[Store, Entry]:
    """A file that a setting names, which must exist."""
    store, name = storage.locate(location)
    try:
        entry = store.stat(name) if name else None
    except StorageError as error:
        raise ConfigError(str(error)) from None
    if entry is None:
        raise not_found(store.path(name), "file")
    return store, entry


def not_found(location: str, kind: str) -> ConfigError:
    """With the nearest name that does exist, on a disk."""
    if os.path.isdir(location):
        return ConfigError(f"{location} is a folder, not a {kind}")
    folder, missing, rest = location, "", ""
    while os.path.isabs(folder) and not os.path.isdir(folder):
        rest = f"/{missing}{rest}" if missing else ""
        folder, missing = os.path.split(folder)
    names = os.listdir(folder) if missing and os.access(folder, os.R_OK) else []
    near = difflib.get_close_matches(missing, names[:10_000], 1, 0.75)
    hint = f"; did you mean {os.path.join(folder, near[0])}{rest}?" if near and near[0] != missing else ""
    return ConfigError(f"{location}: no such {kind}{hint}")


def for_each(store: Store, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`, with several requests under way at once where each waits for a network."""
    if store.folder or len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return [done for at in range(0, len(items), 1000) for done in pool.map(work, items[at : at + 1000])]


def _as_input_error(error: StorageError, store: Store, name: str) -> InputError:
    """The caller names the file."""
    return InputError(str(error).replace(f"cannot read {store.path(name)}", "cannot be read", 1))
