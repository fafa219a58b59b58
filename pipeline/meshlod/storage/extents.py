"""Read many small ranges of files with few requests."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from meshlod.storage.store import Store

_WINDOW_BYTES = 16 * 2**20
_GAP_ON_DISK, _GAP_IN_A_BUCKET = 2**15, 2**18
"""Reading this many bytes in vain is cheaper than another request."""
_REQUESTS_AT_ONCE = 8


class Extent(NamedTuple):
    """Bytes `[start, end)` of a file."""

    name: str
    start: int
    end: int


def read_extents(store: Store, extents: Iterable[Extent]) -> Iterator[bytes]:
    """Each one's bytes in turn, in bounded memory."""
    window: list[Extent] = []
    size = 0
    for extent in extents:
        window.append(extent)
        size += extent.end - extent.start
        if size >= _WINDOW_BYTES:
            yield from _read_window(store, window)
            window, size = [], 0
    yield from _read_window(store, window)


def _read_window(store: Store, window: list[Extent]) -> list[bytes]:
    def read(run: list[Extent]) -> dict[Extent, bytes]:
        name, start, end = run[0].name, run[0].start, run[-1].end
        raw = store.read_range(name, start, end) if end > start else b""
        return {extent: raw[extent.start - start : extent.end - start] for extent in run}

    runs = _neighbours(window, _GAP_ON_DISK if store.folder else _GAP_IN_A_BUCKET)
    if store.folder or len(runs) < 2:
        parts = list(map(read, runs))
    else:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            parts = list(pool.map(read, runs))
    found = {extent: data for part in parts for extent, data in part.items()}
    return [found[extent] for extent in window]


def _neighbours(window: list[Extent], gap: int) -> list[list[Extent]]:
    """Runs of extents that one request can cover."""
    runs: list[list[Extent]] = []
    for extent in sorted(window):
        run = runs[-1] if runs else None
        if (
            run
            and run[0].name == extent.name
            and 0 <= extent.start - run[-1].end <= gap
            and extent.end - run[0].start <= _WINDOW_BYTES
        ):
            run.append(extent)
        else:
            runs.append([extent])
    return runs
