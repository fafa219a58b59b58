"""What the user asks to see, whether by flags, in a config or from Python."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from meshlod.config.scene import SceneOptions
from meshlod.errors import ConfigError

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

Location = str | os.PathLike[str]

_READING_KEYS = ("voxel_size", "unit", "frame")


@dataclass(frozen=True, slots=True)
class Choices(SceneOptions):
    voxel_size: tuple[float, ...] = ()
    unit: str | None = None
    frame: int | None = None
    """These three say how to read a volume or an image, as they do in a build."""
    datasets: tuple[str, ...] = ()

    @staticmethod
    def of(
        datasets: Location | Iterable[Location] | None, config: "Location | BuildConfig | None", **keys: Any
    ) -> "Choices":
        """`keys` override those of the config, whose `output` is the dataset unless one is given."""
        known = {option.name: option for option in fields(Choices) if option.name != "datasets"}
        if unknown := keys.keys() - known.keys():
            raise ConfigError(f"a scene has no key {min(unknown)!r}; its keys are {', '.join(known)}")
        values = {"datasets": several(datasets)}
        for key, value in keys.items():
            if value is not None and (items := several(value)):
                values[key] = items if isinstance(known[key].default, tuple) else value
        if config is not None:
            values = _configured(config, values) | {
                key: value for key, value in values.items() if value != ()
            }
        if not values["datasets"]:
            raise ConfigError("nothing to show without DEST, or a config that has the key `output`")
        for key in values.keys() & {"datasets", "segment", "outline", "image", "volume"}:
            values[key] = tuple(map(str, values[key]))
        return Choices(**values)  # type: ignore[arg-type]


def several(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _configured(config: "Location | BuildConfig", given: dict[str, Any]) -> dict[str, Any]:
    from meshlod.config.keys import BuildConfig, load_config

    config = config if isinstance(config, BuildConfig) else load_config(os.fspath(config))
    values = {option.name: getattr(config, option.name) for option in fields(SceneOptions)}
    if given.get("no_volume") or given.get("volume"):
        del values["volume"], values["no_volume"]
    # A build's unit and voxel size speak of its sources, and not of any other volume.
    shown = {os.path.abspath(volume) for volume in given.get("volume") or values.get("volume", ())}
    if shown & set(map(os.path.abspath, config.sources)):
        values |= {key: getattr(config, key) for key in _READING_KEYS}
    return values | {"datasets": several(config.output)}
