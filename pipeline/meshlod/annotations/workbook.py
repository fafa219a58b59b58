"""A sheet of an Excel workbook (`.xlsx`) as a table."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from meshlod.annotations.cells import cell_text
from meshlod.annotations.headings import HEADER_WITHIN_ROWS, NoHeader, best_header, position
from meshlod.annotations.options import TableOptions
from meshlod.annotations.sheet import Sheet, SheetRow, headless_sheet, make_sheet
from meshlod.errors import InputError
from meshlod.parsing.text import quoted

_ZIP_MAGIC = b"PK\x03\x04"
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"

_MAX_UNPACKED_BYTES = 512 << 20
# Real sheets unpack to 5 to 30 times their size. Small ones may do as they like.
_MAX_RATIO = 200
_ANY_RATIO_BYTES = 16 << 20
_MAX_ROWS = 1 << 20  # Excel's own limit.
_MAX_CELLS = 20_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MAGIC, _OLD_OFFICE_MAGIC))


def first_rows(data: bytes) -> list[SheetRow]:
    """Of the first sheet that has any."""
    book, _ = _checked_book(data)
    titles = _titles(book, None)
    with _reading():
        return next(filter(None, (_rows(book[title]) for title in titles)), [])


def parse_workbook(data: bytes, options: TableOptions) -> Sheet:
    book, has_formulas = _checked_book(data)
    titles = _titles(book, options.table_sheet)
    title, sheet = _first_table(book, titles, options)
    if len(titles) > 1:
        sheet.notes.append(
            f"of its {len(titles):,} sheets, {quoted(title)} is read; "
            "table_sheet (--table-sheet) chooses another"
        )
    if has_formulas:
        with _reading():
            empty = _formulas_without_results(book[title], _open(data, formulas=True)[title])
        if empty:
            more = f" and {len(empty) - 1:,} more" if empty[1:] else ""
            sheet.notes.append(
                f"no result is stored for the formula in {empty[0]}{more}, which is read as an empty cell; "
                "open and save the workbook in a spreadsheet to have it computed"
            )
    return sheet


def _checked_book(data: bytes) -> tuple[Any, bool]:
    """The workbook, and whether it has formulas."""
    if data.startswith(_OLD_OFFICE_MAGIC):
        raise InputError(
            "this is a workbook in the old .xls format, or one with a password: save it as .xlsx or CSV"
        )
    with _reading():
        has_formulas = _inspect_archive(data)
        return _open(data, formulas=False), has_formulas


@contextmanager
def _reading() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it skips.
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
            raise InputError(
                f"this is not a workbook that can be read ({type(error).__name__}: {quoted(str(error))}); "
                "save it as .xlsx or CSV"
            ) from None


def _inspect_archive(data: bytes) -> bool:
    """Refuse what would exhaust memory, and tell whether any cell may hold a formula."""
    from defusedxml import DefusedXmlException, ElementTree

    archive = zipfile.ZipFile(io.BytesIO(data))
    # zipfile reads no further than the size that a member declares.
    size = sum(member.file_size for member in archive.infolist())
    limit = min(_MAX_UNPACKED_BYTES, max(_ANY_RATIO_BYTES, _MAX_RATIO * len(data)))
    if size > limit:
        raise InputError(f"it unpacks to {size:,} bytes, past the limit of {limit:,}: save the sheet as CSV")
    has_formulas = False
    for member in archive.infolist():
        with archive.open(member) as stream, suppress(ElementTree.ParseError):
            try:
                next(ElementTree.iterparse(stream, ("start",), forbid_dtd=True), None)
            except DefusedXmlException:
                raise InputError(
                    f"its part {quoted(member.filename)} declares a DTD or XML entities, which are not read"
                ) from None
        with archive.open(member) as stream:
            while not has_formulas and (chunk := stream.read(1 << 20)):
                has_formulas = b"f>" in chunk
    return has_formulas


def _open(data: bytes, formulas: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False)


def _titles(book: Any, wanted: str | None) -> list[str]:
    """The sheets to try."""
    titles = [sheet.title for sheet in book.worksheets]
    if not titles:
        raise InputError("the workbook has no sheet")
    if not wanted:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"] or titles
    if matching := [title for title in titles if title.casefold() == wanted.casefold()]:
        return matching[:1]
    listed = ", ".join(map(quoted, titles[:20]))
    raise InputError(f"table_sheet: there is no sheet {quoted(wanted)}; the sheets are {listed}")


def _first_table(book: Any, titles: list[str], options: TableOptions) -> tuple[str, Sheet]:
    """The first sheet with ids or files, or else the first with names."""
    by_name, refusals = [], []
    for title in titles:
        with _reading():
            rows = _rows(book[title])
        try:
            sheet = _sheet(rows, options)
        except NoHeader as refusal:
            refusals.append(refusal)
            continue
        if "name" not in sheet.roles:
            return title, sheet
        by_name.append((title, sheet))
    if not by_name:
        raise refusals[0]
    return by_name[0]


def _sheet(rows: list[SheetRow], options: TableOptions) -> Sheet:
    at = best_header([row.cells for row in rows[:HEADER_WITHIN_ROWS]], options)
    if at is not None:
        return make_sheet(rows[at], rows[at + 1 :], None, options)
    if rows and position(options.id_column) is not None:
        return headless_sheet(rows, None, options)
    raise NoHeader(",".join(rows[0].cells) if rows else "", options)


def _rows(worksheet: Any) -> list[SheetRow]:
    """Those that are not empty, all of one width."""
    rows = []
    for number, cells in enumerate(_bounded(worksheet), 1):
        texts = [_text(cell.value) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(SheetRow(number, texts))
    width = max((len(row.cells) for row in rows), default=0)
    _check_size(len(rows), width * len(rows))
    return [SheetRow(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _text(value: object) -> str:
    """A spreadsheet keeps 15 digits of a number. Longer ones get an exponent, which shows what is left."""
    if isinstance(value, int | float) and 1e15 <= abs(value) < 1e300:
        return np.format_float_scientific(float(value), trim="-")
    return cell_text(value)


def _bounded(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    worksheet.reset_dimensions()  # Some writers declare too few rows, and the rest would be dropped.
    count = 0
    for number, cells in enumerate(worksheet.iter_rows(), 1):
        count += len(cells)
        _check_size(number, count)
        yield cells


def _check_size(rows: int, cells: int) -> None:
    if rows > _MAX_ROWS or cells > _MAX_CELLS:
        raise InputError(
            f"the sheet spans more than {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells: save it as CSV"
        )


def _formulas_without_results(results: Any, formulas: Any) -> list[str]:
    """The cells' addresses. Libraries that write workbooks compute nothing."""
    return [
        formula.coordinate
        for rows in zip(_bounded(results), _bounded(formulas), strict=True)
        for result, formula in zip(*rows, strict=True)
        if formula.data_type == "f" and result.value is None and result.data_type == "n"
    ]
