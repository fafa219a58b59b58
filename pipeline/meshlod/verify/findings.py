"""What a check reports."""

from typing import NamedTuple

from meshlod.precomputed.lookup import Node


class Finding(NamedTuple):
    check: str
    """A short, stable name for the rule."""
    message: str
    segment: int | None = None
    level: int | None = None
    node: Node | None = None
    warning: bool = False
    """The viewer copes, though not well. Only the other findings are faults."""

    @property
    def place(self) -> str:
        parts = {"segment": self.segment, "level": self.level, "node": self.node}
        return ", ".join(f"{name} {value}" for name, value in parts.items() if value is not None) or "dataset"
