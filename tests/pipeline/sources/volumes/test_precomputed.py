"""Precomputed volumes, as CloudVolume and tensorstore write them."""

import gzip
import json
import os
from pathlib import Path

import brotli
import numpy as np
import pytest
import tensorstore
from cloudvolume import CloudVolume

from meshlod.sources.volumes.precomputed import encodings
from support.volumes import assert_holds, assert_placed, assert_refused, everything, noted, opened, patches
from support.web import static_server

OFFSET = (-20, 64, 3)
SHARDING = {
    "@type": "neuroglancer_uint64_sharded_v1",
    "hash": "murmurhash3_x86_128",
    "preshift_bits": 1,
    "minishard_bits": 1,
    "shard_bits": 2,
    "data_encoding": "gzip",
    "minishard_index_encoding": "gzip",
}


def by_cloudvolume(labels, encoding="raw", compress=False, kind="segmentation"):
    info = CloudVolume.create_new_info(
        1, kind, labels.dtype.name, encoding, (8, 8, 40), OFFSET, labels.shape, chunk_size=(16, 16, 8)
    )
    volume = CloudVolume(
        f"file://{os.getcwd()}/volume",
        info=info,
        compress=compress,
        delete_black_uploads=True,
        progress=False,
    )
    volume.commit_info()
    volume[:] = labels
    return Path("volume")


def by_tensorstore(labels, size=None, block=(8, 8, 8), sharding=None):
    scale = {"size": size or labels.shape, "resolution": (8, 8, 40), "voxel_offset": OFFSET}
    scale |= {"encoding": "compressed_segmentation", "compressed_segmentation_block_size": block}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": f"file://{os.getcwd()}/volume/",
        "multiscale_metadata": {"type": "segmentation", "data_type": labels.dtype.name, "num_channels": 1},
        "scale_metadata": {**scale, "chunk_size": (16, 16, 8), "sharding": sharding},
    }
    store = tensorstore.open(spec, create=True, open=True).result()[..., 0].translate_to[0]
    store[tuple(map(slice, labels.shape))] = labels
    return Path("volume")


def edit_info(**members):
    info = json.loads(Path("volume/info").read_text())
    for key, value in members.items():
        (info if key in info else info["scales"][0])[key] = value
    Path("volume/info").write_text(json.dumps(info))


@pytest.mark.parametrize(
    ("encoding", "dtype", "compress"),
    [
        ("raw", np.uint8, False),
        ("raw", np.uint64, "gzip"),
        ("raw", np.int16, "zstd"),
        ("raw", np.float32, "xz"),
        ("compressed_segmentation", np.uint32, "br"),
        ("compressed_segmentation", np.uint64, "gzip"),
        ("compresso", np.uint64, "gzip"),
        ("crackle", np.uint64, False),
        ("crackle", np.uint16, "bz2"),
    ],
)
def test_as_cloudvolume_stores_it(encoding, dtype, compress):
    volume = opened(by_cloudvolume(patches(dtype), encoding, compress))
    assert_holds(volume, patches(dtype))
    assert_placed(volume, (8, 8, 40), (-156, 516, 140), "nm")
    assert len(list(volume.stored())) == 2 * 2 * 3 and not volume.notes


@pytest.mark.parametrize("dtype", [np.uint32, np.uint64])
@pytest.mark.parametrize("block", [(8, 8, 8), (3, 5, 2), (16, 16, 8), (32, 1, 1)])
def test_every_width_of_compressed_segmentation(block, dtype):
    random = np.random.default_rng(0)
    labels = patches(dtype)
    for at, count in enumerate([1, 2, 4, 16, 256, 2**30]):
        labels[at // 3 * 16 :, :16, at % 3 * 8 :][:16, :, :8] = (
            random.integers(0, count, (16, 16, 5 if at % 3 == 2 else 8)) + 9
        )
    assert_holds(opened(by_tensorstore(labels, block=block)), labels)


@pytest.mark.parametrize("changes", [{}, {"hash": "identity", "data_encoding": "raw", "shard_bits": 0}])
def test_shards(changes):
    labels = patches(np.uint64, (70, 29, 21))
    folder = by_tensorstore(labels, sharding=SHARDING | changes)
    assert_holds(opened(folder), labels)
    assert len(list(opened(folder).stored())) == 12
    assert_holds(opened(folder, box=(-10, 70, 5, 0, 85, 15)), labels[10:20, 6:21, 2:12])
    shard = next(folder.glob("*/*.shard"))
    shard.write_bytes(shard.read_bytes()[:-9])
    assert_refused(folder, shard.name)


def test_shards_that_do_not_fit_the_info():
    by_tensorstore(patches(np.uint64), sharding=SHARDING)
    edit_info(sharding=SHARDING | {"hash": "identity"})
    assert_refused("volume", "not written with the sharding")


@pytest.mark.parametrize("sharding", [None, SHARDING])
def test_a_vast_volume_lists_only_its_chunks(sharding, tmp_path):
    folder = by_tensorstore(patches(np.uint32), size=(2**22, 2**22, 2**20), sharding=sharding)
    assert len(list(opened(folder).stored())) == 12
    with static_server(tmp_path) as url:
        if sharding:
            assert len(list(opened(f"{url}/volume").stored())) == 12
        else:
            with pytest.raises(ValueError, match="choose a --box"):
                list(opened(f"{url}/volume").stored())
        assert_holds(opened(f"{url}/volume", box=(*OFFSET, 17, 93, 24)), patches(np.uint32))


