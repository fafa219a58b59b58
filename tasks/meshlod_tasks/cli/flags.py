"""The flags that stand for config keys. Values are checked by the config, so both fail alike."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from meshlod.annotations.options import TableOptions
from meshlod.pyramid.options import PyramidOptions
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.storage.options import StorageOptions
from meshlod_tasks.cli.help import Flag
from meshlod_tasks.cli.help import SectionedCommand as SectionedCommand

Command = TypeVar("Command", bound=Callable[..., Any])
Declared = tuple[str, str | None, str]
"""A flag's names, the name of its value, and its help. No value makes a switch, and one that ends in `...`
can be repeated."""
_SHARDING = "sharding__"


def _section(title: str, *flags: Declared) -> list[Callable[[Any], Any]]:
    return [
        click.option(
            *names.split(),
            cls=Flag,
            section=title,
            help=text,
            # With False, click would make the value optional, and so take -5 for another flag.
            is_flag=True if metavar is None else None,
            multiple=bool(metavar and metavar.endswith("...")),
            metavar=metavar and metavar.removesuffix("..."),
        )
        for names, metavar, text in flags
    ]


def _flags_for(options: Any) -> list[Declared]:
    """A flag for each field of a dataclass of options, from the metadata that `option()` gave it."""
    flags: list[Declared] = []
    for option in fields(options):
        facts = option.metadata
        name = facts.get("flag", option.name.replace("_", "-"))
        if isinstance(option.default, bool):
            names = f"--{name}/--no-{name}" if option.default else f"--{name}"
            flags.append((f"{names} {option.name}", None, facts["help"]))
            continue
        choices = "|".join(map(str, facts.get("choices", ())))
        metavar = choices or facts.get("metavar", "FILE" if facts.get("path") else "VALUE")
        repeated = isinstance(option.default, tuple)
        default = "" if repeated or option.default in (None, "") else f" Default: {option.default}."
        flags.append((f"--{name} {option.name}", metavar + "..." * repeated, facts["help"] + default))
    return flags


def _only(flags: list[Declared], *names: str) -> list[Declared]:
    return [flag for flag in flags if flag[0].split()[0] in names]


_CONFIG = _section(
    "Options", ("-c --config", "FILE", "Read settings from this YAML file. Flags override it.")
)
_COORDINATES = _section(
    "Coordinates, where nm = unit * affine(scale * stored + offset)",
    (
        "--unit",
        "nm|um|mm|m|voxel",
        "The sources' unit; voxel is that of the linked volume. Default: the format's own, else nm.",
    ),
    ("--scale", "X,Y,Z", "Multiply coordinates by this. One number does for all three."),
    ("--offset", "X,Y,Z", "Then add this."),
    ("--affine", "A,B,...,L", "Then apply this 3x4 matrix, given row by row."),
)
_VOLUMES = _section("Label volumes", *_flags_for(VolumeOptions))
_STORAGE = _section("Buckets and web servers", *_flags_for(StorageOptions))
_TABLE = _section(
    "Names, colours and numbers",
    ("--table", "FILE", "Names, colours and numbers for ids, or ids for files."),
    ("--table-encoding", "NAME", "The table's encoding, such as cp1250, if that is not detected."),
    *_flags_for(TableOptions),
)
_READING = [
    *_COORDINATES,
    *_TABLE,
    *_VOLUMES,
    *_section("Surface files", *_flags_for(ReadOptions)),
    *_STORAGE,
]
_DRY_RUN: Declared = ("--dry-run", None, "Print the plan, with a forecast for a volume, and write nothing.")
_PRINTING: list[Declared] = [
    ("--json", None, "Print the report as JSON instead of a summary."),
    ("-q --quiet", None, "Show no progress."),
]
_CLUSTER: list[Declared] = [
    ("--workers", "N", "Worker processes. Default: all usable cores."),
    ("--scheduler", "ADDRESS", "Use this running Dask scheduler."),
    ("--worker-timeout", "SECONDS", "Give up after this long on a cluster with no workers."),
]
_BUILDING = [
    *_section(
        "Options",
        ("-o --output", "DEST", "The mesh folder to write: a path, or a gs:// or s3:// URL."),
        _DRY_RUN,
        (
            "--link-volume",
            "VOLUME",
            "Name the meshes in the info of this volume, which holds DEST.",
        ),
        ("--view", None, "Show the result in Neuroglancer."),
        ("--report", "FILE", "Where to save the JSON report. Default: beside DEST."),
        ("--report-html", "FILE", "Also save the report as a page."),
        *_PRINTING,
    ),
    *_section(
        "When DEST holds a dataset (by default it is updated, and nothing is removed)",
        ("--rebuild", None, "Encode every segment anew, in place, while the dataset stays readable."),
        ("--overwrite", None, "Remove the mesh dataset and build another. Other files stay."),
        ("--prune", None, "Remove published segments whose source is gone."),
        ("--allow-empty-source", None, "Prune or overwrite although a SOURCE holds nothing."),
        ("--drop-properties", None, "Remove the published names and numbers that this run does not give."),
    ),
    *_section(
        "Running",
        *_CLUSTER,
        ("--memory", "SIZE", "Stay within this, such as 16GB, or refuse. Default: this machine's."),
        ("--part", "I/N", "Build only part I of N, from 0. `meshlod finalize` then publishes."),
    ),
    *_section(
        "Output (what has no default follows from the data)",
        *_flags_for(PyramidOptions),
        ("--unsharded", None, "Write two files for each segment instead of shards."),
        (f"--shard-bits {_SHARDING}shard_bits", "N", "Write up to 2^N shards."),
        (f"--minishard-bits {_SHARDING}minishard_bits", "N", "Give each shard 2^N indexes."),
    ),
]
_EXTRACTING = _section(
    "Options",
    ("-o --output", "PIECES", "The folder to write: a path, or a gs:// or s3:// URL."),
    ("--part", "I/N", "Mesh only part I of N of the blocks, from 0."),
    *_only(_flags_for(PyramidOptions), "--max-error"),
    *_only(_flags_for(ReadOptions), "--space", "--referential", "--hierarchy"),
    ("--rebuild", None, "Mesh the blocks again although their voxels seem unchanged."),
    ("--overwrite", None, "Replace pieces that were extracted with other settings."),
    _DRY_RUN,
    *_PRINTING,
    *_CLUSTER,
)


def reading_flags(command: Command) -> Command:
    """--config, and all that decides which meshes the sources give and where they lie."""
    return _apply([*_CONFIG, *_READING], command)


def build_flags(command: Command) -> Command:
    return _apply([*_CONFIG, *_BUILDING, *_READING], command)


def extract_flags(command: Command) -> Command:
    return _apply([*_CONFIG, *_EXTRACTING, *_VOLUMES, *_TABLE, *_COORDINATES, *_STORAGE], command)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The config's overrides: those of the running command's values that were typed."""
    context = click.get_current_context()
    overrides: dict[str, Any] = {}
    for key, value in values.items():
        if context.get_parameter_source(key) is ParameterSource.COMMANDLINE and value != ():
            if key.startswith(_SHARDING):
                overrides.setdefault("sharding", {})[key.removeprefix(_SHARDING)] = value
            else:
                overrides[key] = value
    return overrides


def _apply(flags: list[Callable[[Any], Any]], command: Command) -> Command:
    for flag in reversed(flags):
        command = flag(command)
    return command
