"""Where a run keeps pieces and their indexes: a folder for each source, within the build record."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from meshlod.errors import ConfigError
from meshlod.sources.grouping.stored import copy_objects
from meshlod.sources.pieces.blocks import stored_blocks
from meshlod.sources.pieces.extraction import Extraction, listing_digest
from meshlod.storage import Entry, Store, open_store
from meshlod_tasks.output.record import OBJECTS, PIECES, pieces_folder
from meshlod_tasks.output.record.layout import piece_folders
from meshlod_tasks.output.workspace import Workspace
from meshlod_tasks.terminal.text import counted

RECEIPTS = "parts"
"""In a folder from `extract`, each finished `--part I/N` leaves `OCCASION-I-of-N` here."""
RECEIPT = re.compile(rf"{RECEIPTS}/([0-9a-f]+)-([0-9]+)-of-([0-9]+)")


@dataclass
class PieceFolders:
    destination: Store
    workspace: Workspace | None
    """None in a run that may write nothing there: a dry run or a check."""
    temporary: Callable[[], str]
    """Gives a new folder on this machine, which lasts as long as the run."""
    names: dict[str, str] = field(default_factory=dict)
    """By the path of each source."""

    def name_for(self, path: str) -> str:
        """Sources that share a base name are told apart by their order."""
        if path not in self.names:
            name = pieces_folder(path)
            self.names[path] = name + "-" * sum(other.startswith(name) for other in self.names.values())
        return self.names[path]

    def store_for(self, path: str) -> Store:
        return open_store(self.destination.path(f"{PIECES}/{self.name_for(path)}"))

    def scratch(self) -> Workspace:
        return self.workspace or Workspace(self.temporary(), "scratch", token="")

    def keep_grouping(self, pieces: Store) -> None:
        """Copy how extracted pieces were grouped to where a build of their volume would keep that."""
        if (extraction := Extraction.load(pieces)) and extraction.volume:
            target = open_store(self.destination.path(f"{PIECES}/{extraction.volume}/{OBJECTS}"))
            if copy_objects(open_store(pieces.path(OBJECTS)), target):
                self.names[pieces.path(OBJECTS)] = extraction.volume

    def remove_unused(self) -> None:
        """Remove the pieces and indexes of sources that this run was not given."""
        for name in piece_folders(self.destination).difference(self.names.values()):
            self.remove(name)

    def remove(self, name: str) -> None:
        self.destination.delete([entry.name for entry in self.destination.entries(f"{PIECES}/{name}")])


def extracted_blocks(store: Store, extraction: Extraction) -> list[Entry]:
    """The containers of a folder from `extract`. Raises ConfigError unless all its parts have finished."""
    blocks = stored_blocks(store)
    matches = (RECEIPT.fullmatch(entry.name) for entry in store.entries(RECEIPTS))
    done = {
        (int(m[2]), int(m[3])) for m in matches if m and m[1] == (extraction.occasion or extraction.listing)
    }
    reached = 0
    for start, end in sorted(share_of(extraction.blocks, *part) for part in done):
        reached = max(reached, end) if start <= reached else reached
    if listing_digest(blocks) == extraction.listing and (
        reached == extraction.blocks or not extraction.occasion
    ):
        return list(blocks.values())
    why = f"it has {len(blocks):,} files for {counted(extraction.blocks, 'block')}: extract again."
    if len(blocks) == extraction.blocks:
        why = "`meshlod extract` has not finished. Run it again."
    for count in {count for _, count in done}:
        if missing := [f"{index}/{count}" for index in range(count) if (index, count) not in done]:
            why = f"`meshlod extract --part` has not finished for {', '.join(missing)}"
    raise ConfigError(f"{store.url} is not complete: {why}")


def share_of(blocks: int, index: int, count: int) -> tuple[int, int]:
    """The blocks of one part."""
    return blocks * index // count, blocks * (index + 1) // count
