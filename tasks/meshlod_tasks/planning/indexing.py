"""Have the workers index a set of containers by id. The client then holds a row for each segment only."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from meshlod.errors import ClusterError, InputError
from meshlod.sources.pieces import index as tables
from meshlod.sources.pieces.extraction import listing_digest
from meshlod.storage import Entry, Store, open_store
from meshlod_tasks.clusters.dispatch import Task
from meshlod_tasks.planning.workers import Workers

INDEX = "index"
_BIN = re.compile(r".*/bin-([0-9]+)-of-([0-9]+)")


def index_folder(entries: Sequence[Entry]) -> str:
    """The folder of an index. Its name is a hash of the containers, so it is never out of date."""
    return f"{INDEX}/{listing_digest(f'{entry.name} {entry.size} {entry.stamp}' for entry in entries)}"


def finished_bins(store: Store, folder: str) -> list[str]:
    """All the bins of an index, or none."""
    matches = [match for entry in store.entries(folder) if (match := _BIN.fullmatch(entry.name))]
    return sorted(match[0] for match in matches) if matches and len(matches) == int(matches[0][2]) else []


def build_index(containers: Store, entries: Sequence[Entry], store: Store, workers: Workers) -> list[str]:
    """Returns the bins. What an earlier run has stored is not made again."""
    folder, entries = index_folder(entries), sorted(entries)
    step = min(max(len(entries) // 16, 256), tables.CONTAINERS_A_SHEAF)
    sheaves = {
        f"{folder}/sheaf-{start:09d}": entries[start : start + step] for start in range(0, len(entries), step)
    }
    calls = {
        name: partial(_write_sheaf, containers.url, some, store.url, name) for name, some in sheaves.items()
    }
    _write_missing(calls, store, folder, workers)
    count = tables.count_bins([entry for entry in store.entries(folder) if entry.name in sheaves])
    bins = [f"{folder}/bin-{number}-of-{count}" for number in range(count)]
    calls = {
        name: partial(_write_bin, store.url, list(sheaves), at, count, name) for at, name in enumerate(bins)
    }
    _write_missing(calls, store, folder, workers)
    return bins


def remove_all_but(store: Store, bins: Sequence[str]) -> None:
    """Removes the sheaves, and the indexes of containers that have changed."""
    kept = set(bins)
    store.delete([entry.name for entry in store.entries(INDEX) if entry.name not in kept])


def _write_missing(
    calls: "dict[str, partial[str | None]]", store: Store, folder: str, workers: Workers
) -> None:
    present = {entry.name for entry in store.entries(folder)}
    missing: list[Callable[[], str | None]] = [call for name, call in calls.items() if name not in present]
    problems: list[str | None] = []

    def done(problem: str | None) -> None:
        problems.append(problem)
        workers.progress.advance(1, 1, 0)

    def fatal() -> None:
        raise ClusterError(
            "workers keep dying while they index the pieces; lack of memory is the usual cause"
        )

    if missing:
        workers.progress.begin(len(missing), len(missing), 0, "index files")
        try:
            workers.dispatcher.run((Task("index", call, done, fatal) for call in missing), len(missing))
        finally:
            workers.progress.end()
    for problem in filter(None, problems):
        raise InputError(problem)


def _write_sheaf(containers: str, entries: Sequence[Entry], url: str, name: str) -> str | None:
    """On a worker. Returns what is wrong with a container, if anything is."""
    try:
        tables.write_sheaf(open_store(containers), entries, open_store(url), name)
    except InputError as error:
        return str(error)
    return None


def _write_bin(url: str, sheaves: Sequence[str], number: int, count: int, name: str) -> str | None:
    tables.write_bin(open_store(url), sheaves, number, count, name)
    return None
