"""Where the steps of one pyramid run: in this process, or on a scheduler's workers.

A step is a plain function. Starting one gives a handle to its result, which later steps take as an argument,
so bulky arrays stay where they were made. The executor also times the steps and frees their results.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from time import perf_counter
from typing import Any, Generic, Protocol, TypeVar

T = TypeVar("T", covariant=True)
Result = TypeVar("Result")
Summary = TypeVar("Summary")
Function = TypeVar("Function", bound=Callable[..., Any])


class Stage(StrEnum):
    """The headings under which a build reports its time."""

    GATHER = "gather"
    WELD = "weld"
    DECIMATE = "decimate"
    MEASURE = "measure"
    CUT = "cut"
    ENCODE = "encode"


def step(stage: Stage) -> Callable[[Function], Function]:
    """Count the time of the decorated function under `stage`."""

    def mark(function: Function) -> Function:
        function.stage = stage.value  # type: ignore[attr-defined]
        return function

    return mark


def stage_of(function: Callable[..., Any]) -> str | None:
    return getattr(function, "stage", None)


class Handle(Generic[T]):
    """The result of a step, which may lie in another process or not exist yet."""

    __slots__ = ("_held", "_is_last_use")

    def __init__(self, held: Any) -> None:
        """What is `held` is up to the executor: the value itself, or a future."""
        self._held, self._is_last_use = held, False

    def last_use(self) -> "Handle[T]":
        """Let the executor free the result once the next step that takes it has run."""
        self._is_last_use = True
        return self

    def take(self) -> Any:
        """For executors: what is held, which the handle lets go of if this is its last use."""
        held = self._held
        if self._is_last_use:
            del self._held
        return held


def last_use(handles: Sequence[Handle[Result]]) -> list[Handle[Result]]:
    return [handle.last_use() for handle in handles]


def unwrap(argument: Any) -> Any:
    """Replace a handle, or those in a list, by what they hold."""
    if type(argument) is list:
        return [unwrap(item) for item in argument]
    return argument.take() if type(argument) is Handle else argument


class Executor(Protocol):
    seconds: dict[str, float]
    """Spent in each stage, by the steps that are known to have ended."""

    def start(self, step: Callable[..., Result], *args: Any, urgent: bool = True) -> Handle[Result]:
        """Handles in `args`, or in lists there, reach the step as values. Urgent steps run before others."""

    def fetch(self, handles: Sequence[Handle[Result]], view: Callable[[Result], Summary]) -> list[Summary]:
        """Wait for the results, and bring back only what `view` makes of each."""


class SpreadExecutor(Executor, Protocol):
    """An executor whose steps run side by side."""

    serial_seconds: float
    """The longest chain of steps that each waited for the one before. More workers cannot shorten it."""


class Inline:
    """Runs each step at once, in this process."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    def start(self, step: Callable[..., Result], *args: Any, urgent: bool = True) -> Handle[Result]:
        began = perf_counter()
        result = step(*map(unwrap, args))
        if stage := stage_of(step):
            self.seconds[stage] = self.seconds.get(stage, 0.0) + perf_counter() - began
        return Handle(result)

    def fetch(self, handles: Sequence[Handle[Result]], view: Callable[[Result], Summary]) -> list[Summary]:
        return [view(handle.take()) for handle in handles]
