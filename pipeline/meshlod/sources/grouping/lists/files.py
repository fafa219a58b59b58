"""Columns of ids from a file of any kind that we read, told by its content."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from meshlod.annotations import arrow, records, workbook
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.fetch import locate
from meshlod.parsing.text import compression_of, decode_text, narrow, unpack, wide_encoding
from meshlod.sources.grouping.lists.arrays import (
    BATCH_ROWS,
    IdColumns,
    array_batches,
    arrow_ids,
    matrix_batches,
)
from meshlod.sources.grouping.lists.headings import Chooser
from meshlod.sources.grouping.lists.text import row_batches, text_batches
from meshlod.sources.volumes.files.file import File

_HEAD_BYTES = 256


def listed_file(location: str) -> File:
    """A file that a setting names."""
    store, entry = locate(location)
    try:
        return File.listed(store, entry)
    except InputError as error:
        raise ConfigError(f"{store.url}: {error}") from None


def file_batches(file: File, choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    """Text, Parquet and Feather are streamed. What was decided is added to `notes`."""
    with _unpacked(file) as stream:
        head = stream.read(_HEAD_BYTES)
        stream.seek(0)
        if arrow.is_arrow(head):
            yield from _arrow_batches(stream, choose, notes)
        elif head.startswith(np.lib.format.MAGIC_PREFIX):
            yield from matrix_batches(_load_array(stream), choose, notes)
        elif workbook.is_workbook(head):
            yield from row_batches(workbook.first_rows(stream.read()), choose, notes)
        elif narrow(head).lstrip()[:1] in (b"{", b"["):
            yield from _json_batches(decode_text(stream.read()), choose, notes)
        else:
            text = io.TextIOWrapper(stream, wide_encoding(head) or "utf-8-sig", "replace")
            yield from text_batches(text, choose, notes)


@contextmanager
def _unpacked(file: File) -> Iterator[IO[bytes]]:
    streamed = compression_of(file.head(_HEAD_BYTES), file.name) in (None, "gzip")
    with file.open(file.packing) as stream:
        yield stream if streamed else io.BytesIO(unpack(stream.read(), file.name))


def _arrow_batches(stream: IO[bytes], choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    with arrow.opened(stream) as table:
        columns, note = choose(table.names, len(table.names))
        notes += [note] if note else []
        before = 0
        for batch in table.batches(columns, BATCH_ROWS):
            yield [arrow_ids(column, before) for column in batch]
            before += len(batch[0])


def _load_array(stream: IO[bytes]) -> np.ndarray:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except (ValueError, MemoryError) as error:
        raise InputError(f"not a readable .npy file: {error}") from None


def _json_batches(text: str, choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    """An object from label to object, or a list of ids, of pairs or of records."""
    content = records.parse_json(text)
    names = None
    if isinstance(content, dict) and all(isinstance(value, list) for value in content.values()):
        names, columns = list(content), list(content.values())
        if any(name.isdecimal() for name in names):
            raise InputError("expected one object for each label, found a list")
    elif isinstance(content, dict):
        columns = [list(content), list(content.values())]
    elif all(isinstance(row, dict) for row in content):
        names = list(dict.fromkeys(name for row in content for name in row))
        columns = [[row.get(name) for row in content] for name in names]
    elif all(isinstance(row, list) and len(row) == 2 for row in content):
        columns = [[row[at] for row in content] for at in range(2)]
    else:
        columns = [content]
    if columns:
        chosen = choose(names, len(columns))
        notes += [chosen.note] if chosen.note and names else []
        yield from array_batches([columns[at] for at in chosen.columns])
