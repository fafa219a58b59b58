"""What the output folder of `meshlod extract` holds already, and whether it may be written to."""

from typing import Any

from meshlod.config.keys import BuildConfig
from meshlod.config.settings import Settings
from meshlod.errors import ConfigError
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.sources.grouping.values import MaskVolume
from meshlod.sources.pieces.blocks import Block, stored_blocks
from meshlod.sources.pieces.container import DamagedPieces, read_pieces, read_tables
from meshlod.sources.pieces.extraction import (
    MASKS,
    Extraction,
    extracted_masks,
    masks_description,
)
from meshlod.storage import Store, is_temporary, open_store
from meshlod_tasks.output.record import OBJECTS
from meshlod_tasks.output.record.layout import VolumeFacts
from meshlod_tasks.planning.collecting import FoundVolume
from meshlod_tasks.planning.settling import REGROUPING_KEYS


def mask_folders(
    config: BuildConfig, store: Store, volumes: list[FoundVolume]
) -> list[tuple[Store, FoundVolume]]:
    """A subfolder for each mask that stores any voxels."""
    other = _other_file(store)
    if extracted_masks(store) is None and other:
        raise _not_ours(store, other)
    masks = {
        one.volume.id: one
        for one in volumes
        if isinstance(one.volume, MaskVolume) and any(one.volume.stored())
    }
    if not config.dry_run and store.read(MASKS) != masks_description(masks):
        store.write(MASKS, masks_description(masks))
    return [(open_store(store.path(str(id))), found) for id, found in masks.items()]


def earlier_extraction(store: Store) -> Extraction | None:
    other = _other_file(store)
    if (found := Extraction.load(store)) is None and other:
        raise _not_ours(store, other)
    return found


def _other_file(store: Store) -> str | None:
    """Call it before reading the description, which another job writes before any block."""
    names = (entry.name for entry in store.entries())
    return next((n for n in names if not (n.startswith((".", f"{OBJECTS}/")) or is_temporary(n))), None)


def _not_ours(store: Store, other: str) -> ConfigError:
    return ConfigError(f"{store.url} already holds other files, such as {other}. Choose another output.")


def facts_of(store: Store, found: Extraction) -> VolumeFacts:
    stored = StoredObjects.load(open_store(store.path(OBJECTS)))
    mapped = bool(stored and stored.grouping.mapping and not stored.options["components"])
    frame = found.frame
    return VolumeFacts(None, frame.meshing.detail, frame.mesher, mapped, bool(found.settings.get("parents")))


def check_settings(store: Store, found: Extraction, wanted: dict[str, Any]) -> None:
    fixed = (key for key in wanted if key not in REGROUPING_KEYS)
    if changed := [key for key in fixed if found.settings.get(key, Settings().to_json()[key]) != wanted[key]]:
        raise other_pieces(store, f"with another {', '.join(changed)}")


def other_pieces(store: Store, how: str) -> ConfigError:
    return ConfigError(
        f"{store.url} holds pieces extracted {how}. Choose another output, or pass --overwrite."
    )


def is_sound(store: Store, blocks: list[Block]) -> bool:
    stored = stored_blocks(store)
    try:
        for block in blocks:
            read_pieces(store, stored[block.name], *read_tables(store, stored[block.name]))
    except DamagedPieces:
        return False
    return True
