"""The build record in `DEST/.meshlod/`: what is published, from which sources, with which settings.

It is public along with the dataset, so it holds no path.
"""

import hashlib
import posixpath

FOLDER = ".meshlod"
VERSION = 2
"""Files of version 1 are read as they are, and replaced only when their content changes."""

GIVEN = f"{FOLDER}/given"
"""The segment properties that came from tables."""
PIECES = f"{FOLDER}/pieces"
"""A folder for each source whose segments come in pieces: a volume's blocks, and their index by id."""
OBJECTS = "objects"
"""Within a folder of pieces, the tables by which labels are grouped."""


def pieces_folder(path: str) -> str:
    """A source's folder within `PIECES`. Only its base name counts, so moving the source changes nothing."""
    return hashlib.blake2b(posixpath.basename(path).encode(errors="replace"), digest_size=8).hexdigest()
