"""Which shard and minishard hold an id, and how many of each a dataset needs."""

import re
from dataclasses import asdict, dataclass, fields
from typing import Any

import mmh3
import numpy as np

from meshlod.errors import DatasetError

SHARDING_TYPE = "neuroglancer_uint64_sharded_v1"
HASHES = ("murmurhash3_x86_128", "identity")
ENCODINGS = ("raw", "gzip")

_SHARD_BYTES = 256 * 2**20
_SHARD_SEGMENTS = 2**16  # the writer of a shard holds all its manifests
_MINISHARD_SEGMENTS = 64
FULL_MINISHARD_BITS = 10
"""What a shard of that many segments gets."""
_SHARD_NAME = re.compile(r"([0-9a-f]+)\.shard")


@dataclass(frozen=True, slots=True)
class Sharding:
    """The `sharding` member of `info`."""

    shard_bits: int = 0
    minishard_bits: int = 0
    preshift_bits: int = 0
    hash: str = HASHES[0]
    # Raw by default: gzip saves little here, and its bytes differ between builds of zlib.
    minishard_index_encoding: str = "raw"
    data_encoding: str = "raw"
    """How manifests are compressed. Fragments never are, because the viewer reads them by range."""

    def __post_init__(self) -> None:
        for name, most in (("preshift_bits", 64), ("minishard_bits", 32), ("shard_bits", 64)):
            bits = getattr(self, name)
            if type(bits) is not int or not 0 <= bits <= most:
                raise DatasetError(f"sharding: {name} must be an integer from 0 to {most}, found {bits!r}")
        if self.shard_bits + self.minishard_bits > 64:
            raise DatasetError("sharding: shard_bits and minishard_bits add up to more than 64")
        choices = {"hash": HASHES, "minishard_index_encoding": ENCODINGS, "data_encoding": ENCODINGS}
        for name, valid in choices.items():
            if (value := getattr(self, name)) not in valid:
                raise DatasetError(f"sharding: {name} must be {' or '.join(valid)}, found {value!r}")

    def locate(self, segment: int) -> tuple[int, int]:
        """The shard and the minishard of an id."""
        key = segment >> self.preshift_bits
        if self.hash != "identity":
            key = mmh3.hash128(key.to_bytes(8, "little"), 0, False)
        return (key >> self.minishard_bits) % 2**self.shard_bits, key % 2**self.minishard_bits

    def keys(self, ids: np.ndarray) -> np.ndarray:
        """For uint64 ids, the hashes whose lowest bits are the minishard, and whose next are the shard."""
        shifted = ids >> np.uint64(self.preshift_bits)
        return shifted if self.hash == "identity" else _murmur(shifted)

    def shards(self, ids: np.ndarray) -> np.ndarray:
        return self.keys(ids) >> np.uint64(self.minishard_bits) & np.uint64(2**self.shard_bits - 1)

    def minishards(self, ids: np.ndarray) -> np.ndarray:
        return self.keys(ids) & np.uint64(2**self.minishard_bits - 1)

    def file_name(self, shard: int) -> str:
        return f"{shard:0{-(-self.shard_bits // 4)}x}.shard"

    def shard_named(self, name: str) -> int | None:
        """The inverse of `file_name`; None for a name that the viewer never asks for."""
        match = _SHARD_NAME.fullmatch(name)
        if match and (shard := int(match[1], 16)) < 2**self.shard_bits and self.file_name(shard) == name:
            return shard
        return None

    def to_json(self) -> dict[str, Any]:
        return {"@type": SHARDING_TYPE, **asdict(self)}

    @staticmethod
    def from_json(spec: Any) -> "Sharding":
        if not isinstance(spec, dict) or spec.get("@type") != SHARDING_TYPE:
            raise DatasetError(f"sharding: expected an object whose @type is {SHARDING_TYPE}")
        for name in ("preshift_bits", "hash", "minishard_bits", "shard_bits"):
            if name not in spec:
                raise DatasetError(f"sharding: {name} is missing")
        return Sharding(**{field.name: spec[field.name] for field in fields(Sharding) if field.name in spec})


def choose_sharding(segments: int, estimated_bytes: int, **fixed: Any) -> Sharding:
    """Shards of at most about 256 MB, and minishards of 16 to 64 ids. `fixed` sets fields, unless None."""
    chosen = {name: value for name, value in fixed.items() if value is not None}
    shards = max(-(-estimated_bytes // _SHARD_BYTES), -(-segments // _SHARD_SEGMENTS))
    shard_bits = chosen.setdefault("shard_bits", _bits_for(min(shards, segments)))
    minishard_bits = _bits_for(-(-segments // (_MINISHARD_SEGMENTS << shard_bits)))
    # In steps of four, so that a dataset can grow for a long time before its layout would differ.
    chosen.setdefault("minishard_bits", minishard_bits + minishard_bits % 2)
    return Sharding(**chosen)


def _bits_for(count: int) -> int:
    return max(count - 1, 0).bit_length()


def _murmur(ids: np.ndarray) -> np.ndarray:
    """The low 64 bits of MurmurHash3_x86_128 of each id's eight bytes. `mmh3` takes one id at a time."""

    def scrambled(word: np.ndarray, first: int, turn: int, second: int) -> np.ndarray:
        word = word.astype(np.uint32) * np.uint32(first)
        return (word << turn | word >> (32 - turn)) * np.uint32(second) ^ np.uint32(8)

    def mixed(word: np.ndarray) -> np.ndarray:
        word = (word ^ word >> 16) * np.uint32(0x85EBCA6B)
        word = (word ^ word >> 13) * np.uint32(0xC2B2AE35)
        return word ^ word >> 16

    second = scrambled(ids >> np.uint64(32), 0xAB0E9789, 16, 0x38B34AE5)
    first = scrambled(ids, 0x239B961B, 15, 0xAB0E9789) + second + np.uint32(16)
    second, others = mixed(second + first), mixed(first + np.uint32(8))
    first = mixed(first) + second + others + others
    return first.astype(np.uint64) | (second + first).astype(np.uint64) << np.uint64(32)
