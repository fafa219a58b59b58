"""The XML file that describes one of FSL's atlases."""

import re

from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, SheetRow, make_sheet
from meshlod.errors import InputError
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import quoted
from meshlod.parsing.xml import parse_xml

# What to add to an index. It counts the frames of an atlas that has one for each region, and the summary
# image then holds the frame's number plus 1. Some of FSL's own files have the misspelling.
_OFFSETS = {"label": 0, "probabilistic": 1, "probabalistic": 1, "statistic": 1}


def is_xml(text: str) -> bool:
    return re.match(r"\s*<(\?xml|!--|!DOCTYPE|atlas\b)", text) is not None


def parse_atlas(text: str, options: TableOptions) -> Sheet:
    atlas = parse_xml(text.encode())
    if atlas.tag != "atlas":
        raise InputError(
            f"expected the XML of an FSL atlas, which opens with <atlas>, found {quoted(atlas.tag)}"
        )
    kind = (atlas.findtext("header/type") or "").strip()
    if (offset := _OFFSETS.get(kind.lower())) is None:
        raise InputError(f"expected the atlas type Label, Probabilistic or Statistic, found {quoted(kind)}")
    rows = []
    for number, label in enumerate(atlas.iterfind("data/label"), 1):
        # SPM's atlases have the same outline, with elements in place of the attribute and the text.
        index = (label.get("index") or label.findtext("index") or "").strip()
        if not re.fullmatch("[0-9]{1,20}", index):
            raise InputError(f"row {number}: expected a whole number as the index, found {quoted(index)}")
        name = " ".join((label.findtext("name") or label.text or "").split())
        rows.append(SheetRow(number, [str(int(index) + offset), canonical(name)]))
    sheet = make_sheet(SheetRow(0, ["id", "name"]), rows, None, options)
    if offset:
        sheet.notes.append(f"the atlas is of the type {kind}, so each id is its label's index plus 1")
    return sheet
