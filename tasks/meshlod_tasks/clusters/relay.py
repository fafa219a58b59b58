"""Take the client's storage options to the workers, and bring back what their stores have to say."""

import contextlib
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from meshlod.storage import notices, options

if TYPE_CHECKING:
    from distributed import Client

_open_topics: set[str] = set()
"""The event topics that this process listens to. A worker that is a thread of the client needs no relay."""


@dataclass(frozen=True, slots=True)
class Relay:
    storage: options.StorageOptions
    topic: str

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """On a worker. What stores say meanwhile is sent at once, since the task may wait for minutes."""
        if self.topic in _open_topics:
            return function(*args)
        from distributed import get_worker

        worker = get_worker()
        options.configure(self.storage)
        with notices.listening(lambda text: worker.log_event(self.topic, text)):
            return function(*args)

    def call_for_notes(self, function: Callable[[], Any]) -> tuple[Any, list[str]]:
        """As `call`, and also gives the notes that the worker has gathered for the report."""
        return self.call(function), notices.drain()


@contextlib.contextmanager
def open_relay(client: "Client") -> Iterator[Relay]:
    relay = Relay(options.current(), f"meshlod-{uuid.uuid4().hex}")
    _open_topics.add(relay.topic)
    # Dask has no one class for a lost scheduler, which the dispatcher reports anyway.
    with contextlib.suppress(Exception):
        client.subscribe_topic(relay.topic, lambda event: notices.say(event[1]))
    try:
        yield relay
    finally:
        _open_topics.discard(relay.topic)
        with contextlib.suppress(Exception):
            client.unsubscribe_topic(relay.topic)
