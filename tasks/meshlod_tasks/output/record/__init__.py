"""The build record in `DEST/.meshlod/`: what is published, from which sources, with which settings.

It is public along with the dataset, so it holds no path.
"""

FOLDER = ".meshlod"
VERSION = 1
"""Later members and columns have defaults, so that every record of this version reads."""

GIVEN = f"{FOLDER}/given"
"""The segment properties that came from tables."""
PIECES = f"{FOLDER}/pieces"
"""A folder for each source whose segments come in pieces: a volume's blocks, and their index by id."""
