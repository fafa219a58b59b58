"""Which row of a table is its header, and which role each column has."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from meshlod.annotations.options import TableOptions
from meshlod.errors import InputError
from meshlod.parsing.text import quoted

HEADER_WITHIN_ROWS = 50

# The headings of each role, best first, as `plain` spells them.
_HEADINGS = {
    "id": ("id", "segmentid", "segid", "segment", "rootid", "ptrootid", "bodyid"),
    "file": ("file", "filename", "path"),
    "object": ("object",),
    "label": ("label", "name", "instance", "labelname", "segmentname"),
    "description": ("description",),
    "tags": ("tags", "tag"),
}
# These count only without a usual id or file column: beside one, `index` or `region` means something else.
_ATLAS_IDS = ("index", "idx", "labelid", "labelindex", "labelvalue", "regionid", "structureid", "roiid")
_ATLAS_LABELS = ("regionname", "structurename", "roiname", "region", "structure", "roi")
_PARENTS = (
    *("parentstructureid", "parentid", "parent", "parentregionid", "parentindex", "parentlabel"),
    *("parentacronym", "parentname", "parentstructure", "parentregion", "parentidentifier"),
)
_PATHS = ("structureidpath", "idpath", "regionidpath", "structurepath", "ancestorids", "ancestors")


class ParentColumns(NamedTuple):
    """These are ordinary columns too."""

    parent: int | None
    path: int | None


class NoHeader(InputError):
    """No row names a column by which rows could be matched to segments."""

    def __init__(self, found: str, options: TableOptions) -> None:
        if options.id_column and position(options.id_column) is None:
            super().__init__(f"id_column: no column is headed {quoted(options.id_column)} in {quoted(found)}")
        else:
            super().__init__(
                f"expected a header row with a column 'id' or 'file', found {quoted(found)}. "
                "Give the heading or the number of the column of ids as id_column (--id-column)"
            )


def plain(heading: str) -> str:
    """Without case, blanks and punctuation."""
    return re.sub(r"[\s_.#-]", "", heading.casefold())


def position(choice: str | None) -> int | None:
    """The column, counted from 0, that an option gives by number."""
    return int(choice) - 1 if choice and re.fullmatch("[1-9][0-9]{0,4}", choice) else None


def has_usual_key(headings: Sequence[str]) -> bool:
    return any(plain(heading) in _HEADINGS["id"] + _HEADINGS["file"] for heading in headings)


def find_roles(headings: Sequence[str], options: TableOptions) -> dict[str, int]:
    """The column of each role. Without `id` and `file`, the role `name` matches rows to segments' labels."""
    roles = {}
    if (column := _chosen(headings, options.id_column)) is not None:
        roles["id"] = column
    chosen_label = _chosen(headings, options.label_column)
    wanted = dict(_HEADINGS)
    if not has_usual_key(headings):
        wanted |= {"id": _ATLAS_IDS, "label": _HEADINGS["label"] + _ATLAS_LABELS}
    keys = list(map(plain, headings))
    for role, names in wanted.items():
        free = (keys.index(name) for name in names if name in keys and keys.index(name) not in roles.values())
        if role not in roles and (column := next(free, None)) is not None:
            roles[role] = column
    if "file" not in roles:
        roles.pop("object", None)
        if "id" not in roles and "label" in roles:
            roles["name"] = roles.pop("label")
    if chosen_label is not None:
        roles["label"] = chosen_label
    return roles


def parent_columns(headings: Sequence[str]) -> ParentColumns:
    keys = list(map(plain, headings))
    return ParentColumns(
        *(next((keys.index(n) for n in names if n in keys), None) for names in (_PARENTS, _PATHS))
    )


def check_choices(headings: Sequence[str], options: TableOptions) -> None:
    for key, choice in (("id_column", options.id_column), ("label_column", options.label_column)):
        if choice and _chosen(headings, choice) is None:
            listed = ", ".join(map(quoted, [heading for heading in headings if heading][:20]))
            raise InputError(f"{key}: there is no column {quoted(choice)}; the columns are {listed}")


def best_header(candidates: Sequence[Sequence[str]], options: TableOptions) -> int | None:
    """Which of these rows has the most headings that we know. They come in the order of the file."""
    if (column := position(options.id_column)) is not None:
        return _above_first_id(candidates, column)
    best, best_score = None, (False, 0, 0)
    for at, cells in enumerate(candidates):
        roles = find_roles(cells, options)
        if options.id_column and _chosen(cells, options.id_column) is None:
            continue
        has_key = "id" in roles or "file" in roles
        score = (has_key, len(roles), sum(map(bool, cells)))
        # Below a header, a row with a number in it is data, even if it labels a segment 'file'.
        is_data = (best_score[0] or not has_key) and any(cell.isdecimal() for cell in cells)
        if (has_key or ("name" in roles and score[2] > 1)) and score > best_score and not is_data:
            best, best_score = at, score
    return best


def _above_first_id(rows: Sequence[Sequence[str]], column: int) -> int | None:
    header = None
    for at, cells in enumerate(rows):
        if len(cells) > column and cells[column].isdecimal():
            return header
        if len(cells) > column and (header is None or sum(map(bool, cells)) >= sum(map(bool, rows[header]))):
            header = at if any(cells) and not cells[0].startswith("# ") else header
    return None


def _chosen(headings: Sequence[str], choice: str | None) -> int | None:
    if not choice:
        return None
    if (column := position(choice)) is not None:
        return column if column < len(headings) else None
    for spelling in (str.casefold, plain):
        for at, heading in enumerate(headings):
            if heading and spelling(heading) == spelling(choice):
                return at
    return None
