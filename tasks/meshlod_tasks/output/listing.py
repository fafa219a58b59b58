"""Which segments the viewer's side panel lists, and what their sources said of them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from meshlod.precomputed.columns import PropertyColumns, contains
from meshlod.storage import open_store
from meshlod_tasks.output.columns import columns_of, layered
from meshlod_tasks.output.publish import Contents
from meshlod_tasks.output.record.ledger import load_ledger
from meshlod_tasks.output.record.rows import Rows

MOST_LISTED = 1_000_000
"""The viewer loads the properties as one JSON file."""


class Stock(NamedTuple):
    """Some groups of a dataset."""

    contents: Contents
    listed: PropertyColumns

    @staticmethod
    def joined(parts: Iterable["Stock"]) -> "Stock":
        contents, listed = Contents(), []
        for part in parts:
            contents.add(part.contents)
            listed.append(part.listed)
        ids = np.sort(np.concatenate([np.empty(0, np.uint64), *(part.ids for part in listed)]))
        columns = layered(*(part.columns for part in listed))
        # Full columns share one array of ids.
        columns = {name: c._replace(ids=ids) if len(c.ids) == len(ids) else c for name, c in columns.items()}
        return Stock(contents, PropertyColumns(ids, columns))


def listed_share(segments: int) -> float:
    """The share of each group that is listed. Ids are hashed, so one group is much like another."""
    return min(MOST_LISTED / max(segments, 1), 1.0)


def take_stock(
    url: str, groups: Sequence[int], share: float, named: np.ndarray, leaving: np.ndarray
) -> Stock:
    """Lists the largest of each group, and those that have a name or are among the sorted `named`."""
    ledgers = (load_ledger(open_store(url), group) for group in groups)
    staying = (
        one.rows.take(~np.isin(one.rows.ids, leaving)) if len(leaving) else one.rows for one in ledgers if one
    )
    return Stock.joined(_stock_of(rows, share, named) for rows in staying)


def _stock_of(rows: Rows, share: float, named: np.ndarray) -> Stock:
    contents = Contents.of(rows)
    if share < 1:
        has_label = np.array([bool(one.label) for one in rows.details], np.bool_)[rows.table["details"]]
        listed = has_label | contains(named, rows.ids)
        size = np.nan_to_num(rows.numbers.get("voxels", rows.table["triangles"].astype(float)), nan=np.inf)
        listed[np.argsort(-size, kind="stable")[: int(len(rows) * share)]] = True
        rows = rows.take(listed)
    return Stock(contents, columns_of(rows))
