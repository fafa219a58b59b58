"""List a multi-resolution dataset as one source for each segment."""

from collections import Counter
from functools import cache

from meshlod.errors import DatasetError
from meshlod.sources.finding.listing import Listing
from meshlod.sources.formats.names import joint_stamp
from meshlod.sources.model import Discovery, Source
from meshlod.storage import Entry, Store


def add_segments(store: Store, found: Discovery) -> None:
    from meshlod.dataset import open_dataset

    try:
        dataset = open_dataset(store.url)
        ids = dataset.ids()
    except DatasetError as error:
        found.failed.append((store.url, str(error).removeprefix(f"{store.url}: ")))
        return
    listing = Listing(store, store.entries(recursive=False) if dataset.files.listable else ())
    sharding = dataset.info.sharding

    @cache
    def entry(name: str) -> Entry:
        return listing.beside("info", name) or Entry(name, 0, "missing")

    def files(id: int) -> tuple[str, ...]:
        return (sharding.file_name(sharding.locate(id)[0]),) if sharding else (str(id), f"{id}.index")

    holders = list(map(files, ids))
    sharers = Counter(holders)
    for id, names in zip(ids, holders, strict=True):
        stamp = joint_stamp(*(entry(name).stamp for name in ("info", *names)))
        found.sources.append(
            Source(store.url, str(id), "multilod", entry(names[0]).size // sharers[names], stamp)
        )
    if others := [name for name in listing.folders.get("", ()) if ":0" in name]:
        reason = "legacy meshes beside a multi-resolution dataset: give a pattern such as '*:0*' to use them"
        found.skipped += [(store.path(name), reason) for name in sorted(others)]
