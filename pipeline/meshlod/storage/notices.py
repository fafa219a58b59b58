"""What stores have to tell the user, short of an error.

`say` is for news that matters only now, such as a wait. `note` is for what belongs in a run's report.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

REPEAT_SECONDS = 30
"""Many threads and workers meet the same trouble at once, so a text is said at most this often."""

_lock = threading.Lock()
_listeners: list[Callable[[str], None]] = []
_last_said: dict[str, float] = {}
_notes: dict[str, None] = {}


def say(text: str) -> None:
    """Pass a sentence to the latest listener, or else print it to stderr."""
    with _lock:
        now = time.monotonic()
        if text in _last_said and now - _last_said[text] < REPEAT_SECONDS:
            return
        _last_said[text] = now
    if _listeners:
        _listeners[-1](text)
    else:
        print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send what is said to `listener`, which may be called from any thread."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def note(text: str) -> None:
    """Keep a sentence, once, until `drain` is called."""
    with _lock:
        _notes[text] = None


def drain() -> list[str]:
    """The notes of this process since the last call."""
    with _lock:
        notes = list(_notes)
        _notes.clear()
    return notes
