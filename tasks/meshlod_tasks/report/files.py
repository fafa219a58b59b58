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


def check_report_paths(config: "BuildConfig") -> None:
    """Before the work, so that a report that was asked for is not lost after it, nor anything to it."""
    for key, suffixes in (("report", (".json",)), ("report_html", (".html", ".htm"))):
        if location := getattr(config, key):
            if not location.lower().endswith(suffixes) or os.path.isdir(location):
                raise ConfigError(f"{key} must name a {suffixes[0]} file, found {location}")
            try:
                if not config.dry_run:
                    locate(location)[0].probe(write=True)
            except StorageError as error:
                raise ConfigError(f"{key}: {error}") from None


def save_report(report: BuildReport, config: "BuildConfig", destination: Store) -> None:
    """The dataset is published by now, so a report that cannot be saved is only noted."""

    def save(location: str, text: str) -> None:
        store, name = locate(location)
        try:
            store.write(name, text.encode(errors="backslashreplace"))
            report.report_files.append(normalize(location))
        except StorageError as error:
            report.notes.append(f"The report was not saved: {error}")

    if config.report or not report.part:  # The report of `finalize` covers all parts.
        save(
            config.report or _default_path(config, destination), json.dumps(report.to_json(), indent=1) + "\n"
        )
    if config.report_html:
        from meshlod_tasks.report.page import render_page

        save(config.report_html, render_page(report))


def _default_path(config: "BuildConfig", destination: Store) -> str:
    # The folder around a linked dataset is the volume, which is as public as the dataset.
    beside = normalize(config.link_volume) if config.link_volume else destination.url
    if destination.folder:
        return f"{beside}.report.json"
    return os.path.abspath(re.sub(r"[^\w.-]", "_", beside.rpartition("/")[2]) + ".report.json")
