import datetime

import pytest

from meshlod.errors import ConfigError
from support.tables import edited, notes, workbook

BIG = 864691135123456789
SMALL = workbook([["id", "name"], [7, "a"], [8, "b"]])


def test_cells_keep_their_meaning(table):
    found = table(
        workbook(
            [
                ["Cells of 2024"],
                [],
                [None, "Segment ID", "name", "size", "seen", "checked", "color"],
                [None, str(BIG), "two\nlines", 1.234, datetime.date(2024, 3, 5), True, "#ff0000"],
                [None, 7.0, 12, 5_000_000_001, datetime.datetime(2024, 3, 5, 9, 30)],
                [None, "Total", None, 5_000_000_002.234],
            ]
        )
    )
    strings = {"seen": "2024-03-05", "checked": "True", "color": "#ff0000"}
    assert found.rows == {
        BIG: ("two\nlines", None, {"size": 1.234}, (), strings),
        7: ("12", None, {"size": 5_000_000_001}, (), {"seen": "2024-03-05 09:30:00"}),
    }
    assert notes(found) == ["row 6 ('Total') holds totals and is left out"]


@pytest.mark.parametrize("stored", [str(BIG), "8.64691135123456E+17", "1234567890123450", str(2**53 + 1)])
def test_an_id_that_was_stored_as_a_number_too_long_is_refused(table, stored):
    with pytest.raises(ConfigError, match="row 2: a spreadsheet has rounded the id"):
        table(edited(SMALL, lambda xml: xml.replace(b"<v>7</v>", f"<v>{stored}</v>".encode())))


def test_an_id_of_15_digits_is_exact(table):
    assert table(workbook([["id"], [999_999_999_999_990]])).rows.keys() == {999_999_999_999_990}


def test_the_sheet_is_found_or_chosen(table):
    book = workbook(About=[["name", "A study"]], Cells=[["id"], [1]], Glia=[["id"], [2]])
    found = table(book)
    assert found.rows.keys() == {1}
    assert "of its 3 sheets, 'Cells' is read" in found.notes[0]
    assert table(book, table_sheet="glia").rows.keys() == {2}
    with pytest.raises(ConfigError, match="no sheet 'x'; the sheets are 'About', 'Cells', 'Glia'"):
        table(book, table_sheet="x")


def test_a_formula_gives_its_stored_result_or_a_note(table):
    book = workbook([["id", "size"], [1, "=2*3"], [2, "=2*4"]])
    found = table(
        edited(
            book,
            lambda xml: xml.replace(b"2*3</f><v></v>", b"2*3</f><v>6</v>").replace(
                b"2*3</f><v />", b"2*3</f><v>6</v>"
            ),
        )
    )
    assert [row.numbers for row in found.rows.values()] == [{"size": 6}, {}]
    assert "no result is stored for the formula in B3," in found.notes[0]


def test_rows_beyond_the_declared_size_are_read(table):
    assert table(edited(SMALL, lambda xml: xml.replace(b"A1:B3", b"A1:A1"))).rows.keys() == {7, 8}


DTD = b'<!DOCTYPE x [<!ENTITY a "aaaa">]>'
REFUSED = {
    "entities": (lambda: edited(SMALL, lambda xml: DTD + xml), "declares a DTD"),
    "entities in another part": (
        lambda: edited(SMALL, lambda xml: DTD + xml, "xl/styles.xml"),
        "declares a DTD",
    ),
    "a bomb": (lambda: edited(SMALL, lambda xml: xml + b" " * (17 << 20)), "past the limit"),
    "a far row": (
        lambda: edited(SMALL, lambda xml: xml.replace(b'<row r="3"', b'<row r="999999999"')),
        "spans",
    ),
    "truncated": (lambda: SMALL[:-100], "not a workbook that can be read"),
    "xls": (lambda: b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls format"),
}


@pytest.mark.parametrize(("make", "message"), REFUSED.values(), ids=REFUSED)
def test_a_hostile_or_damaged_workbook_is_refused(table, make, message):
    with pytest.raises(ConfigError, match=message):
        table(make())
