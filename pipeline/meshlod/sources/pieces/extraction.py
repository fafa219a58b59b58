"""What a folder of pieces says of the volume that they were made from, in its `pieces.json`."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError
from meshlod.geometry.meshing.options import MESHER_VERSION, MeshingOptions
from meshlod.sources.pieces.piece_sets import Frame
from meshlod.storage import Store

DESCRIPTION = "pieces.json"
MASKS = "masks.json"
"""Stands in its place where each mask has a subfolder of pieces, named by its id."""
_MASKS_TYPE, _MASKS_VERSION = "meshlod_masks", 1
_TYPE, _VERSION = "meshlod_pieces", 2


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
    occasion: str | None = None
    """What the receipts of this extraction's parts are named after. None in version 1, where a complete
    listing was proof enough."""
    chosen: bool = False
    """Whether only some ids were extracted."""
    volume: str | None = None
    """A hash of the volume's base name, by which a dataset finds its grouping to show slices."""

    def to_bytes(self) -> bytes:
        frame = self.frame
        members = {
            "@type": _TYPE,
            "version": _VERSION,
            "mesher": frame.mesher,
            "affine": frame.affine,
            "unit": frame.unit,
            "max_error_voxels": frame.meshing.max_error,
            "smooth": frame.meshing.smooth,
            "detail": frame.meshing.detail,
            "voxel_shape": frame.meshing.voxel_shape,
            "space": frame.space,
            "axes": frame.axes,
            "settings": self.settings,
            "blocks": self.blocks,
            "listing": self.listing,
            "occasion": self.occasion,
            "chosen": self.chosen,
            "volume": self.volume,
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
            if members["version"] in range(1, _VERSION + 1) and members["mesher"] <= MESHER_VERSION:
                return _parsed(members)
            problem = "was written by a newer meshlod"
        except (ValueError, LookupError, TypeError, AttributeError):
            problem = "is damaged: remove it, and run `meshlod extract` again"
        raise ConfigError(f"{store.path(DESCRIPTION)} {problem}")


def masks_description(ids: Iterable[int]) -> bytes:
    return json.dumps({"@type": _MASKS_TYPE, "version": _MASKS_VERSION, "ids": list(map(str, ids))}).encode()


def extracted_masks(store: Store) -> list[int] | None:
    """The ids of the masks that a folder holds; None unless it has a list of them that is ours."""
    raw = store.glance(MASKS)
    if raw is None or _MASKS_TYPE.encode() not in raw[:100]:
        return None
    try:
        members = json.loads(raw)
        if members["version"] == _MASKS_VERSION:
            return [int(id) for id in members["ids"]]
        problem = "was written by a newer meshlod"
    except (ValueError, LookupError, TypeError):
        problem = "is damaged: extract the masks again, into another folder"
    raise ConfigError(f"{store.path(MASKS)} {problem}")


def listing_digest(names: Iterable[str]) -> str:
    return hashlib.blake2b("\n".join(sorted(names)).encode(errors="replace"), digest_size=8).hexdigest()


def _parsed(members: dict[str, Any]) -> Extraction:
    x, y, z = map(float, members["max_error_voxels"])
    a, b, c = map(float, members.get("voxel_shape", (1, 1, 1)))
    meshing = MeshingOptions((x, y, z), bool(members["smooth"]), members.get("detail", "compact"), (a, b, c))
    affine = tuple(np.array(members["affine"], np.float64).reshape(12).tolist())
    properties = {
        int(label): Properties(name, description, dict(numbers), tuple(tags), dict(strings))
        for label, (name, description, numbers, tags, strings) in members["properties"].items()
    }
    return Extraction(
        Frame(affine, members["unit"], meshing, members["space"], members["axes"], int(members["mesher"])),
        dict(members["settings"]),
        int(members["blocks"]),
        members["listing"],
        properties,
        tuple(members["notes"]),
        members.get("occasion"),
        bool(members.get("chosen", members["settings"].get("ids"))),
        volume if re.fullmatch("[0-9a-f]{16}", volume := str(members.get("volume"))) else None,
    )
