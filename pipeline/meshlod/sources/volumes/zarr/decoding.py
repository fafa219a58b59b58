"""Have tensorstore decode chunks that meshlod's own stores have fetched.

So addresses, credentials and retries are those of every other source. tensorstore is given an array of
one chunk, in memory.
"""

import json
import re
import threading
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from meshlod.errors import InputError

_lock = threading.Lock()


class Codec(NamedTuple):
    driver: str
    metadata: str
    """The JSON of an array that is one chunk large."""
    key: str
    """What that chunk is called."""

    def decode(self, name: str, data: bytes) -> np.ndarray:
        with _lock:
            array = _one_chunk(self)
            try:
                array.kvstore.write(self.key, data).result()
                return array.read().result()
            except ValueError as error:
                raise InputError(f"the chunk {name} is damaged: {_cause(error)}") from None


@lru_cache(maxsize=10)
def _one_chunk(codec: Codec) -> Any:
    import tensorstore

    spec, metadata = {"driver": codec.driver, "kvstore": "memory://"}, json.loads(codec.metadata)
    spec |= metadata if "scale_metadata" in metadata else {"metadata": metadata}
    try:
        return tensorstore.open(spec, create=True).result()
    except (ValueError, OverflowError) as error:
        raise InputError(f"tensorstore cannot decode its chunks: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    """Without the status code, the name in memory and tensorstore's own source lines."""
    text = re.split(r" \[(?:source locations|tensorstore_spec)", str(error))[0]
    return re.sub(r'^[A-Z_]+: |Error (reading|decoding chunk|opening) "[^"]*"( driver)?: ', "", text)[:300]
