"""The lists of labels that come with atlases. They have no header, and each line begins with an id."""

import re
from collections.abc import Callable
from functools import partial

from meshlod.annotations.delimited import commonest_delimiter, split_rows
from meshlod.annotations.headings import HEADER_WITHIN_ROWS, position
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, SheetRow, headless_sheet, make_sheet
from meshlod.errors import InputError
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import quoted

_ITK_SNAP = re.compile(r'(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.,]+\s+[01]\s+[01]\s+"(.*)"', re.ASCII)
_FRACTION = r"(0(?:\.\d*)?|1(?:\.0*)?|\.\d+|\d(?:\.\d*)?e-\d{1,3})"
_FSLEYES = re.compile(rf"(\d+)\s+{_FRACTION}\s+{_FRACTION}\s+{_FRACTION}(?:\s+(.*))?", re.ASCII)

# A line's id, name and colour, or None if it does not have the form.
_Parser = Callable[[str], list[str] | None]


def is_entry(line: str) -> bool:
    return bool(re.match(r"\s*[0-9]+[\s,;|]", line))


def parse_lookup_table(text: str, options: TableOptions) -> Sheet | None:
    """None if the text is no such list."""
    numbered = enumerate(map(str.strip, text.replace("\u00a0", " ").split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line and line[0] != "#"]
    if not lines or not (is_entry(lines[0][1]) or position(options.id_column) is not None):
        return None
    sample = [line for _, line in lines[:HEADER_WITHIN_ROWS]]
    dialects: dict[str, _Parser] = {
        'an ITK-SNAP label (id R G B alpha visible mesh "name")': _itk_snap,
        "an FSLeyes label (id R G B name, with colours from 0 to 1)": _fsleyes,
        "a FreeSurfer label (id name R G B A)": partial(_freesurfer, numbers=_trailing_numbers(text, sample)),
    }
    if not position(options.id_column):
        for form, parse in dialects.items():
            if 2 * sum(parse(line) is not None for line in sample) > len(sample):
                return _colored_list(lines, parse, form, options)
    return _plain_list(lines, commonest_delimiter(sample), options)


def _colored_list(lines: list[tuple[int, str]], parse: _Parser, form: str, options: TableOptions) -> Sheet:
    """An id that is listed again keeps its first entry: large lookup tables have such slips."""
    rows: dict[str, SheetRow] = {}
    repeats = []
    for number, line in lines:
        if (cells := parse(canonical(line))) is None:
            raise InputError(f"line {number}: expected {form}, found {quoted(line)}")
        id, name, *channels = cells
        if any(len(channel) > 3 or int(channel) > 255 for channel in channels):
            raise InputError(f"line {number}: expected R, G and B from 0 to 255, found {quoted(line)}")
        row = SheetRow(number, [id, name, "#" + bytes(map(int, channels)).hex()])
        if (first := rows.setdefault(id.lstrip("0"), row)).cells[1:] != row.cells[1:]:
            repeats.append(f"line {number} repeats the id {id} of line {first.line}")
    sheet = make_sheet(SheetRow(0, ["id", "name", "color"]), rows.values(), " ", options)
    if repeats:
        more = f", and {len(repeats) - 1:,} more repeat others" if repeats[1:] else ""
        sheet.notes.append(f"{repeats[0]}{more}; the first entry of an id counts")
    return sheet


def _itk_snap(line: str) -> list[str] | None:
    match = _ITK_SNAP.fullmatch(line)
    return [match[1], match[5].strip(), match[2], match[3], match[4]] if match else None


def _fsleyes(line: str) -> list[str] | None:
    if not (match := _FSLEYES.fullmatch(line)):
        return None
    channels = (str(round(255 * float(fraction))) for fraction in match.groups()[1:4])
    return [match[1], (match[5] or "").strip('"'), *channels]


def _words(line: str) -> list[str]:
    return re.split(r"\s#", line, maxsplit=1)[0].split()


def _is_whole(word: str) -> bool:
    return word.isascii() and word.isdigit()


def _freesurfer(line: str, numbers: int) -> list[str] | None:
    """`numbers` is how many follow the name. 3D Slicer's and MRtrix's colour tables have this form too."""
    words = _words(line)
    if len(words) < numbers + 2 or not all(map(_is_whole, [words[0], *words[-numbers:]])):
        return None
    return [words[0], " ".join(words[1:-numbers]).strip('"'), *words[-numbers:][:3]]


def _trailing_numbers(text: str, sample: list[str]) -> int:
    """R, G and B; usually A; and a tissue type where the file declares those. A name may end in a number."""
    if "#ctTType" in text or "TissueTypeSchema" in text:
        return 5
    return 4 if 2 * sum(_freesurfer(line, 4) is not None for line in sample) > len(sample) else 3


def _plain_list(lines: list[tuple[int, str]], delimiter: str, options: TableOptions) -> Sheet | None:
    chosen = position(options.id_column)
    if delimiter == " ":
        rows = _blank_separated(lines)
    else:
        rows = []
        for number, line in lines:
            try:
                rows += (SheetRow(number, row.cells) for row in split_rows(line, delimiter))
            except InputError:
                raise InputError(f"line {number}: a quote is not closed where it should be") from None
    # A wider CSV without its header may hold anything, so the user must say where the ids are.
    if delimiter == "," and chosen is None and any(any(row.cells[2:]) for row in rows):
        return None
    if chosen is None and not any(re.search(r"[^\W\d]", "".join(row.cells[1:2])) for row in rows):
        return None
    return headless_sheet(rows, delimiter, options) if rows else None


def _blank_separated(lines: list[tuple[int, str]]) -> list[SheetRow]:
    """An id and a name. AAL's lists add a code, which is told from a name's end by standing on every line."""
    rows = [SheetRow(number, canonical(line).split()) for number, line in lines]
    if all(len(cells) == 3 and _is_whole(cells[2]) for _, cells in rows):
        names = [cells[1] for _, cells in rows]
        if len(set(names)) == len(names):
            return rows
    return [SheetRow(number, [cells[0], " ".join(cells[1:]).strip('"')]) for number, cells in rows]
