"""One task of a graph, and what has become of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Future

_SUBDIVISIONS = 8


@dataclass(eq=False)
class Task:
    name: str
    """Its stage, as Dask's dashboard shows it."""
    call: Callable[..., Any]
    """Runs on a worker. With `steers` it runs in a thread here instead, and is given an executor."""
    done: Callable[[Any], None]
    fatal: Callable[[], None]
    """Called instead of `done` once the task is known to kill workers."""
    split: Callable[[], list["Task"]] = list
    """Smaller tasks that do the same work, if there are any."""
    steers: bool = False
    slots: int = 1
    memory: int = 0
    needs: list["Task"] | None = None
    """Tasks that were given to the dispatcher before. `call` gets a list of their results."""
    may_start: Callable[[bool], bool] = lambda needs_done: True
    """Asked before it is submitted. Once all that it needs is done, the answer must be yes."""

    deaths: int = 0
    future: "Future | None" = field(default=None, init=False)
    results: list[Any] | None = field(default=None, init=False)
    """Once it has ended: its result, or none if it failed."""
    parts: list["Task"] = field(default_factory=list, init=False)
    """What it was split into."""
    patient: bool = field(default=False, init=False)

    def awaited(self) -> Iterator["Task"]:
        for need in self.needs or ():
            yield from need._leaves()

    @property
    def can_run(self) -> bool:
        return all(need.results is not None for need in self.awaited())

    def _leaves(self) -> Iterator["Task"]:
        if not self.parts:
            yield self
        for part in self.parts:
            yield from part._leaves()


def subdivide(items: Sequence[Any]) -> list[Sequence[Any]]:
    """What to retry when a task over `items` dies; nothing if it cannot be divided."""
    step = -(-len(items) // _SUBDIVISIONS)
    return [items[start : start + step] for start in range(0, len(items), step)] if len(items) > 1 else []
