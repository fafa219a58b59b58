import gzip
import json
import random
from collections import Counter

import numpy as np
import pytest
import tensorstore

from meshlod.errors import DatasetError
from meshlod.precomputed import compression
from meshlod.precomputed.shard import ShardItem, ShardReader, shard_chunks
from meshlod.precomputed.sharding import ENCODINGS, HASHES, Sharding, choose_sharding
from support.datasets import Parts, write_dataset

IDS = [*range(40), 2**53 + 1, 864691135000000001, 2**63 + 5, 2**64 - 1]
SEGMENTS = {key: Parts([[((0, 0, 0), f"data of {key}".encode())]], [key % 97 + 1]) for key in IDS}


def reader_of(sharding, raw):
    def read(start, end):
        assert 0 <= start <= end <= len(raw)
        return raw[start:end]

    return ShardReader(sharding, "0.shard", len(raw), read)


def one_shard(sharding, ids=IDS):
    items = [ShardItem(key, SEGMENTS[key].manifest.to_bytes(), len(SEGMENTS[key].data)) for key in ids]
    return b"".join(shard_chunks(sharding, items, lambda key: SEGMENTS[key].data))


@pytest.mark.parametrize("hash_name", HASHES)
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("bits", [(0, 0, 0), (1, 2, 0), (5, 1, 2)])
def test_tensorstore_finds_each_manifest_and_its_fragments_lie_just_before(
    tmp_path, hash_name, encoding, bits
):
    sharding = Sharding(*bits, hash_name, encoding, encoding)
    write_dataset(tmp_path, SEGMENTS, sharding)
    metadata = json.loads((tmp_path / "info").read_text())["sharding"]
    spec = {"driver": "neuroglancer_uint64_sharded", "base": f"file://{tmp_path}/", "metadata": metadata}
    store = tensorstore.KvStore.open(spec).result()

    assert sorted(int.from_bytes(key, "big") for key in store.list().result()) == IDS
    for key, segment in SEGMENTS.items():
        manifest = segment.manifest.to_bytes()
        assert store[key.to_bytes(8, "big")] == manifest
        shard, minishard = sharding.locate(key)
        raw = (tmp_path / sharding.file_name(shard)).read_bytes()
        reader = reader_of(sharding, raw)
        span = reader.index(minishard)[key]
        assert reader.manifest(span) == manifest
        assert raw[reader.data_start(span, len(segment.data)) : span.start] == segment.data


def test_bytes_do_not_depend_on_the_order_of_the_segments():
    sharding = Sharding(0, 2, data_encoding="gzip", minishard_index_encoding="gzip")
    assert one_shard(sharding) == one_shard(sharding, random.Random(0).sample(IDS, len(IDS)))


def test_gzip_holds_no_time_or_system():
    packed = compression.encode(b"abc", "gzip")
    assert packed[4:10] == b"\0\0\0\0\0\xff"
    assert gzip.decompress(packed) == b"abc"


def test_unpacking_is_bounded(monkeypatch):
    monkeypatch.setattr(compression, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DatasetError, match="unpacks to more"):
        compression.decode(gzip.compress(bytes(5000)), "gzip")


def test_writer_asks_for_one_segment_at_a_time():
    asked = []
    items = [ShardItem(key, b"m", 4) for key in (1, 2, 3)]
    chunks = shard_chunks(Sharding(), items, lambda key: asked.append(key) or b"data")
    assert [len(asked) for chunk in chunks if chunk == b"data"] == [1, 2, 3]


def test_writer_refuses_data_of_another_size_than_announced():
    with pytest.raises(DatasetError, match="segment 1 has 3 bytes, expected 4"):
        list(shard_chunks(Sharding(), [ShardItem(1, b"m", 4)], lambda key: b"abc"))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_damaged_shard_is_read_within_its_bounds_or_refused(encoding):
    sharding, rng = Sharding(0, 1, 0, "identity", encoding, encoding), random.Random(1)
    whole, refused = one_shard(sharding, IDS[-6:]), 0
    for _ in range(500):
        raw = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        raw[rng.randrange(len(raw))] = rng.randrange(256)
        reader = reader_of(sharding, bytes(raw))
        try:
            for minishard in reader.minishards():
                for span in reader.index(minishard).values():
                    reader.manifest(span)
        except DatasetError as error:
            assert str(error).startswith("0.shard: ")
            refused += 1
    assert 250 < refused < 500


def test_file_names_are_padded_hex_and_only_those_are_recognised():
    sharding = Sharding(shard_bits=5)
    assert [sharding.file_name(shard) for shard in (0, 26)] == ["00.shard", "1a.shard"]
    names = ["1a.shard", "0.shard", "1A.shard", "20.shard", "info"]
    assert list(map(sharding.shard_named, names)) == [26, None, None, None, None]


@pytest.mark.parametrize(
    ("segments", "megabytes", "bits"),
    [(0, 0, (0, 0)), (1, 5000, (0, 0)), (252, 10, (0, 2)), (1000, 600, (2, 2)), (10**6, 100, (4, 10))],
)
def test_shard_counts_follow_the_data(segments, megabytes, bits):
    sharding = choose_sharding(segments, megabytes * 10**6)
    assert (sharding.shard_bits, sharding.minishard_bits) == bits


def test_chosen_minishards_hold_dozens_of_ids_even_when_ids_share_their_low_bits():
    sharding = choose_sharding(10_000, 10**9, shard_bits=3, hash=None)
    filled = Counter(sharding.locate(key << 32) for key in range(10_000))
    assert sharding.shard_bits == 3
    assert 16 <= 10_000 / len(filled) <= max(filled.values()) <= 64


@pytest.mark.parametrize("hash", ["murmurhash3_x86_128", "identity"])
@pytest.mark.parametrize("preshift_bits", [0, 3, 64])
def test_many_ids_are_located_as_each_one_is(hash, preshift_bits):
    sharding = Sharding(shard_bits=41, minishard_bits=23, preshift_bits=preshift_bits, hash=hash)
    ids = np.array(
        [1, 2**32, 2**64 - 1, *np.random.default_rng(0).integers(0, 2**64, 99, np.uint64)], np.uint64
    )
    found = zip(sharding.shards(ids).tolist(), sharding.minishards(ids).tolist(), strict=True)
    assert list(found) == [sharding.locate(segment) for segment in ids.tolist()]
