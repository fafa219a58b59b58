"""Ids and numbers as spreadsheets spell them."""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

from meshlod.errors import InputError
from meshlod.parsing.ids import MAX_ID
from meshlod.parsing.text import quoted

_MISSING = {
    "",
    "-",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
    "<na>",
}
_SPACERS = " '\u00a0\u2009\u202f\u2019"
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: ord("-")} | {code + 0xFEE0: code for code in b"0123456789+-.,"}
_SPREADSHEET_DIGITS = 15
_KEEP_AS_TEXT = "Format the column as text, enter the ids again and save"


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})+|0|[1-9][0-9]{{0,99}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


def is_gap(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(pattern.fullmatch(cell.translate(_TO_ASCII)) for pattern in _NUMBER.values())


def parse_id(cell: str) -> int:
    """Refuse a spelling that shows that digits were lost."""
    text = cell.translate(_TO_ASCII).removeprefix("=").strip("'\"")  # ="1" and '1 keep digits as text.
    if re.fullmatch(r"\+?[0-9]{1,40}", text):
        value = int(text)
    elif match := re.fullmatch(
        r"([0-9]{1,20})(?:[.,](0|00|0{4,20}))|[0-9](?:[.,]([0-9]{0,20}))?[eE]\+?([0-9]{1,2})", text
    ):
        exact = Decimal(text.replace(",", "."))
        if exact >= 2**53 or (match[4] and int(match[4]) > len(match[3] or "")):
            raise InputError(
                f"a spreadsheet has rounded the id to {text}, so its last digits are lost. {_KEEP_AS_TEXT}"
            )
        if exact != int(exact):
            raise InputError(f"expected a whole number for the id, found {quoted(cell)}")
        value = int(exact)
    elif re.fullmatch(rf"[1-9][0-9]{{0,2}}(([.,][0-9]{{3}}){{2,6}}|([{_SPACERS}][0-9]{{3}}){{1,6}})", text):
        value = int(re.sub("[^0-9]", "", text))
    else:
        raise InputError(f"expected an id of digits only, found {quoted(cell)}")
    if value > MAX_ID:
        raise InputError(f"the id {value} is above the largest, 2^64 - 1")
    return value


def refuse_zeroed_ids(lines: Mapping[int, int], row_word: str) -> None:
    """A spreadsheet keeps 15 digits of a number and writes zeros for the rest. `lines` is by id."""
    long = [str(id) for id in lines if id >= 10**_SPREADSHEET_DIGITS]
    lost = "".join(id[_SPREADSHEET_DIGITS:] for id in long)
    if len(long) > 1 and len(lost) >= 6 and not lost.strip("0"):
        raise InputError(
            f"{row_word} {lines[int(long[0])]}: a spreadsheet has rounded the ids to "
            f"{_SPREADSHEET_DIGITS} digits ({long[0]}), so their last digits are lost. {_KEEP_AS_TEXT}"
        )


def parse_numbers(
    columns: Mapping[str, Sequence[str]], places: Sequence[str], delimiter: str | None
) -> tuple[dict[str, list[float | None]], list[str]]:
    """The columns that hold only numbers and gaps, and notes on those that nearly do.

    `places` names each row for messages. Without a `delimiter`, the cells came from typed numbers.
    """
    readings: dict[str, dict[str, list[float | None]]] = {}
    notes = []
    for name, cells in columns.items():
        cells = ["" if is_gap(cell) else cell.translate(_TO_ASCII) for cell in cells]
        marks = [mark for mark in ".," if all(map(_NUMBER[mark].fullmatch, filter(None, cells)))]
        if marks:
            readings[name] = {mark: [_number(cell, mark) for cell in cells] for mark in marks}
            continue
        odd = min(
            (
                [at for at, cell in enumerate(cells) if cell and not fits.fullmatch(cell)]
                for fits in _NUMBER.values()
            ),
            key=len,
        )
        if 2 * len(odd) <= sum(map(bool, cells)):
            notes.append(
                f"column {quoted(name)} is kept as text, since {places[odd[0]]} has {quoted(cells[odd[0]])}"
            )
    certain = {mark for ways in readings.values() if len(ways) == 1 and delimiter for mark in ways}
    numbers = {}
    for name, ways in readings.items():
        first, *others = ways.values()
        if others and others[0] != first:
            at = next(at for at, pair in enumerate(zip(first, others[0], strict=True)) if pair[0] != pair[1])
            first = ways[
                _decimal_mark(columns[name][at], certain, delimiter, f"{places[at]}, column {quoted(name)}")
            ]
        numbers[name] = first
    return numbers, notes


def _number(cell: str, mark: str) -> float | None:
    """Whole numbers stay exact."""
    if not cell:
        return None
    plain = cell.translate(_TO_PLAIN[mark])
    if plain.lstrip("+-").isdigit():
        return int(plain)
    if not math.isfinite(value := float(plain)):
        raise InputError(f"the number {quoted(cell)} is too large")
    return value


def _decimal_mark(cell: str, certain: set[str], delimiter: str | None, place: str) -> str:
    """For a column in which every mark is followed by three digits, as in 1,234."""
    if len(certain) == 1:
        return next(iter(certain))
    # Spreadsheets separate cells with semicolons where the comma is the decimal mark.
    usual = "," if delimiter == ";" else "."
    if usual in cell:
        return usual
    raise InputError(
        f"{place}: {quoted(cell)} may have a decimal mark or a thousands separator. "
        f"Write {re.sub('[.,]', '', cell)} or {cell}0"
    )
