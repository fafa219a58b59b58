"""Every setting of a build, validated before anything is written."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, create_model

from meshlod.annotations.options import TableOptions
from meshlod.config.file import read_config_file, with_paths_from
from meshlod.config.scene import SceneOptions
from meshlod.config.settings import Settings, options_from
from meshlod.errors import ConfigError
from meshlod.pyramid.options import PyramidOptions
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.options import VolumeOptions, id_list
from meshlod.storage.options import StorageOptions

_BYTES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _numbers(value: Any) -> list[Any]:
    """From `1,2,3`, a number, a list, or rows of them."""
    if isinstance(value, str):
        return re.findall(r"[^\s,;\[\]]+", value)
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return [n for item in value for n in _numbers(item)] if isinstance(value, list | tuple) else [value]


def _unit(value: Any) -> Any:
    """In any case, and with the micro sign or the Greek letter."""
    if not isinstance(value, str):
        return value
    return value.strip().casefold().replace("\u03bc", "u").replace("voxels", "voxel")


def _triple(value: Any) -> list[Any]:
    numbers = _numbers(value)
    if len(numbers) not in (1, 3):
        raise ValueError("must be one number, or three for x, y and z")
    return numbers * (3 // len(numbers))


def _affine(value: Any) -> list[Any]:
    numbers = _numbers(value)
    if len(numbers) != 12 and [float(str(number)) for number in numbers[12:]] != [0, 0, 0, 1]:
        raise ValueError("must be 3 rows of 4 numbers")
    return numbers[:12]


def _size(value: Any) -> int:
    match = re.fullmatch(r"([0-9]*\.?[0-9]+) *([kmgt]?)(i?)b?", str(value).strip().lower())
    if not match or (size := float(match[1]) * (1024 if match[3] else 1000) ** _BYTES[match[2]]) < 1e6:
        raise ValueError("must be a size of at least 1MB, such as 16GB")
    return int(size)


def _part(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]+) */ *([0-9]+)", str(value).strip())
    if not match or int(match[1]) >= int(match[2]):
        raise ValueError("must be I/N with I from 0 to N-1, such as 0/8")
    return int(match[1]), int(match[2])


_Location = Annotated[str, Field(min_length=1)]
_Triple = Annotated[tuple[float, ...], BeforeValidator(_triple)]
_Encoding = Literal["raw", "gzip"]


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class ShardingConfig(_Section):
    """What is left unset follows from the data."""

    shard_bits: int | None = Field(default=None, ge=0, le=32)
    minishard_bits: int | None = Field(default=None, ge=0, le=20)
    preshift_bits: int | None = Field(default=None, ge=0, le=64)
    hash: Literal["murmurhash3_x86_128", "identity"] | None = None
    minishard_index_encoding: _Encoding | None = None
    data_encoding: _Encoding | None = None


class ClusterConfig(_Section):
    kind: Literal["slurm", "lsf", "sge", "pbs"]
    options: dict[str, Any] = {}
    """Passed to dask-jobqueue."""


def _option_keys() -> dict[str, Any]:
    """A key for each field of the dataclasses of options, which check their own values."""
    keys: dict[str, Any] = {}
    for kind in (ReadOptions, TableOptions, VolumeOptions, PyramidOptions, StorageOptions, SceneOptions):
        for option in fields(kind):
            annotation: Any = option.type
            if isinstance(option.default, tuple):
                split = _numbers if kind is VolumeOptions else _listed
                annotation = Annotated[
                    annotation, BeforeValidator(id_list if "ids" in option.metadata else split)
                ]
            keys[option.name] = annotation, option.default
    return keys


_Options: Any = create_model("_Options", __base__=_Section, **_option_keys())


class BuildConfig(_Options):
    sources: Annotated[tuple[_Location, ...], BeforeValidator(_listed)] = ()
    output: _Location | None = None
    table: _Location | None = None
    table_encoding: str | None = None

    unit: Annotated[Literal["nm", "um", "mm", "m", "voxel"], BeforeValidator(_unit)] | None = None
    scale: _Triple = (1.0, 1.0, 1.0)
    offset: _Triple = (0.0, 0.0, 0.0)
    affine: Annotated[tuple[float, ...], BeforeValidator(_affine)] | None = None

    unsharded: bool = False
    sharding: ShardingConfig = ShardingConfig()
    link_volume: _Location | None = None
    overwrite: bool = False
    rebuild: bool = False
    prune: bool = False
    allow_empty_source: bool = False
    drop_properties: bool = False

    workers: int | None = Field(default=None, ge=1)
    memory: Annotated[int, BeforeValidator(_size)] | None = None
    scheduler: _Location | None = None
    cluster: ClusterConfig | None = None
    worker_timeout: float | None = Field(default=None, gt=0)
    part: Annotated[tuple[int, int], BeforeValidator(_part)] | None = None

    dry_run: bool = False
    report: _Location | None = None
    report_html: _Location | None = None
    json_output: bool = Field(default=False, alias="json")
    quiet: bool = False
    view: bool = False

    def settings(self) -> Settings:
        return Settings.from_json(dict(self))

    def table_options(self) -> TableOptions:
        return options_from(TableOptions, dict(self))

    def storage_options(self) -> StorageOptions:
        return options_from(StorageOptions, dict(self))

    def scene_options(self) -> SceneOptions:
        return options_from(SceneOptions, dict(self))


_SECTIONS: dict[str, type[BaseModel]] = {"sharding": ShardingConfig, "cluster": ClusterConfig}

_OTHER_WORDS = {
    "input": "sources",
    "dest": "output",
    "destination": "output",
    "resolution": "scale",
    "transform": "affine",
    "sharded": "unsharded",
    **{o.metadata["flag"].replace("-", "_"): o.name for o in fields(ReadOptions) if "flag" in o.metadata},
}


def config_keys() -> list[str]:
    """Every key; one within a section is written `section.key`."""
    top = [field.alias or name for name, field in BuildConfig.model_fields.items()]
    return top + [f"{name}.{key}" for name, section in _SECTIONS.items() for key in section.model_fields]


def load_config(path: str | Path | None = None, overrides: Mapping[str, Any] | None = None) -> BuildConfig:
    """The file's values with `overrides` on top. Paths count from the file, or else the working directory."""
    values = read_config_file(Path(path)) if path is not None else {}
    values = {key: value for key, value in values.items() if value is not None}
    for key, value in with_paths_from(Path.cwd(), dict(overrides or {})).items():
        if key in _SECTIONS and isinstance(value, dict) and isinstance(values.get(key), dict):
            values[key] = {**values[key], **value}
        elif value is not None:
            values[key] = value
    try:
        config = BuildConfig.model_validate(values)
    except ValidationError as invalid:
        lines = [
            ("" if path is None or error["loc"][0] in (overrides or {}) else f"{path}: ") + _explain(error)
            for error in invalid.errors()
        ]
        raise ConfigError("\n".join(dict.fromkeys(lines))) from None
    _check_together(config)
    return config


