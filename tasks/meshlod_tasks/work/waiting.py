"""On the workers: find which of a batch's segments a part has built already, or has failed to build."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from meshlod.sources.pieces.piece_sets import PieceSet
from meshlod.sources.pieces.rows import pieces_of, segments_of
from meshlod.storage import Store, open_store
from meshlod_tasks.output.packs import read_pack
from meshlod_tasks.output.record.rows import fingerprint_of
from meshlod_tasks.work.outcomes import Item, Lot, Unit
from meshlod_tasks.work.totals import Outcome, Share

PiecedRows = tuple[PieceSet, np.ndarray]
"""A source, and the rows of some segments' pieces."""


class Waiting(NamedTuple):
    packs: Sequence[str] = ()
    failed: Mapping[tuple[int, int], str] = {}
    """By id and the fingerprint of the source, the reason."""


def contents_of(units: Sequence[Unit]) -> tuple[list[Item], list[PiecedRows]]:
    lots = groupby((unit for unit in units if isinstance(unit, Lot)), key=lambda lot: lot.source)
    pieced = [(source, np.concatenate([lot.rows() for lot in some])) for source, some in lots]
    return [unit for unit in units if isinstance(unit, Item)], pieced


def wanted_marks(items: list[Item], pieced: list[PiecedRows]) -> dict[tuple[int, int], str]:
    """Each segment's id and fingerprint, with the path of its source."""
    wanted = {(item.id, fingerprint_of(item.source)): item.source.path for item in items}
    for source, rows in pieced:
        segments = segments_of(rows)
        marks = zip(segments["id"].tolist(), source.fingerprints(segments).tolist(), strict=True)
        wanted.update(dict.fromkeys(marks, source.path))
    return wanted


def unbuilt(url: str, waiting: Waiting, units: Sequence[Unit]) -> list[tuple[int, str]]:
    """The first id and the path of each unit that has a segment which no part has dealt with."""
    dealt = set(waiting.failed)
    for name in waiting.packs:
        dealt.update(read_pack(open_store(url), name).rows.table[["id", "fingerprint"]].tolist())
    return [
        (one.id, one.source.path) for one in units if not wanted_marks(*contents_of([one])).keys() <= dealt
    ]


def take_waiting(
    store: Store, waiting: Waiting, items: list[Item], pieced: list[PiecedRows]
) -> tuple[Outcome, list[Item], list[PiecedRows]]:
    """The outcome of those that parts have dealt with, and the rest."""
    outcome = Outcome()
    if not (waiting.packs or waiting.failed):
        return outcome, items, pieced
    wanted = wanted_marks(items, pieced)
    for name in waiting.packs:
        pack = read_pack(store, name)
        marks = pack.rows.table[["id", "fingerprint"]].tolist()
        if paths := {mark[0]: wanted.pop(mark) for mark in marks if mark in wanted}:
            kept = np.isin(pack.rows.ids, np.fromiter(paths, np.uint64))
            outcome.shares.append(Share(name, kept))
            outcome.totals.count(pack.where(kept), paths.__getitem__)
    for mark in waiting.failed.keys() & wanted.keys():
        outcome.totals.fail(wanted.pop(mark), waiting.failed[mark], mark[0])
    left = {segment for segment, _ in wanted}
    rest = []
    for source, rows in pieced:
        segments = segments_of(rows)
        if len(due := segments[np.isin(segments["id"], np.fromiter(left, np.uint64))]):
            rest.append((source, pieces_of(due, rows)))
    return outcome, [item for item in items if item.id in left], rest
