"""Every Content-Encoding that cloud-files can write is undone, within the limit."""

import tracemalloc

import pytest
from cloudfiles.compression import COMPRESSION_TYPES, compress

from meshlod.storage import packing

ENCODINGS = [name for name in COMPRESSION_TYPES if name and isinstance(name, str)]
every_encoding = pytest.mark.parametrize("encoding", [*ENCODINGS, "GZIP"])


@every_encoding
def test_whole_data_comes_back_and_damaged_data_is_refused(encoding):
    packed = compress(data := bytes(range(256)) * 2000, encoding, 1)
    assert packing.decode_content(packed, encoding) == data
    with pytest.raises(ValueError, match="truncated"):
        packing.decode_content(packed[:-9], encoding)
    with pytest.raises(ValueError, match=r"damaged|truncated"):
        packing.decode_content(b"\xff" * 64, encoding)


@every_encoding
def test_data_past_the_limit_is_refused_without_being_held(encoding):
    packed = compress(bytes(40 << 20), encoding, 1)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="more than the limit of 1,000,000 bytes"):
            packing.decode_content(packed, encoding, limit=1_000_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30 << 20


def test_an_unknown_encoding_is_named():
    with pytest.raises(ValueError, match="'compress' cannot be undone"):
        packing.decode_content(b"x", "compress")