def _explain(error: Mapping[str, Any]) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        valid = {name.rpartition(".")[2]: name for name in config_keys()} | _OTHER_WORDS
        typed = key.rpartition(".")[2].lower()
        within = [name for name in valid if typed in name.split("_") or name.startswith(typed[:5])]
        nearest = difflib.get_close_matches(typed, valid, 1, 0.8) or difflib.get_close_matches(
            typed, within or valid, 1, 0
        )
        return f"unknown key {key!r}; the nearest valid one is {valid[nearest[0]]!r}"
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "model_type":
        return f"{key} must be a section of `key: value` lines, found {error['input']!r:.80}"
    rule = re.sub(r"^(Value error,|Input|String) ", "", error["msg"]).replace("should", "must")
    return f"{key} {rule}, found {error['input']!r:.80}"


def _check_together(config: BuildConfig) -> None:
    with np.errstate(all="ignore"):
        matrix = config.settings().placement.matrix("nm")
    if not np.isfinite(matrix).all():
        raise ConfigError("scale, offset and affine together give numbers too large to hold")
    if np.linalg.matrix_rank(matrix[:, :3]) < 3:
        raise ConfigError(
            f"{'affine' if config.affine and all(config.scale) else 'scale'} flattens every mesh"
        )
    for first, second, clash in (
        ("scheduler", "cluster", config.scheduler and config.cluster),
        ("overwrite", "rebuild", config.overwrite and config.rebuild),
        ("unsharded", "sharding", config.unsharded and config.sharding.model_dump(exclude_none=True)),
    ):
        if clash:
            raise ConfigError(f"{first} and {second} cannot both be set")
