"""The `info` file of a multi-resolution mesh folder."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.errors import DatasetError
from meshlod.precomputed.sharding import Sharding

INFO_TYPE = "neuroglancer_multilod_draco"
IDENTITY = (1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0)


@dataclass(frozen=True, slots=True)
class Info:
    vertex_quantization_bits: int = 16
    sharding: Sharding | None = None
    segment_properties: str | None = None
    """The subfolder that holds the segment properties."""
    transform: tuple[float, ...] = IDENTITY
    """The rows of a 3x4 affine from the stored model space to nanometres."""
    lod_scale_multiplier: float = 1.0

    @property
    def matrix(self) -> np.ndarray:
        return np.array(self.transform, np.float64).reshape(3, 4)

    def to_bytes(self) -> bytes:
        members: dict[str, Any] = {
            "@type": INFO_TYPE,
            "vertex_quantization_bits": self.vertex_quantization_bits,
            "transform": self.transform,
            "lod_scale_multiplier": self.lod_scale_multiplier,
        }
        if self.sharding:
            members["sharding"] = self.sharding.to_json()
        if self.segment_properties:
            members["segment_properties"] = self.segment_properties
        return json.dumps(members, indent=2).encode() + b"\n"

    @staticmethod
    def from_bytes(raw: bytes) -> "Info":
        return Info.from_json(parse_object(raw))

    @staticmethod
    def from_json(members: dict[str, Any]) -> "Info":
        """Raise DatasetError for whatever the viewer would refuse."""
        if members.get("@type") != INFO_TYPE:
            raise DatasetError(f"@type must be {INFO_TYPE}, found {members.get('@type')!r}")
        bits = members.get("vertex_quantization_bits")
        if bits not in (10, 16):
            raise DatasetError(f"vertex_quantization_bits must be 10 or 16, found {bits!r}")
        transform = members.get("transform", IDENTITY)
        if (
            not isinstance(transform, list | tuple)
            or len(transform) != 12
            or not all(map(_finite, transform))
        ):
            raise DatasetError(f"transform must be 12 finite numbers, found {transform!r:.200}")
        multiplier: Any = members.get("lod_scale_multiplier")
        if not _finite(multiplier) or multiplier <= 0:
            raise DatasetError(f"lod_scale_multiplier must be a number above 0, found {multiplier!r}")
        properties, sharding = members.get("segment_properties"), members.get("sharding")
        if not isinstance(properties, str | None):
            raise DatasetError(f"segment_properties must name a folder, found {properties!r:.200}")
        return Info(
            vertex_quantization_bits=int(bits),
            sharding=None if sharding is None else Sharding.from_json(sharding),
            segment_properties=properties,
            transform=tuple(map(float, transform)),
            lod_scale_multiplier=float(multiplier),
        )


def parse_object(raw: bytes) -> dict[str, Any]:
    """The JSON object in any `info` file, parsed as strictly as a browser does."""
    try:
        members = json.loads(raw.decode("utf-8-sig"), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise DatasetError(f"not valid JSON ({error})") from None
    if not isinstance(members, dict):
        raise DatasetError(f"expected a JSON object, found {members!r:.40}")
    return members


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds a bare {name}")


def _finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300
