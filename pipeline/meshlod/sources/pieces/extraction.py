"""What a folder of pieces says of the volume that they were made from, in its `pieces.json`."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError
from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.storage import Store

DESCRIPTION = "pieces.json"
_TYPE, _VERSION = "meshlod_pieces", 1


@dataclass(frozen=True, slots=True)
class Frame:
    """All that is needed to turn a label's pieces into a placed surface."""

    affine: tuple[float, ...]
    """Three rows of four, from the volume's index space to `unit`."""
    unit: str
    meshing: MeshingOptions
    space: str | None = None
    axes: str | None = None

    def to_nanometres(self, placement: np.ndarray) -> np.ndarray:
        """The 3x4 affine from index space, given the 3x4 `placement` from `unit` to nanometres."""
        return composed(placement, np.reshape(self.affine, (3, 4)))


@dataclass(frozen=True, slots=True)
class Extraction:
    frame: Frame
    settings: dict[str, Any]
    """The config keys that were in force, which a build from these pieces inherits."""
    blocks: int
    listing: str
    """The `listing_digest` of the block files once all are there."""
    properties: Mapping[int, Properties]
    notes: tuple[str, ...]
    mesher: int = MESHER_VERSION

    def to_bytes(self) -> bytes:
        frame = self.frame
        members = {
            "@type": _TYPE,
            "version": _VERSION,
            "mesher": self.mesher,
            "affine": frame.affine,
            "unit": frame.unit,
            "max_error_voxels": frame.meshing.max_error,
            "smooth": frame.meshing.smooth,
            "space": frame.space,
            "axes": frame.axes,
            "settings": self.settings,
            "blocks": self.blocks,
            "listing": self.listing,
            "notes": self.notes,
            "properties": {str(label): entry for label, entry in sorted(self.properties.items())},
        }
        return json.dumps(members).encode() + b"\n"

    @staticmethod
    def load(store: Store) -> "Extraction | None":
        """None unless the folder has a description that is ours."""
        raw = store.glance(DESCRIPTION)
        if raw is None or _TYPE.encode() not in raw[:100]:
            return None
        try:
            members = json.loads(raw)
            if members["version"] == _VERSION:
                return _parsed(members)
            problem = "was written by a newer meshlod"
        except (ValueError, LookupError, TypeError, AttributeError):
            problem = "is damaged: remove it, and run `meshlod extract` again"
        raise ConfigError(f"{store.path(DESCRIPTION)} {problem}")


def listing_digest(names: Iterable[str]) -> str:
    return hashlib.blake2b("\n".join(sorted(names)).encode(errors="replace"), digest_size=8).hexdigest()


def composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The 3x4 affine that applies `inner` and then `outer`. BLAS would round differently on each machine."""
    matrix = (outer[:, :3, None] * inner[None]).sum(axis=1)
    matrix[:, 3] += outer[:, 3]
    return matrix


def longest_radius(matrix: np.ndarray, radii: Iterable[float]) -> float:
    """How far an ellipsoid of these x, y and z radii reaches after a 3x4 affine, or a bound if it shears."""
    axes = matrix[:, :3] * np.array(list(radii), np.float64)
    products = (axes[:, :, None] * axes[:, None, :]).sum(axis=0)
    return math.sqrt(np.abs(products).sum(axis=1).max())


def _parsed(members: dict[str, Any]) -> Extraction:
    x, y, z = map(float, members["max_error_voxels"])
    meshing = MeshingOptions((x, y, z), bool(members["smooth"]))
    affine = tuple(np.array(members["affine"], np.float64).reshape(12).tolist())
    properties = {
        int(label): Properties(name, description, dict(numbers), tuple(tags), dict(strings))
        for label, (name, description, numbers, tags, strings) in members["properties"].items()
    }
    return Extraction(
        Frame(affine, members["unit"], meshing, members["space"], members["axes"]),
        dict(members["settings"]),
        int(members["blocks"]),
        members["listing"],
        properties,
        tuple(members["notes"]),
        int(members["mesher"]),
    )
