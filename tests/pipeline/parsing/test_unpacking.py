import gzip
import random
import tracemalloc

import brotli
import pytest
import zstandard

from meshlod.errors import InputError
from meshlod.parsing.text import readable_head, unpack
from meshlod.storage import packing

CODECS = {
    "a.gz": lambda data: gzip.compress(data, 1),
    "a.br": lambda data: brotli.compress(data, quality=2),
    "a.zstd": zstandard.compress,
}
every_codec = pytest.mark.parametrize(("name", "compress"), CODECS.items(), ids=CODECS)
DATA = b"start" + random.Random(0).randbytes(5000) * 200


@every_codec
@pytest.mark.parametrize("trusted", [1 << 30, 300_000])
def test_data_comes_back_whether_or_not_it_is_measured_first(monkeypatch, name, compress, trusted):
    monkeypatch.setattr(packing, "_TRUSTED_BYTES", trusted)
    assert unpack(compress(DATA), name) == DATA
    assert unpack(compress(b""), name) == b""
    assert readable_head(compress(DATA), 5, name) == b"start"


def test_streams_may_follow_one_another():
    assert unpack(zstandard.compress(DATA) + zstandard.compress(b"end")) == DATA + b"end"


@every_codec
def test_a_cut_stream_is_refused(name, compress):
    with pytest.raises(InputError, match="truncated"):
        unpack(compress(DATA)[:-9], name)


@every_codec
def test_data_past_the_limit_is_refused_without_being_held(monkeypatch, name, compress):
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", 200 << 20)
    monkeypatch.setattr(packing, "_TRUSTED_BYTES", 1 << 20)
    packed = compress(bytes(201 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the limit"):
            unpack(packed, name)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 << 20
