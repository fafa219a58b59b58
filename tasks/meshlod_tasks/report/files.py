"""Where a report is saved. It holds source paths, so it never goes into the dataset unasked."""

import json
import os
import re
from typing import TYPE_CHECKING

from meshlod.errors import ConfigError, StorageError
from meshlod.storage import Store, locate, normalize
from meshlod_tasks.report.model import BuildReport

if TYPE_CHECKING:
    from meshlod.config.keys import BuildConfig

_VOLUME_FILES = ("info", "zarr.json", ".zgroup", "attributes.json")
_EARLIER_REPORT = re.compile(
    rb'\{\s*"version": [0-9]+,\s*"failed": |<!doctype html>.*<title>meshlod', re.I | re.S
)


def check_report_paths(config: "BuildConfig") -> None:
    """Refuse, before the work, a report path that cannot be written or would replace another kind of file."""
    for key, suffixes in (("report", (".json",)), ("report_html", (".html", ".htm"))):
        if location := getattr(config, key):
            if not location.lower().endswith(suffixes) or os.path.isdir(location):
                raise ConfigError(f"{key} must name a {suffixes[0]} file, found {location}")
            try:
                if not config.dry_run:
                    locate(location)[0].probe(write=True)
                if not _is_free(location):
                    raise ConfigError(f"{key}: {location} is not an earlier report, so it is never replaced")
                if "/.meshlod/" in normalize(location):
                    raise ConfigError(f"{key}: {location} lies within a build record")
            except StorageError as error:
                raise ConfigError(f"{key}: {error}") from None


def save_report(report: BuildReport, config: "BuildConfig", destination: Store) -> None:
    """The dataset is published by now, so a report that cannot be saved is only noted."""

    def save(location: str, text: str) -> None:
        store, name = locate(location)
        try:
            if not _is_free(location):
                raise StorageError(f"{location} is not one of ours. See --report.")
            store.write(name, text.encode(errors="backslashreplace"))
            report.report_files.append(normalize(location))
        except StorageError as error:
            report.notes.append(f"The report was not saved, since {error}")

    if config.report or not report.part:  # The report of `finalize` covers all parts.
        location = config.report or _default_path(config, destination)
        save(location, json.dumps(report.to_json(), indent=1) + "\n")
    if config.report_html:
        from meshlod_tasks.report.page import render_page

        save(config.report_html, render_page(report))


def _default_path(config: "BuildConfig", destination: Store) -> str:
    beside = normalize(config.link_volume) if config.link_volume else destination.url
    if not destination.folder or "://" in beside:
        return os.path.abspath(re.sub(r"[^\w.-]", "_", beside.rpartition("/")[2]) + ".report.json")
    # A volume around the dataset is served as the dataset is.
    parent = os.path.dirname(beside)
    in_volume = any(os.path.isfile(os.path.join(parent, name)) for name in _VOLUME_FILES)
    return f"{parent if in_volume and os.access(os.path.dirname(parent), os.W_OK) else beside}.report.json"


def _is_free(location: str) -> bool:
    """Whether there is no file, or only an earlier report."""
    store, name = locate(location)
    if (entry := store.stat(name)) is None:
        return not os.path.lexists(location)
    # An empty file, as `mktemp` leaves, holds nothing that could be lost.
    return (
        not entry.size or _EARLIER_REPORT.match(store.read_range(name, 0, min(entry.size, 2000))) is not None
    )
