"""Read a YAML config as people save it, and make its paths absolute."""

import glob
import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from meshlod.config.scene import SceneOptions
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.text import decode_text, unpack
from meshlod.sources.options import ReadOptions
from meshlod.sources.volumes.options import VolumeOptions, spells_ids

_OPTIONS = (*fields(ReadOptions), *fields(VolumeOptions), *fields(SceneOptions))
_ID_KEYS = tuple(option.name for option in _OPTIONS if option.metadata.get("ids"))
_PATH_KEYS = (
    *("sources", "output", "table", "link_volume", "report", "report_html"),
    *(option.name for option in _OPTIONS if option.metadata.get("path")),
)

# YAML 1.1 would read the walltime 12:00:00 as 43200, the folder 010 as 8 and the folder 2024-05-01 as a date.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"(?i:true|false|yes|no)",
    "int": r"[-+]?(0|[1-9][0-9_]*)",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


def read_config_file(path: Path) -> dict[str, Any]:
    try:
        values = _parse(decode_text(unpack(path.read_bytes())))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the config: {error.strerror}") from None
    except (InputError, ConfigError) as error:
        raise ConfigError(f"{path}: {error}") from None
    if not isinstance(values, dict):
        raise ConfigError(f"{path}: expected lines of `key: value`; `meshlod init` writes an example")
    return with_paths_from(path.absolute().parent, {str(k).replace("-", "_"): v for k, v in values.items()})


def with_paths_from(base: Path, values: dict[str, Any]) -> dict[str, Any]:
    """The same values, with each relative path counted from `base`."""

    def anchored(value: Any, pattern: bool) -> Any:
        if isinstance(value, list | tuple):
            return [anchored(item, pattern) for item in value]
        if not isinstance(value, str | os.PathLike) and type(value) is not int:
            return value
        text = os.path.expanduser(str(value))
        if not text or "://" in text:
            return text
        if pattern and glob.escape(text) != text and not os.path.lexists(base / text):
            return _tidy(Path(glob.escape(str(base))) / text)
        return _tidy(base / text)

    def ids_or_files(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [item if type(item) is int else ids_or_files(item) for item in value]
        is_path = isinstance(value, os.PathLike) or (isinstance(value, str) and not spells_ids(value))
        return anchored(value, False) if is_path else value

    paths = {key: anchored(value, key == "sources") for key, value in values.items() if key in _PATH_KEYS}
    lists = {key: ids_or_files(value) for key, value in values.items() if key in _ID_KEYS}
    return values | paths | lists


def _tidy(path: Path) -> str:
    """Without `..`, unless a link on the way makes that another place."""
    short = os.path.normpath(path)
    return short if ".." not in path.parts or os.path.realpath(short) == os.path.realpath(path) else str(path)


def _parse(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
            seen = set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode):
                    if key.value in seen:
                        raise ConfigError(f"line {key.start_mark.line + 1}: {key.value!r} is set twice")
                    seen.add(key.value)
            return super().construct_mapping(node, deep)

    Loader.yaml_implicit_resolvers = {}
    for tag, pattern in _SCALARS.items():
        Loader.add_implicit_resolver(f"tag:yaml.org,2002:{tag}", re.compile(f"(?:{pattern})$"), None)
    try:
        try:
            return yaml.load(text, Loader)
        except yaml.scanner.ScannerError:
            return yaml.load(text.expandtabs(8), Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ConfigError(f"{line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise ConfigError(f"not valid YAML: {' '.join(str(error).split())}") from None
