"""A table's colours, in any usual spelling, as `#rrggbb`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from meshlod.annotations.headings import plain
from meshlod.annotations.values import is_gap
from meshlod.parsing.text import quoted

_HEADINGS = (
    "color",
    "hexcolor",
    "colorhex",
    "colorhextriplet",
    "colorcode",
    "hex",
    "rgb",
    "rgba",
    "rgbtriplet",
)
_CHANNEL_HEADINGS = (("r", "g", "b"), ("red", "green", "blue"), ("colorr", "colorg", "colorb"))
_CHANNEL = r"[0-9]{1,3}(?:\.[0-9]*)?(?:e-[0-9]{1,3})?|\.[0-9]+"

_Triple = tuple[float, ...]


class Colors(NamedTuple):
    cells: list[str]
    """One for each row; empty if the table has no colours."""
    headings: tuple[str, ...]
    """The columns that they were read from."""
    notes: list[str]


def find_colors(columns: Mapping[str, Sequence[str]], places: Sequence[str]) -> Colors:
    """`places` names each row for messages."""
    headings = {plain(heading).replace("colour", "color"): heading for heading in reversed(list(columns))}
    notes = []
    for heading in (headings[key] for key in _HEADINGS if key in headings):
        cells = ["" if is_gap(cell) else cell for cell in columns[heading]]
        colors = _parse_column(cells, is_hex="hex" in plain(heading))
        odd = [at for at, cell in enumerate(cells) if cell and not colors[at]]
        example = f"{places[odd[0]]} has {quoted(cells[odd[0]])}" if odd else ""
        if 2 * len(odd) <= sum(map(bool, cells)):
            if odd:
                more = f", nor are {len(odd) - 1:,} more" if odd[1:] else ""
                notes.append(f"in column {quoted(heading)}, {example}, which is no colour{more}")
            return Colors(
                [color or cell for color, cell in zip(colors, cells, strict=True)], (heading,), notes
            )
        if "colo" in plain(heading):
            notes.append(f"column {quoted(heading)} is not read as colours such as #ff8000, since {example}")
    for keys in _CHANNEL_HEADINGS:
        if all(key in headings for key in keys):
            names = tuple(headings[key] for key in keys)
            listed = f"columns {quoted(names[0])}, {quoted(names[1])} and {quoted(names[2])}"
            rows = list(zip(*(columns[name] for name in names), strict=True))
            colors = _scaled([_triple([cell.replace(",", ".") for cell in row]) for row in rows])
            odd = [at for at, row in enumerate(rows) if not colors[at] and not all(map(is_gap, row))]
            if not odd:
                return Colors(colors, names, [*notes, f"{listed} are read as the colour"])
            found = quoted(" ".join(rows[odd[0]]))
            notes.append(f"{listed} are not read as colours, since {places[odd[0]]} has {found}")
    return Colors([], (), notes)


def _parse_column(cells: Sequence[str], is_hex: bool) -> list[str]:
    triples = _scaled([_triple(_split(cell)) for cell in cells])
    return [triple or _hex_or_name(cell, is_hex) for triple, cell in zip(triples, cells, strict=True)]


def _hex_or_name(cell: str, is_hex: bool) -> str:
    """An opacity is dropped. The short forms need their `#`, or any small number would be a colour."""
    text = cell.lower()
    if is_hex and re.fullmatch("[0-9]{4,5}", text):  # A spreadsheet took it for a number.
        text = text.zfill(6)
    if match := re.fullmatch(r"(?:#|0x)?([0-9a-f]{6})|#([0-9a-f]{6})[0-9a-f]{2}", text):
        return f"#{match[1] or match[2]}"
    if re.fullmatch("#[0-9a-f]{3,4}", text):
        return "#" + "".join(2 * digit for digit in text[1:4])
    if (name := plain(text)).isalpha():
        import webcolors

        with suppress(ValueError):
            return str(webcolors.name_to_hex(name))
    return ""


def _split(cell: str) -> list[str]:
    inner = re.sub(r"^(?:rgba?|c)?[(\[]|[)\]]$", "", cell.lower())
    return re.split(r"[\s,;/]+", inner.strip())


def _triple(words: Sequence[str]) -> _Triple | None:
    if len(words) not in (3, 4) or not all(re.fullmatch(_CHANNEL, word) for word in words):
        return None
    return tuple(map(float, words[:3]))


def _scaled(triples: Sequence[_Triple | None]) -> list[str]:
    """Channels run from 0 to 1 if none in the column is larger, else from 0 to 255."""
    scale = 255 if all(max(triple) <= 1 for triple in triples if triple) else 1

    def color(triple: _Triple | None) -> str:
        if not triple or max(triple) > 255:
            return ""
        # Fractions below 1 among larger channels are on the other scale; they would come out black.
        own = 255 if max(triple) <= 1 and not all(channel.is_integer() for channel in triple) else scale
        return "#" + bytes(round(channel * own) for channel in triple).hex()

    return list(map(color, triples))
