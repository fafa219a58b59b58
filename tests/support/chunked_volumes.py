"""One (x, y, z) array in each layout of chunks, as tensorstore writes them into the folder `v`."""

import gzip
import os
from functools import partial
from pathlib import Path

import tensorstore

_SHARDING = {
    "@type": "neuroglancer_uint64_sharded_v1",
    "hash": "identity",
    "preshift_bits": 1,
    "minishard_bits": 1,
    "shard_bits": 1,
}


def _created(driver, **spec):
    spec |= {"driver": driver, "kvstore": f"file://{os.getcwd()}/v/"}
    return tensorstore.open(spec, create=True).result()


def as_zarr(labels, chunk=(16, 16, 8), separator=".", fill=0):
    metadata = {"shape": labels.shape[::-1], "chunks": chunk[::-1], "dtype": labels.dtype.str}
    metadata |= {"fill_value": fill, "dimension_separator": separator}
    _created("zarr", metadata=metadata)[...] = labels.T
    return "v"


def as_sharded_zarr(labels):
    grid = {"name": "regular", "configuration": {"chunk_shape": (16, 32, 32)}}
    codecs = [{"name": "sharding_indexed", "configuration": {"chunk_shape": (8, 16, 16)}}]
    metadata = {"shape": labels.shape[::-1], "data_type": labels.dtype.name}
    _created("zarr3", metadata=metadata | {"chunk_grid": grid, "codecs": codecs})[...] = labels.T
    return "v"


def as_n5(labels, **attributes):
    metadata = {"dimensions": labels.shape, "dataType": labels.dtype.name, "blockSize": (16, 16, 8)}
    _created("n5", metadata=metadata | {"compression": {"type": "gzip"}} | attributes)[...] = labels
    return "v"


def as_precomputed(labels, sharding=None, encoding="raw", kind="segmentation"):
    scale = {"key": "s", "size": labels.shape, "resolution": (2, 3, 5), "chunk_size": (16, 16, 8)}
    _created(
        "neuroglancer_precomputed",
        multiscale_metadata={"type": kind, "data_type": labels.dtype.name, "num_channels": 1},
        scale_metadata=scale | {"encoding": encoding, "sharding": sharding},
    )[..., 0] = labels
    return "v"


def as_nested_precomputed(labels):
    for path in chunk_files(as_precomputed(labels)):
        nested = path.parent / f"{path.name.replace('_', '/')}.gz"
        nested.parent.mkdir(parents=True, exist_ok=True)
        nested.write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return "v"


def chunk_files(folder):
    return sorted(path for path in Path(folder).rglob("[0-9]*") if path.is_file())


LAYOUTS = {
    "zarr": as_zarr,
    "nested zarr": partial(as_zarr, separator="/"),
    "sharded zarr": as_sharded_zarr,
    "n5": as_n5,
    "precomputed": as_precomputed,
    "nested precomputed": as_nested_precomputed,
    "sharded precomputed": partial(as_precomputed, sharding=_SHARDING),
}
