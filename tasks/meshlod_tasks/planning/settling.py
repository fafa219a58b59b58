"""Complete a config's settings with what its sources and its linked volume decide."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from meshlod.config.settings import VOLUME_KEYS, Settings
from meshlod.errors import ConfigError
from meshlod.precomputed.volume_grid import VolumeGrid
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.storage import open_store
from meshlod_tasks.output.volume_link import read_volume_info
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.planning.locations import Locations

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

_PLACEMENT_KEYS = ("unit", "scale", "offset", "affine")
_CHOOSING_KEYS = ("ids", "exclude_ids", "min_voxels")
REGROUPING_KEYS = (
    *_CHOOSING_KEYS,
    "mapping",
    "unmapped",
    "parents",
    "force_labels",
    "require_chunks",
    "detail",
)
"""`meshlod extract` may bring a folder of pieces up to date with other values of these."""
EXTRACTION_KEYS = (*_PLACEMENT_KEYS, *sorted(VOLUME_KEYS - {"voxels"}), "max_error", "space", "referential")
"""What `meshlod extract` stores with its pieces."""


def settle(
    config: "BuildConfig", locations: Locations, array: bool = False, recorded: dict[str, Any] | None = None
) -> Settings:
    """The run's settings. `array` says that Python handed over a volume. `recorded` holds a build record's
    settings, which can tell the voxel grid in place of the linked volume."""
    settings = _inherited(config, locations)
    if settings.placement.unit != "voxel":
        return settings
    if array or locations.volumes or locations.extractions:
        raise ConfigError("unit voxel is for surfaces: a volume is placed by its own voxel size")
    if config.link_volume:
        if (grid := VolumeGrid.from_info(read_volume_info(open_store(config.link_volume)))) is None:
            raise ConfigError(f"unit voxel: the info of {config.link_volume} gives no resolution and size")
        voxel_grid = grid.size_and_first_centre
    elif not (voxel_grid := tuple((recorded or {}).get("voxel_grid") or ())):
        raise ConfigError(
            "unit voxel needs --link-volume, to tell how large the voxels are and where they lie"
        )
    return replace(settings, placement=replace(settings.placement, voxel_grid=voxel_grid))


def _inherited(config: "BuildConfig", locations: Locations) -> Settings:
    """A build from pieces takes the settings that they were extracted with, where it sets no others."""
    if not locations.extractions:
        return config.settings()
    values, typed, defaults = config.settings().to_json(), set(config.model_fields_set), Settings().to_json()
    # The folders of masks that were extracted together have the same settings.
    alone = len({json.dumps(extraction.settings) for _, extraction in locations.extractions}) == 1 and not (
        locations.surfaces or locations.volumes or locations.frags
    )
    inherited = {}
    for store, extraction in locations.extractions:
        then = {key: extraction.settings.get(key, defaults[key]) for key in EXTRACTION_KEYS}
        # An error in nanometres was turned into voxels by way of the placement.
        movable = () if str(then["max_error"]).endswith("nm") else _PLACEMENT_KEYS
        for key in (key for key in then if then[key] != values[key]):
            if alone and key not in typed:
                inherited[key] = then[key]
            elif key not in (*_CHOOSING_KEYS, *movable) or key not in typed:
                raise ConfigError(
                    f"{store.url} was extracted with {key} {json.dumps(then[key])}, and this build has "
                    f"{json.dumps(values[key])}. Give both the same, or extract again."
                )
    return Settings.from_json({**dict(config), **inherited})


def refuse_unused(settings: Settings, locations: Locations, inputs: Inputs, has_volume: bool) -> None:
    """A source that could not be read may be the volume that was meant, so its own failure says more."""
    if inputs.failures and not (has_volume or inputs.files or locations.extractions or locations.frags):
        return
    if has_volume or locations.extractions:
        if (inputs.files or locations.frags) and settings.pyramid.max_error_voxels:
            raise ConfigError("max_error in voxels suits only label volumes: give a length, such as 40nm")
        return
    if settings.pyramid.max_error_voxels:
        raise ConfigError(
            "max_error in voxels needs a label volume as the source: give a length, such as 40nm"
        )
    for key in sorted(VOLUME_KEYS - ({"ids", "exclude_ids"} if locations.frags else set())):
        if (inputs.files or locations.frags) and getattr(settings.volume, key) != getattr(
            VolumeOptions(), key
        ):
            advice = (
                "For surfaces, use scale."
                if key == "voxel_size"
                else ("Name the volume itself, with --voxels if its info names meshes.")
            )
            raise ConfigError(f"{key} applies to label volumes, and no SOURCE is one. {advice}")
