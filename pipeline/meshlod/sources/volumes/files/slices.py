"""A folder or a pattern of files that each hold one slice."""

import fnmatch
import re
from collections.abc import Iterable
from itertools import pairwise

from meshlod.errors import InputError
from meshlod.sources.volumes.detection import WILDCARD, slices_in
from meshlod.sources.volumes.files.file import File
from meshlod.sources.volumes.labels import MASKS_HINT
from meshlod.sources.volumes.voxels import Opened, ReadRequest, choose_frame
from meshlod.storage import Entry, locate, open_store


def read_header(location: str, request: ReadRequest) -> Opened:
    store, name = locate(location)
    entries: Iterable[Entry]
    if WILDCARD.search(name) and (named := store.stat(name)):  # A file's own name may look like a pattern.
        entries = [named]
    elif WILDCARD.search(name) and not (store.folder and (store.folder / name).is_dir()):
        entries = (
            entry
            for entry in store.entries(recursive=False)
            if fnmatch.fnmatchcase(entry.name, name) and not entry.name.startswith(".")
        )
    else:
        entries = slices_in(store := open_store(location))
    files = [File.listed(store, entry) for entry in _in_order(entries)]
    if files[0].name.lower().endswith(".png"):
        from meshlod.sources.volumes.files.png import open_slices
    else:
        from meshlod.sources.volumes.files.tiff import open_slices
    opened = open_slices(files, request)
    if len(files) > 1:
        choose_frame(request.options.frame)
        note = f"its {len(files):,} slices run from {files[0].name} to {files[-1].name}"
        return opened._replace(notes=[*opened.notes, note])
    return opened


def _in_order(entries: Iterable[Entry]) -> list[Entry]:
    """By their numbers, which must be evenly spaced."""
    numbered = sorted(([int(digits) for digits in re.findall("[0-9]+", one.name)], one) for one in entries)
    if not (names := [entry.name for _, entry in numbered]):
        raise InputError("no file matches it")
    columns = zip(*(numbers for numbers, _ in numbered), strict=False)
    varying = [column for column in columns if len(set(column)) > 1]
    if len({re.sub("[0-9]+", "0", name) for name in names}) > 1 or (len(names) > 1 and len(varying) != 1):
        raise InputError(
            f"the names of slices must differ in one number alone, unlike {names[0]} to {names[-1]}: "
            f"choose them by a pattern in quotes, or, {MASKS_HINT}"
        )
    steps = [after - before for column in varying for before, after in pairwise(column)]
    usual = min(filter(None, steps), default=1)
    for at, step in enumerate(steps):
        if step != usual:
            raise InputError(f"a slice is missing or doubled between {names[at]} and {names[at + 1]}")
    return [entry for _, entry in numbered]
