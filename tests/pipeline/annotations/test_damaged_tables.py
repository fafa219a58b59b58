"""Whatever is done to a table, reading it ends in a table or in our own error."""

import os
import re

import numpy as np
import pytest

from meshlod.errors import ConfigError
from meshlod.precomputed.properties import SegmentProperties
from support.tables import HIERARCHY, edited, workbook

ROUNDS = int(os.environ.get("MESHLOD_FUZZ", 200))
WORDS = [
    *(
        '"',
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "",
        "\0",
        "#",
        "-1",
        "0",
        "1e999",
        "9" * 5000,
        "9" * 60,
        "²",
        "٣",
        "\udcff",
    ),
    *("id", "name", "file", "color", "Total", "*END", "*BEGIN TREE", "<", ">", "nan", "1e-400", "()", "\x85"),
]
TEXTS = {
    "hierarchy": HIERARCHY,
    "freesurfer": "# remark\n0 Unknown 0 0 0 0\n1 a 25 100 40 0\n2 b 1 2 3 0\n",
    "itk-snap": '1 25 100 40 1 1 1 "a b"\n2 1 2 3 0.5 1 1 "c"\n',
    "no header": "1;a;first one\n2;b;second\n",
    "totals": "index\tname\tcolor\tr\tg\tb\n\t\t\t%\t%\t%\n1\ta\t1 0 0\t1\t2\t3\nTotal\t\t\t1\t2\t3",
    "names": "name,size,hex\na,1,ff0000\nb,2,red\n",
}


def damaged(text, rng):
    pieces = re.split(r'([\s,;<>"])', text)
    for at in rng.integers(len(pieces), size=rng.integers(1, 4)):
        pieces[at] = WORDS[rng.integers(len(WORDS))]
    return "".join(pieces).encode(errors="surrogateescape")


def is_read(table, data, **options):
    try:
        found = table(data, **options)
    except ConfigError:
        return False
    assert all(0 < id < 2**64 for id in found.rows)
    rows = found.properties_for({1: "a", 2: "S.C._left"})
    numbers = {name: {id: value} for id, row in rows.items() for name, value in row.numbers.items()}
    tags = {id: row.tags for id, row in rows.items()}
    SegmentProperties.from_bytes(SegmentProperties([1, 2], numbers=numbers, tags=tags).to_bytes())
    return True


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_damaged_text(table, text):
    rng = np.random.default_rng(0)
    choices = [{}, {}, {}, {"id_column": "1"}, {"id_column": "2", "label_column": "9"}, {"label_column": "1"}]
    outcomes = {is_read(table, damaged(text, rng), **choices[at % len(choices)]) for at in range(ROUNDS)}
    assert outcomes == {True, False}


def test_damaged_workbooks(table):
    rng, book = np.random.default_rng(0), workbook([["id", "name", "n"], [1, "a", "=1+1"], [2, "b", 0.5]])
    parts = ["xl/worksheets/sheet1.xml", "xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]
    outcomes = set()
    for at in range(ROUNDS // 4):
        outcomes.add(is_read(table, edited(book, lambda xml: damaged(xml.decode(), rng), parts[at % 4])))
        flipped = bytearray(book)
        flipped[rng.integers(4, len(book))] ^= 0xFF
        outcomes.add(is_read(table, bytes(flipped)))
    assert outcomes == {True, False}
