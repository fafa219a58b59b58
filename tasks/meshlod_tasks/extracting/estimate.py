"""What a dry run expects, importable without the machinery that works it out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Forecast:
    """What a dry run expects of the volumes that are yet to be meshed, from a few of their blocks."""

    blocks_sampled: int
    processor_seconds: float
    workers: int
    worker_memory_bytes: int
    peak_memory_bytes: int
    """Of the client and those workers together."""
    dataset_bytes: int
    scratch_bytes: int
    """What `.meshlod` holds at most. Most of it stays, for updates."""
