"""Where the steps of one pyramid run: here and now, or on a scheduler's workers."""

from collections.abc import Callable
from typing import Any, Protocol


class Executor(Protocol):
    def submit(self, function: Callable[..., Any], *args: Any, urgent: bool = True) -> Any:
        """Start a call, and return a handle to its result.

        Handles in `args`, or in lists there, arrive as values. Urgent calls go before the others.
        """

    def gather(self, handles: list[Any]) -> list[Any]:
        """Wait for results and fetch them."""


class Inline:
    """Runs each call at once; a handle is the result itself."""

    def submit(self, function: Callable[..., Any], *args: Any, urgent: bool = True) -> Any:
        return function(*args)

    def gather(self, handles: list[Any]) -> list[Any]:
        return handles
