"""Have the workers index each source's containers by shard. The client holds no row of an index."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from meshlod.errors import InputError
from meshlod.precomputed.sharding import Sharding
from meshlod.sources.pieces import index as tables
from meshlod.sources.pieces.extraction import listing_digest
from meshlod.sources.pieces.index import BinSummary
from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.storage import Entry, Store, open_store
from meshlod.storage.extents import Extent
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.record import files
from meshlod_tasks.planning.folders import PieceFolders

INDEX = "index"
_BINS = "bins"
_MOST_CONTAINERS = 2048
_BYTES_A_ROW, _ROWS_A_FILE = 250, 1000
"""For a guess at the work: few pieces are smaller, and opening a file costs as much as so many rows."""


class Containers(NamedTuple):
    source: PieceSet
    entries: Sequence[Entry]

    def key(self) -> str:
        """Begins the name of their index, which so is never out of date."""
        listed = (f"{entry.name} {entry.size} {entry.stamp}" for entry in self.entries)
        return listing_digest([self.source.name, self.source.stamp, *listed])


class PieceIndex(NamedTuple):
    source: PieceSet
    url: str
    folder: str
    bins: Sharding
    """Its shards are the bins."""
    summaries: list[BinSummary]

    def fits(self, sharding: Sharding) -> bool:
        """Whether shards are made of whole bins, or bins of whole shards."""
        return not (self.bins.shard_bits and sharding.shard_bits) or self.bins == _order_of(
            sharding, self.bins.shard_bits
        )

    def read(self, number: int, pieces: bool = False) -> Any:
        return tables.read_bin(
            open_store(self.url), f"{self.folder}/bin-{number}", self.summaries[number], pieces
        )


def index_containers(
    sources: Sequence[Containers], sharding: Sharding, folders: PieceFolders, workers: Workers, anew: bool
) -> list[PieceIndex | InputError]:
    """A stored index serves if it fits `sharding`, unless it is to be made `anew`."""
    found = [None if anew else _stored(one, folders.store_for(one.source.path), sharding) for one in sources]
    due = [one for one, index in zip(sources, found, strict=True) if index is None]
    made = iter(_build(due, sharding, folders, workers) if due else ())
    return [index or next(made) for index in found]


def remove_other_indexes(index: PieceIndex) -> None:
    store = open_store(index.url)
    store.delete(
        [entry.name for entry in store.entries(INDEX) if not entry.name.startswith(f"{index.folder}/")]
    )


def _order_of(sharding: Sharding, bits: int) -> Sharding:
    return Sharding(bits, sharding.minishard_bits, sharding.preshift_bits, sharding.hash)


def _stored(containers: Containers, store: Store, sharding: Sharding) -> PieceIndex | None:
    def parse(members: dict[str, Any]) -> PieceIndex:
        summaries = [BinSummary(*summary) for summary in members["summaries"]]
        return PieceIndex(containers.source, store.url, folder, Sharding(*members["order"]), summaries)

    prefix = f"{INDEX}/{containers.key()}"
    for entry in sorted(store.entries(INDEX)):
        folder, _, name = entry.name.rpartition("/")
        with suppress(files.RecordError):  # An index is made again.
            if (
                folder.startswith(prefix)
                and name == _BINS
                and (index := files.load(store, entry.name, parse))
                and index.fits(sharding)
            ):
                return index
    return None


def _build(
    sources: list[Containers], sharding: Sharding, folders: PieceFolders, workers: Workers
) -> list[PieceIndex | InputError]:
    scratch = folders.scratch()
    sheaves: defaultdict[int, list[tables.Sheaf]] = defaultdict(list)
    problems: dict[int, InputError] = {}
    runs = [(number, run) for number, one in enumerate(sources) for run in _runs(sorted(one.entries))]
    calls = [
        partial(_write_sheaves, sources[n].source.containers, run, sharding, scratch.url, scratch.folder)
        for n, run in runs
    ]
    rows = sum(entry.size // _BYTES_A_ROW + _ROWS_A_FILE for _, run in runs for entry in run)
    for (number, _), result in zip(runs, workers.spread("index", calls, "runs of blocks", rows), strict=True):
        if isinstance(result, InputError):
            problems.setdefault(number, result)
        else:
            sheaves[number] += result

    indexes = {}
    for number, one in enumerate(sources):
        if number not in problems:
            bins = _order_of(sharding, tables.bin_bits(sum(sheaf.rows for sheaf in sheaves[number])))
            url = folders.store_for(one.source.path).url if folders.workspace else folders.temporary()
            folder = f"{INDEX}/{one.key()}-{listing_digest([repr(bins)])}"
            indexes[number] = PieceIndex(
                one.source, url, folder, bins, [BinSummary(0, 0, 0, 0)] * 2**bins.shard_bits
            )
    places = [(number, at) for number, index in indexes.items() for at in range(len(index.summaries))]

    def bin_calls() -> Iterator[Callable[[], BinSummary]]:
        for number, at in places:
            index = indexes[number]
            pages = [page for sheaf in sheaves[number] for page in sheaf.pages(at, index.bins.shard_bits)]
            yield partial(_write_bin, scratch.url, pages, index._replace(summaries=[]), at)

    def done(place: int, summary: BinSummary) -> None:
        indexes[places[place][0]].summaries[places[place][1]] = summary

    rows = sum(sheaf.rows for some in sheaves.values() for sheaf in some)
    workers.each("index", bin_calls(), len(places), done, "bins", 10 * rows)
    for index in indexes.values():
        order = index.bins.shard_bits, index.bins.minishard_bits, index.bins.preshift_bits, index.bins.hash
        files.save(
            open_store(index.url), f"{index.folder}/{_BINS}", {"order": order, "summaries": index.summaries}
        )
    scratch.store.delete([sheaf.name for some in sheaves.values() for sheaf in some])
    return [indexes.get(number) or problems[number] for number in range(len(sources))]


def _runs(entries: list[Entry]) -> Iterator[list[Entry]]:
    step = min(max(len(entries) // 16, 16), _MOST_CONTAINERS)
    return (entries[start : start + step] for start in range(0, len(entries), step))


def _write_sheaves(
    containers: str, entries: list[Entry], sharding: Sharding, url: str, folder: str
) -> list[tables.Sheaf] | InputError:
    try:
        return tables.write_sheaves(open_store(containers), entries, sharding, open_store(url), folder)
    except InputError as error:
        return error.with_traceback(None)


def _write_bin(url: str, pages: list[Extent], index: PieceIndex, number: int) -> BinSummary:
    to = open_store(index.url), f"{index.folder}/bin-{number}"
    return tables.write_bin(open_store(url), pages, index.bins, number, index.source, to)