def test_stamps_follow_chunks_and_not_the_meshes_in_the_info():
    before = dict(opened(folder := by_cloudvolume(labels := patches())).stored())
    edit_info(type="segmentation", mesh="lod")
    assert dict(opened(folder).stored()) == before
    chunk = folder / "8_8_40/-20--4_64-80_3-11"
    labels[:16, :16, :8] = 7
    chunk.write_bytes(labels[:16, :16, :8].tobytes())
    assert [box.low for box, stamp in opened(folder).stored() if before[box] != stamp] == [(0, 0, 0)]
    assert_holds(opened(folder), labels)


def test_from_a_bucket_with_content_encodings(s3):
    folder = by_tensorstore(labels := patches(np.uint64))
    for at, path in enumerate(sorted(folder.glob("*/*"))):
        pack, encoding = [
            (bytes, None),
            (gzip.compress, "gzip"),
            (brotli.compress, "br"),
            (gzip.compress, None),
        ][at % 4]
        s3.put(path.as_posix(), pack(path.read_bytes()), encoding)
    s3.put("volume/info", (folder / "info").read_bytes())
    assert_holds(opened(f"precomputed://{s3.url}/volume"), labels)


def test_a_box_of_a_vast_volume_in_a_bucket_costs_few_requests(s3):
    for path in by_tensorstore(patches(np.uint32), size=(2**20,) * 3).rglob("*"):
        if path.is_file():
            s3.put(path.as_posix(), path.read_bytes())
    s3.requests.clear()
    assert len(list(opened(f"{s3.url}/volume", box=(*OFFSET, 300, 300, 200)).stored())) == 12
    assert len(s3.requests) < 10


def test_from_a_bucket_that_cannot_be_listed(s3):
    for path in by_cloudvolume(patches(), compress="gzip").rglob("*"):
        if path.is_file():
            s3.put(path.as_posix(), path.read_bytes())
    s3.deny_listing()
    assert_holds(opened(f"{s3.url}/volume"), patches())


def test_a_server_without_dates_gives_no_stamps(tmp_path):
    by_cloudvolume(patches(), compress="br")
    with static_server(tmp_path) as url:
        assert_holds(volume := opened(f"{url}/volume"), patches())
        assert {stamp for _, stamp in volume.stored()} == {None}


def test_options():
    folder = by_cloudvolume(labels := patches())
    volume = opened(folder, box=(-10, 0, 5, 0, 70, 100))
    assert_holds(volume, labels[10:20, :6, 2:])
    assert_placed(volume, (8, 8, 40), (-76, 516, 220), "nm")
    assert noted(volume, "-20,64,3,17,93,24")
    assert_holds(opened(folder, box=(*OFFSET, -18, 66, 5)), labels[:2, :2, :2])
    assert_placed(opened(folder, "um", voxel_size=(2,)), (2, 2, 2), (-39, 129, 7), "um")
    assert_placed(opened(folder, "voxel"), (1, 1, 1), (0, 0, 0), "nm")
    assert_refused(folder, "outside the volume", box=(0, 0, 0, 9, 9, 9))
    assert_refused(folder, "only one scale", mip=1)
    (scale,) = json.loads((folder / "info").read_text())["scales"]
    edit_info(scales=[scale | {"key": "absent"}, scale])
    assert_holds(opened(folder, mip=1), labels)
    assert_refused(folder, "choose --mip 1")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"type": "image"}, "intensity image"),
        ({"encoding": "jpeg"}, "intensity image"),
        ({"num_channels": 3}, "colour"),
        ({"voxel_offset": [0, 0, 0]}, "no chunk fits"),
        ({"data_type": "uint32"}, r"the chunk \S+ has [\d,]+ bytes"),
        ({"resolution": [8, 0, 8]}, "voxel size"),
        ({"size": [2**40] * 3, "chunk_sizes": [[2**20] * 3]}, "over the limit"),
    ],
)
def test_refusals(members, cause):
    by_cloudvolume(patches())
    edit_info(**members)
    assert_refused("volume", cause)


def test_an_image_can_be_taken_as_labels():
    assert everything(opened(by_cloudvolume(patches(), kind="image"), force_labels=True)).any()


def test_a_broken_link_is_not_an_empty_chunk():
    chunk = next(by_cloudvolume(patches()).glob("*/*"))
    chunk.unlink()
    chunk.symlink_to("not fetched")
    assert_refused("volume", "broken link")


def test_damage_to_crackles_labels_is_seen():
    labels = np.full((16, 16, 8), 0x01020304, np.uint32)
    chunk = next(by_cloudvolume(labels, "crackle").glob("*/*"))
    chunk.write_bytes(chunk.read_bytes().replace(bytes([4, 3, 2, 1]), bytes([5, 3, 2, 1])))
    assert_refused("volume", "do not match their checksum")


def test_a_missing_codec_says_what_to_install(monkeypatch):
    monkeypatch.setattr(encodings, "find_spec", lambda name: None)
    assert_refused(by_cloudvolume(patches(), "crackle"), r"meshlod\[codecs\]")
