"""The build record in `DEST/.meshlod/`: what is published, from which sources, with which settings.

It is public along with the dataset, so it holds no path.
"""

FOLDER = ".meshlod"
VERSION = 1
