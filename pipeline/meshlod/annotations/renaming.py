"""Notice when a general lookup table numbers structures otherwise than a source that names its own."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from meshlod.annotations.properties import Properties
from meshlod.parsing.text import quoted

_PLACEHOLDER = re.compile(r".*\blabel -?[0-9]+( \+[0-9]+)?")
_PREFIX = re.compile(r"\A(.*/)?(ctx[-_])?([lr]h[-_. ])?")
_FREESURFER_ROWS = {2: "Left-Cerebral-White-Matter", 1001: "ctx-lh-bankssts"}


class Renaming(NamedTuple):
    mistaken: list[int]
    """The segments whose rows describe other structures."""
    note: str | None


def check_renaming(rows: Mapping[int, Properties], labels: Mapping[int, str | None]) -> Renaming:
    """A table that was made for these segments, and so has few other rows, may rename them as it likes."""
    named = {id: own for id, own in labels.items() if own and id in rows and not _PLACEHOLDER.fullmatch(own)}
    renamed = [id for id, own in named.items() if (new := rows[id].label) and _core(new) != _core(own)]
    if not renamed or 2 * sum(id in rows for id in labels) > len(rows):
        return Renaming([], None)
    ids = {_core(row.label): id for id, row in reversed(list(rows.items())) if row.label}
    moved = [id for id in renamed if _core(named[id]) in ids]
    is_freesurfer = all(id in rows and rows[id].label == name for id, name in _FREESURFER_ROWS.items())
    first = (moved or renamed)[0]
    own, new = quoted(named[first]), quoted(rows[first].label or "")
    if 2 * len(moved) <= len(named) and not (is_freesurfer and 2 * len(renamed) > len(named)):
        return Renaming([], f"it replaces {len(renamed):,} of the sources' own names, such as {own} by {new}")
    elsewhere = f", and has {own} as {ids[_core(named[first])]}" if moved else ""
    hint = "; label_offsets (--label-offset) can move a label file's ids to the table's" if moved else ""
    return Renaming(
        renamed,
        f"its ids are not those of the sources' own names: it calls segment {first} {new}{elsewhere}. "
        f"So {len(renamed):,} segments keep their own names and colours{hint}",
    )


def _core(name: str) -> str:
    """Without the file's name, FreeSurfer's prefix, case and punctuation."""
    return re.sub(r"[\W_]", "", _PREFIX.sub("", name.casefold()))
