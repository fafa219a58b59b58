"""Columns of ids from numpy, pandas, Arrow and Python's own collections."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from meshlod.annotations.cells import cell_text
from meshlod.annotations.values import parse_id
from meshlod.errors import InputError
from meshlod.sources.grouping.lists.headings import Chooser, mapping_columns

BATCH_ROWS = 1 << 17

IdColumns = list[np.ndarray]
"""uint64 arrays of one length."""


def exact_ids(values: Any, before: int = 0) -> np.ndarray:
    """`before` counts the rows above these, for messages."""
    if isinstance(values, list | tuple):
        # Left to itself, numpy makes floats of a list that has ids both above and below 2^63.
        if set(map(type, values)) <= {int} and min(values, default=0) >= 0 and max(values, default=0) < 2**64:
            return np.array(values, np.uint64)
    elif (values := np.asarray(values)).dtype.kind in "iu":
        if not len(values) or values.min() >= 0:
            return values.astype(np.uint64)
    elif values.dtype.kind == "f":
        exact = np.float64(2 ** (np.finfo(values.dtype).nmant + 1))
        if ((values >= 0) & (values < exact) & (values == np.rint(values))).all():
            return values.astype(np.uint64)
    return np.array([_exact(value, row) for row, value in enumerate(values, before + 1)], np.uint64)


def _exact(value: Any, row: int) -> int:
    if isinstance(value, float | np.floating) and value >= 2 ** (np.finfo(type(value)).nmant + 1):
        raise InputError(
            f"row {row}: the id {value:.9g} was stored as a floating-point number, so its last digits are "
            "lost. Keep ids as uint64 or as text"
        )
    try:
        return parse_id(cell_text(value))
    except InputError as error:
        raise InputError(f"row {row}: {error}") from None


def array_batches(columns: Sequence[Any]) -> Iterator[IdColumns]:
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"it has {len(columns[0]):,} labels but {len(columns[1]):,} objects")
    for start in range(0, lengths.pop(), BATCH_ROWS):
        yield [exact_ids(column[start : start + BATCH_ROWS], start) for column in columns]


def matrix_batches(matrix: np.ndarray, choose: Chooser, notes: list[str]) -> Iterator[IdColumns]:
    """An array with a row for each entry, or with named fields."""
    if names := matrix.dtype.names:
        columns = [matrix[name].ravel() for name in names]
    elif matrix.ndim in (1, 2) and (matrix.ndim == 1 or 0 < matrix.shape[1] <= 2):
        columns = list(matrix.reshape(len(matrix), -1).T) if len(matrix) else [matrix.ravel()] * 2
    else:
        raise InputError(f"expected an array with a row for each label, found the shape {matrix.shape}")
    chosen = choose(names, len(columns))
    notes += [chosen.note] if chosen.note and names else []
    return array_batches([columns[at] for at in chosen.columns])


def arrow_ids(column: Any, before: int) -> np.ndarray:
    if column.null_count:  # numpy would get floats.
        row = before + 1 + column.is_null().index(True).as_py()
        raise InputError(f"row {row}: expected an id, found an empty cell")
    return exact_ids(column.to_numpy(zero_copy_only=False), before)


def handed_batches(mapping: Any, notes: list[str]) -> Iterator[IdColumns]:
    """A dict, a Series, a data frame, two arrays, or rows of two ids."""
    if isinstance(mapping, Mapping):
        keys, values = iter(mapping), iter(mapping.values())
        for start in range(0, len(mapping), BATCH_ROWS):
            yield [exact_ids(list(islice(column, BATCH_ROWS)), start) for column in (keys, values)]
    elif hasattr(mapping, "columns"):
        yield from array_batches(_frame_columns(mapping, notes))
    elif hasattr(mapping, "index") and hasattr(mapping, "to_numpy"):
        yield from array_batches([_numpy(mapping.index), _numpy(mapping)])
    elif isinstance(mapping, np.ndarray):
        yield from matrix_batches(mapping, mapping_columns, notes)
    elif not isinstance(mapping, list | tuple) or not all(hasattr(item, "__len__") for item in mapping):
        raise InputError(
            f"expected a file, a dict, a data frame or two arrays, found {type(mapping).__name__}"
        )
    elif _is_two_columns(mapping):
        yield from array_batches([c if isinstance(c, list | tuple) else _numpy(c) for c in mapping])
    elif set(map(len, mapping)) <= {2}:
        yield from array_batches([[row[at] for row in mapping] for at in range(2)])
    else:
        raise InputError("expected two arrays, or rows of a label and an object")


def _is_two_columns(mapping: Sequence[Any]) -> bool:
    """Two by two could be either: a list of tuples or lists is taken for rows."""
    if len(mapping) != 2:
        return False
    return isinstance(mapping, tuple) or not all(isinstance(r, list | tuple) and len(r) == 2 for r in mapping)


def _frame_columns(frame: Any, notes: list[str]) -> list[np.ndarray]:
    if getattr(getattr(frame, "index", None), "name", None) not in (None, *getattr(frame, "keys", list)()):
        frame = frame.reset_index()
    names = list(getattr(frame, "column_names", frame.columns))
    chosen = mapping_columns(list(map(str, names)), len(names))
    notes += [chosen.note] if chosen.note else []
    return [_numpy(frame[names[at]]) for at in chosen.columns]


def _numpy(column: Any) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(f"row {np.isnan(values).argmax() + 1}: expected an id, found an empty cell")
    return values
