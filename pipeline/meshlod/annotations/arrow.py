"""Parquet and Feather files, through pyarrow."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np

from meshlod.errors import InputError

_PARQUET, _FEATHER, _OLD_FEATHER = b"PAR1", b"ARROW1", b"FEA1"
_MOST_TABLE_CELLS = 20_000_000


class ArrowFile(NamedTuple):
    names: list[str]
    batches: Callable[[Sequence[int], int], Iterator[list[Any]]]
    """These columns as Arrow arrays, at most so many rows at a time."""


def is_arrow(head: bytes) -> bool:
    """The first heading of a CSV file may begin with the same letters, but has no control codes after it."""
    return head.startswith((_PARQUET, _FEATHER, _OLD_FEATHER)) and any(
        byte < 32 and byte not in b"\t\r\n" for byte in head[4:16]
    )


@contextmanager
def opened(stream: IO[bytes]) -> Iterator[ArrowFile]:
    head = stream.read(len(_FEATHER))
    stream.seek(0)
    kind = "Parquet" if head.startswith(_PARQUET) else "Feather"
    try:
        import pyarrow
    except ImportError:
        raise InputError(f"reading {kind} needs pyarrow: pip install 'meshlod[tables]'") from None
    try:
        yield _parquet(stream) if kind == "Parquet" else _feather(stream, is_old=head != _FEATHER)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"a damaged or cut {kind} file: {' '.join(str(error).split())[:200]}") from None


def read_columns(stream: IO[bytes]) -> dict[str, list[Any]]:
    """All cells as Python values, by heading."""
    with opened(stream) as table:
        if len(set(table.names)) < len(table.names):
            raise InputError("two of its columns have the same heading")
        columns: list[list[Any]] = [[] for _ in table.names]
        for batch in table.batches(range(len(columns)), 1 << 16):
            for column, cells in zip(columns, batch, strict=True):
                column += _values(cells)
            if sum(map(len, columns)) > _MOST_TABLE_CELLS:
                raise InputError(
                    f"it has more than {_MOST_TABLE_CELLS:,} cells: keep the columns that you need"
                )
    return dict(zip(table.names, columns, strict=True))


def _values(cells: Any) -> list[Any]:
    """A float32 keeps its type, which tells how many of its digits count."""
    return list(cells.to_numpy(zero_copy_only=False)) if str(cells.type) == "float" else cells.to_pylist()


def _parquet(stream: IO[bytes]) -> ArrowFile:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    names = list(file.schema_arrow.names)

    def batches(columns: Sequence[int], rows: int) -> Iterator[list[Any]]:
        wanted = [names[at] for at in columns]
        if len(set(wanted)) < len(wanted) or any(names.count(name) > 1 for name in wanted):
            raise InputError("two of its columns have the same heading")
        for batch in file.iter_batches(rows, columns=wanted, use_threads=False):
            yield [batch.column(name) for name in wanted]

    return _with_range_index(ArrowFile(names, batches), file.schema_arrow)


def _feather(stream: IO[bytes], is_old: bool) -> ArrowFile:
    from pyarrow import feather, ipc

    whole: Any = feather.read_table(stream) if is_old else None
    file = None if is_old else ipc.open_file(stream)

    def batches(columns: Sequence[int], rows: int) -> Iterator[list[Any]]:
        stored = map(file.get_batch, range(file.num_record_batches)) if file else whole.to_batches()
        for batch in stored:
            batch.validate(full=True)  # Arrow trusts a file's offsets.
            for start in range(0, batch.num_rows, rows):
                yield [batch.column(at).slice(start, rows) for at in columns]

    schema = (file or whole).schema
    return _with_range_index(ArrowFile(list(schema.names), batches), schema)


def _with_range_index(table: ArrowFile, schema: Any) -> ArrowFile:
    """pandas stores evenly spaced ids in an index as their start and step, and not as a column."""
    import pyarrow

    try:
        (index,) = schema.pandas_metadata["index_columns"]
        name, start, step = index["name"], int(index["start"]), int(index["step"])
    except (TypeError, ValueError, LookupError):
        return table
    if name is None or name in table.names or not table.names:
        return table

    def batches(columns: Sequence[int], rows: int) -> Iterator[list[Any]]:
        stored, before = [at - 1 for at in columns if at] or [0], 0
        for batch in table.batches(stored, rows):
            ids = pyarrow.array(start + step * np.arange(before, before := before + len(batch[0])))
            yield [batch[stored.index(at - 1)] if at else ids for at in columns]

    return ArrowFile([str(name), *table.names], batches)
