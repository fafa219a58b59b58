"""Which columns of a table hold a mapping's labels and objects, or a list's ids."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from meshlod.annotations.headings import plain
from meshlod.errors import InputError
from meshlod.parsing.text import quoted

# Best first, as `_word` spells them.
_PARTS = (
    *("supervoxel", "ptsupervoxel", "sv", "svx", "fragment", "frag", "base", "basesegment", "atom"),
    *("watershed", "child", "old", "oldlabel", "original", "originallabel", "from", "source", "src"),
)
_WHOLES = (
    *("root", "ptroot", "body", "neuron", "object", "agglo", "agglomerate", "agglomeration", "agglomerated"),
    *("cell", "new", "newlabel", "to", "target", "dst", "mapped", "mappedlabel", "merged", "parent"),
    *("group", "region", "structure"),
)
# These are a part beside a whole, and a whole beside a part.
_EITHER = ("segment", "seg", "label", "id")


class Chosen(NamedTuple):
    columns: tuple[int, ...]
    note: str | None = None


Chooser = Callable[[Sequence[str] | None, int], Chosen]
"""From the headings, if there are any, and the number of columns."""


def is_known(heading: str) -> bool:
    return _word(heading) in _PARTS + _WHOLES + _EITHER


def mapping_columns(headings: Sequence[str] | None, width: int) -> Chosen:
    """The column of labels, and that of objects."""
    usable = _usable(headings, width, 2)
    if len(usable) < 2:
        raise InputError("expected two columns, a label and the object that it belongs to, found one")
    if not headings:
        return Chosen((0, 1), "it has no header, so column 1 is read as the label and column 2 as its object")
    label, whole = _first(headings, _PARTS), _first(headings, _WHOLES)
    if label is None and whole is not None:
        label = _first(headings, _EITHER)
    elif whole is None and label is not None:
        whole = _first(headings, _EITHER)
    if label is not None and whole is not None:
        return Chosen((label, whole))
    others = [at for at in usable if at not in (label, whole)]
    label = others.pop(0) if label is None else label
    whole = others[0] if whole is None else whole
    return Chosen(
        (label, whole),
        f"column {quoted(headings[label])} is read as the label and {quoted(headings[whole])} as its object; "
        "the headings 'label' and 'object' would choose others",
    )


def id_column(headings: Sequence[str] | None, width: int) -> Chosen:
    """Ids are those of objects, so `root_id` counts before `supervoxel_id`."""
    usable = _usable(headings, width, 1)
    if not headings:
        return Chosen((0,), "it has no header, so column 1 is read as the ids" if width > 1 else None)
    known = _first(headings, ("root", "ptroot", "body", "id", *_EITHER, *_WHOLES, "index"))
    column = usable[0] if known is None else known
    return Chosen((column,), f"column {quoted(headings[column])} is read as the ids" if usable[1:] else None)


def _word(heading: str) -> str:
    return re.sub(r"(?<=.)(ids?|s)$", "", plain(heading))


def _first(headings: Sequence[str], words: Sequence[str]) -> int | None:
    found = list(map(_word, headings))
    return next((found.index(word) for word in words if word in found), None)


def _usable(headings: Sequence[str] | None, width: int, needed: int) -> list[int]:
    """Without the row numbers that pandas and R write."""
    numbering = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
    named = [at for at, heading in enumerate(headings or ()) if not numbering.fullmatch(heading)]
    return named if len(named) >= needed else list(range(width))
