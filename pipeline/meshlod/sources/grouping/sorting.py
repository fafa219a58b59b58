"""Sort more pairs than memory holds: runs go to a temporary file, and come back by ranges of keys."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

from meshlod.errors import InputError
from meshlod.sources.grouping.pairs import PAIR

RUN_ROWS = 1 << 20
_MARKS_A_RUN = 1024


class _SortedRun(NamedTuple):
    start: int
    rows: int
    marks: np.ndarray
    """The keys of rows that lie `step` apart."""
    step: int


def sorted_pairs(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The distinct rows in the order of their keys. A key with two values is refused."""
    with tempfile.TemporaryFile() as file:
        runs: list[_SortedRun] = []
        waiting = [np.empty(0, PAIR)]
        for batch in batches:
            waiting.append(batch)
            if sum(map(len, waiting)) >= RUN_ROWS:
                runs.append(_spill(file, _distinct(waiting)))
                waiting = [np.empty(0, PAIR)]
        if not runs:
            yield _distinct(waiting)
            return
        runs.append(_spill(file, _distinct(waiting)))
        del waiting
        marks = np.sort(np.concatenate([run.marks for run in runs]))
        lows = np.unique(marks[::_MARKS_A_RUN]).tolist()
        for low, last in zip(lows, [high - 1 for high in lows[1:]] + [2**64 - 1], strict=True):
            yield _distinct([_between(file, run, np.uint64(low), np.uint64(last)) for run in runs])


def _distinct(batches: list[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(batches)
    rows = rows[np.argsort(rows["key"])]
    repeats = np.flatnonzero(rows["key"][1:] == rows["key"][:-1])
    if len(torn := repeats[rows["value"][repeats] != rows["value"][repeats + 1]]):
        one, other = sorted(rows["value"][torn[0] : torn[0] + 2].tolist())
        raise InputError(f"it gives the label {rows['key'][torn[0]]} two objects, {one} and {other}")
    return np.delete(rows, repeats) if len(repeats) else rows


def _spill(file: IO[bytes], rows: np.ndarray) -> _SortedRun:
    step = max(RUN_ROWS // _MARKS_A_RUN, 1)
    run = _SortedRun(file.tell(), len(rows), rows["key"][::step].copy(), step)
    try:
        file.write(rows.tobytes())
        file.flush()
    except OSError as error:
        raise InputError(
            f"it cannot be sorted in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a larger disk"
        ) from None
    return run


def _between(file: IO[bytes], run: _SortedRun, low: np.uint64, last: np.uint64) -> np.ndarray:
    first = max(int(np.searchsorted(run.marks, low)) - 1, 0) * run.step
    end = min(int(np.searchsorted(run.marks, last, "right")) * run.step, run.rows)
    file.seek(run.start + first * PAIR.itemsize)
    rows = np.frombuffer(file.read(max(end - first, 0) * PAIR.itemsize), PAIR)
    return rows[(rows["key"] >= low) & (rows["key"] <= last)]
