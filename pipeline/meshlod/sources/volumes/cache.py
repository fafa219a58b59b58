"""Keep what was last read, since neighbouring blocks share their chunks."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")

CACHE_BYTES = 192 << 20
"""For each process."""
_ENTRY_BYTES = 500

_kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()
_held = 0


def new_token() -> bytes:
    """Begins the keys of one opening of a volume, so that a later run never sees what this one read."""
    return os.urandom(12)


def cached(key: Hashable, make: Callable[[], Value], size: Callable[[Value], int]) -> Value:
    """The newest value is kept whatever its size in bytes."""
    global _held
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key][0]
    value = make()
    with _lock:
        if key not in _kept:
            _kept[key] = value, size(value) + _ENTRY_BYTES
            _held += _kept[key][1]
        while _held > CACHE_BYTES and len(_kept) > 1:
            _held -= _kept.popitem(last=False)[1][1]
    return value


def forget() -> None:
    """Make room for the work that follows the reading."""
    global _held
    with _lock:
        _kept.clear()
        _held = 0
