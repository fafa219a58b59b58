"""Keep a folder's hidden files, and whatever its links lead to elsewhere, from being served or copied."""

import os
from pathlib import Path

from meshlod.precomputed.files import PACKED_SUFFIX, Files
from meshlod_tasks.view import Warn


def may_serve(files: Files, name: str, warn: Warn) -> bool:
    """False, with a warning, for a hidden file and for a link that leads to no file of its own folder."""
    places = [Path(name)]
    if folder := files.store.folder:
        root = folder.resolve()
        for path in (root / name, root / (name + PACKED_SUFFIX)):
            target = Path(os.path.realpath(path))
            inside = target.is_relative_to(root) and (not path.is_symlink() or os.path.isfile(target))
            places.append(target.relative_to(root) if inside else Path(".."))
    if any(part.startswith(".") for place in places for part in place.parts):
        warn(f"Not serving {name}: it is hidden, or a link to no file of this folder")
        return False
    return True
