"""Put a mapping, or any other pairs, on the shelf."""

import hashlib
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.sources.grouping.lists.arrays import handed_batches
from meshlod.sources.grouping.lists.files import file_batches, listed_file
from meshlod.sources.grouping.lists.headings import mapping_columns
from meshlod.sources.grouping.model import Spread
from meshlod.sources.grouping.pairs import StoredPairs, as_pairs, rows_digest, write_pairs
from meshlod.sources.grouping.shelf import Shelved, TableShelf
from meshlod.sources.grouping.sorting import sorted_pairs
from meshlod.sources.volumes.files.file import File
from meshlod.storage import Store, open_store

_MOST_BYTES_READ_HERE = 1 << 22
"""A larger file is read on a worker."""


def shelve_mapping(shelf: TableShelf, mapping: Any, spread: Spread) -> Shelved:
    """`mapping` is a file's location, or what Python code has handed over."""
    if not isinstance(mapping, str):
        notes: list[str] = []
        try:
            digest = _digest(handed_batches(mapping, notes))
            batches = (as_pairs(*columns) for columns in handed_batches(mapping, []))
            shelved = shelf.table("mapping", digest, partial(_sort, shelf.store.url, batches))
        except InputError as error:
            raise ConfigError(f"the mapping: {error}") from None
        return shelved._replace(notes=tuple(f"the mapping: {note}" for note in notes))
    file = listed_file(mapping)

    def make(name: str) -> Shelved:
        read = partial(_read_mapping, file, shelf.store.url, name)
        result = read() if file.size <= _MOST_BYTES_READ_HERE else spread("mapping", [read])[0]
        if isinstance(result, str):
            raise ConfigError(f"{file.location}: {result}")
        return result

    pairs, said = shelf.table("mapping", file.stamp and tuple(file), make)
    return Shelved(pairs, tuple(f"{file.location}: {note}" for note in said))


def mapping_digest(store: Store, mapping: Any) -> str:
    """What `shelve_mapping` would give as the digest. A file that is on the shelf is not read."""
    file = listed_file(mapping) if isinstance(mapping, str) else None
    if file and file.stamp and (shelved := TableShelf(store).find("mapping", tuple(file))):
        return shelved.pairs.digest
    batches = file_batches(file, mapping_columns, []) if file else handed_batches(mapping, [])
    try:
        return rows_digest(sorted_pairs(as_pairs(*columns) for columns in batches))
    except InputError as error:
        raise ConfigError(f"{file.location if file else 'the mapping'}: {error}") from None


def shelve_rows(shelf: TableShelf, kind: str, rows: np.ndarray) -> StoredPairs:
    return shelf.table(kind, _digest(iter([[rows]])), partial(_sort, shelf.store.url, iter([rows]))).pairs


def _digest(batches: Iterator[list[np.ndarray]]) -> str:
    digest = hashlib.sha256()
    for column in chain.from_iterable(batches):
        digest.update(column.tobytes())
    return digest.hexdigest()


def _sort(folder: str, batches: Iterator[np.ndarray], name: str) -> Shelved:
    return Shelved(write_pairs(open_store(folder), name, sorted_pairs(batches)))


def _read_mapping(file: File, folder: str, name: str) -> Shelved | str:
    """A fault of the file comes back as its message, so that the task is not tried again."""
    notes: list[str] = []
    try:
        batches = (as_pairs(*columns) for columns in file_batches(file, mapping_columns, notes))
        pairs = _sort(folder, batches, name).pairs
    except InputError as error:
        return str(error)
    return Shelved(pairs, tuple(notes)) if pairs.rows else "it has no rows"
