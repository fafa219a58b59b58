"""Bring machine code from the client to workers on other machines."""

import pickle
import zlib
from typing import Any

from distributed import WorkerPlugin

from meshlod.compiled.shelf import shelf


class CodeDelivery(WorkerPlugin):
    """A worker with other versions of meshlod, numba or Python asks for other names, and so ignores these."""

    def __init__(self, files: dict[str, bytes]) -> None:
        self._packed = zlib.compress(pickle.dumps(files), 1)

    def setup(self, worker: Any) -> None:
        shelf.received.update(pickle.loads(zlib.decompress(self._packed)))
