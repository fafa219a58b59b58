"""From the paths, patterns and addresses that a user gave to a list of sources."""

import os
from collections.abc import Iterable
from pathlib import Path

from meshlod import storage
from meshlod.errors import ConfigError, InputError, StorageError
from meshlod.parsing.fetch import locate, not_found
from meshlod.sources.finding import datasets, multilod, patterns
from meshlod.sources.finding.listing import Listing
from meshlod.sources.finding.precedence import drop_secondary_copies
from meshlod.sources.finding.sorting import is_hidden, sort_files
from meshlod.sources.formats.names import extension, joint_stamp, plain_name
from meshlod.sources.model import Discovery
from meshlod.sources.options import ReadOptions
from meshlod.storage import Entry, Store


def discover(
    locations: Iterable[str | Path], options: ReadOptions, exclude: str | Path | None = None
) -> Discovery:
    """Sources come in the order given, and by name within a folder. `exclude` is never searched."""
    addresses = list(dict.fromkeys(map(storage.normalize, locations)))
    search = _Search(None if exclude is None else _real(storage.normalize(exclude)))
    try:
        for address in addresses:
            search.add(address)
        search.sort_named_files()
    except StorageError as error:
        raise ConfigError(str(error)) from None
    found = search.found
    if len(addresses) > 1:
        _drop_repeats(found)
    drop_secondary_copies(found, options)
    if options.hierarchy:
        _attach_hierarchy(found, options.hierarchy)
    if options.label_files or options.scalar_files:
        _attach_overlays(found, options)
    return found


class _Search:
    def __init__(self, destination: str | None) -> None:
        self.found = Discovery()
        self._destination = destination
        # Files given one after another are sorted together: a shell has expanded `mesh/*`, fragments and all.
        self._named: list[Entry] = []
        self._named_in: Store | None = None

    def add(self, address: str) -> None:
        parent, name = storage.locate(address)
        remote = parent.folder is None
        on_web = address.startswith(("http://", "https://"))
        if remote and not extension(name):
            (parent if on_web else storage.open_store(address)).probe(write=False)
        # A web server may answer for a folder as it does for a file.
        is_folder = on_web and not extension(name) and datasets.read_info(storage.open_store(address))
        if name and not is_folder and (entry := parent.stat(name)):
            if parent is not self._named_in:
                self.sort_named_files()
            self._named_in = parent
            self._named.append(entry)
            return
        self.sort_named_files()
        if on_web and not is_folder:
            raise ConfigError(
                f"{address}: no such file, and no `info` below it (web folders cannot be listed)"
            )
        before = len(self.found.sources)
        if patterns.is_pattern(address) and not os.path.isdir(address):
            self._add_pattern(address)
        elif remote or os.path.isdir(address):
            self._add_folder(storage.open_store(address))
        else:
            raise not_found(address, "file or folder")
        if len(self.found.sources) == before:
            self.found.empty.append(address)

    def sort_named_files(self) -> None:
        store, entries = self._named_in, self._named
        self._named_in, self._named = None, []
        if store is None:
            return
        if any(plain_name(entry.name) == "info" for entry in entries) and datasets.read_info(store):
            self._add_folder(store)
        else:
            self._refuse_destination(store)
            sort_files(Listing(store), entries, self.found, named=True)

    def _add_pattern(self, address: str) -> None:
        listing, files, matching_folders = patterns.expand(address)
        if not files and not matching_folders:
            raise ConfigError(f"{address}: nothing matches this pattern")
        store = listing.store
        closed = {folder for folder in listing.folders if self._in_destination(store.path(folder))}
        files = [file for file in files if file.name.rpartition("/")[0] not in closed]
        sort_files(listing, files, self.found, graphs=extension(address) == ".arg")
        for folder in matching_folders:
            if not self._in_destination(folder):
                self._add_folder(storage.open_store(folder))

    def _add_folder(self, store: Store) -> None:
        info = datasets.read_info(store)
        holders = [(store, info)]
        if datasets.is_volume(info):
            store = datasets.mesh_folder(store, info)
            info = datasets.read_info(store)
            holders.append((store, info))
        self._refuse_destination(store)
        for holder, members in holders:
            datasets.add_properties(holder, members, self.found)
        if datasets.is_multilod(info):
            multilod.add_segments(store, self.found)
            return

        def enter(folder: str) -> bool:
            if is_hidden(folder):
                self.found.skipped.append((store.path(folder), "a hidden folder"))
                return False
            return _real(store.path(folder)) != self._destination

        listing = Listing(store, store.entries(enter=enter))
        if not listing.folders and not (store.folder and store.folder.is_dir()):
            raise not_found(store.url, "file or folder")
        sort_files(listing, datasets.outside_datasets(listing, self.found), self.found)

    def _in_destination(self, folder: str) -> bool:
        return self._destination is not None and f"{_real(folder)}/".startswith(f"{self._destination}/")

    def _refuse_destination(self, store: Store) -> None:
        if _real(store.url) == self._destination:
            raise ConfigError(f"{store.url} holds the sources, so it cannot be the destination too")


def _real(address: str) -> str:
    return os.path.realpath(address) if os.path.isabs(address) else address


def _drop_repeats(found: Discovery) -> None:
    """A file that was reached twice is one input."""
    by_path = {}
    for source in found.sources:
        if source.named or source.path not in by_path:
            by_path[source.path] = source
    found.sources = list(by_path.values())
    failed = dict(found.failed)
    found.failed = list(failed.items())
    found.skipped = [
        item for item in dict(found.skipped).items() if item[0] not in failed and item[0] not in by_path
    ]


def _attach_hierarchy(found: Discovery, location: str) -> None:
    """A graph's stamp covers the hierarchy, so that changing its colours is an update."""
    from meshlod.sources.formats.aims.graph import load_hierarchy

    store, entry = locate(location)
    try:
        load_hierarchy(location)
    except InputError as error:
        raise ConfigError(str(error)) from None
    found.skipped = [item for item in found.skipped if item[0] != store.path(entry.name)]
    graphs = [at for at, source in enumerate(found.sources) if source.format == "aims-graph"]
    for at in graphs:
        source = found.sources[at]
        found.sources[at] = source._replace(stamp=joint_stamp(source.stamp, str(entry.size), entry.stamp))
    if not graphs:
        found.warnings.append(
            f"{location} is not used: a hierarchy colours graphs, and no SOURCE is a .arg file"
        )


def _attach_overlays(found: Discovery, options: ReadOptions) -> None:
    from meshlod.sources.segments import overlays

    files = map(locate, (*options.label_files, *options.scalar_files))
    paths = {store.path(entry.name) for store, entry in files}
    found.skipped = [item for item in found.skipped if item[0] not in paths]
    found.failed = [item for item in found.failed if item[0] not in paths]
    found.sources = overlays.attach([source for source in found.sources if source.path not in paths], options)
