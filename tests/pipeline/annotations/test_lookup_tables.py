import csv
import re

import pytest

from meshlod.errors import ConfigError
from support.tables import names_and_colors, notes

FREESURFER = (
    "#No. Label Name: R G B A\n\n0 Unknown 0 0 0 0\n1  bank  25 100 40 0\n12\tArea 4\t125 100 160 0 # motor\n"
)
COLORED = {
    "freesurfer": FREESURFER,
    "freesurfer, with remarks like a header": "# name, colour\n# index\tname\n" + FREESURFER + "# id, name\n",
    "no alpha": "1 bank 25 100 40\n12 Area 4 125 100 160",
    "tissue types": "#ctTType 1 gm 1 2 3 0\n1 bank 25 100 40 0 1\n12 Area 4 125 100 160 0 2",
    "itk-snap": '# IDX -R-\r\r\n 1 25 100 40 1 1 1 "bank"\r\r\n12\t125\t100\t160\t0.50\t0\t1\t"Area 4"\r\r\n',
    "bids": "index\tname\tcolor\tgroup\n1\tbank\t#196428\tn/a\n12\tArea 4\t#7D64A0\tn/a\n",
    "blanks below a header": 'id name r g b\n1 bank 25 100 40\n12 "Area 4" 125 100 160\n',
    "numbers headed label": "label,name,color\n1,bank,196428\n12,Area 4,7d64a0",
    "a numbered title": "2024 atlas\nid\tname\tcolour\n1\tbank\t#196428\n12\tArea 4\t#7d64a0",
}


@pytest.mark.parametrize("text", COLORED.values(), ids=COLORED)
def test_an_atlas_table_is_told_by_its_content(table, text):
    found = table(text)
    assert names_and_colors(found) == {1: ("bank", "#196428"), 12: ("Area 4", "#7d64a0")}
    assert all(row.strings.keys() == {"color"} and not row.numbers for row in found.rows.values())


def test_numbers_below_a_header_are_no_colours(table):
    for mark in ("", "#"):
        row = table(f"{mark}id\tname\tx\ty\tz\n1\ta\t1\t2\t3").rows[1]
        assert (row.numbers, row.strings) == ({"x": 1, "y": 2, "z": 3}, {})


def test_a_region_named_like_a_heading_is_no_header(table):
    assert table("1\tsegment\t1\t2\t3\t0\n2\tfile\t1\t2\t3\t0").rows[1].label == "segment"


@pytest.mark.parametrize(
    ("text", "options", "labels"),
    [
        ("1 Frontal pole\n2 Area 4", {}, ["Frontal pole", "Area 4"]),
        ("1 Precentral_L 2001\n2 Precentral_R 2002", {}, ["Precentral_L", "Precentral_R"]),
        ("1 Network 1\n2 Network 2", {}, ["Network 1", "Network 2"]),
        ('1;pu;putamen;Striatum\n2;NA;"nucleus; accumbens"', {}, ["pu", "NA"]),
        ("1;pu;putamen\n2;cd;caudate", {"label_column": "3"}, ["putamen", "caudate"]),
        ("1,a\n2,b", {"id_column": "1"}, ["a", "b"]),
        ("a,1\nb,2", {"id_column": "2"}, ["a", "b"]),
    ],
)
def test_a_list_without_a_header(table, text, options, labels):
    found = table(text, **options)
    assert [found.rows[id].label for id in (1, 2)] == labels
    assert ("it has no header" in "".join(found.notes)) == ("label_column" not in options)


def test_a_repeated_id_keeps_its_first_entry(table):
    found = table("1 a 1 2 3 0\n1 b 1 2 3 0")
    assert found.rows[1].label == "a"
    assert notes(found) == ["line 2 repeats the id 1 of line 1; the first entry of an id counts"]


@pytest.mark.parametrize(
    ("line", "message"), [("3 cut 25", "line 6: expected a FreeSurfer label"), ("3 a 300 0 0 0", "0 to 255")]
)
def test_a_faulty_entry_is_named(table, line, message):
    with pytest.raises(ConfigError, match=message):
        table(FREESURFER + line)


def test_real_tables_have_their_recorded_rows(table, samples):
    with open(samples / "SOURCES.tsv", encoding="utf-8") as file:
        records = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    checked = 0
    for record in records:
        figures = dict(re.findall(r"(\w+)=([\d.]+)", record["details"] or ""))
        if record["dialect"] == "label table":
            rows = table((samples / record["file"]).read_bytes()).rows
            low, high = map(int, figures["id_range"].split(".."))
            assert (len(rows), max(rows)) == (int(figures["rows"]) - (low == 0), high)
            assert all(row.label for row in rows.values())
        elif record["file"].endswith(".hie"):
            rows = table((samples / record["file"]).read_bytes()).named_rows
            assert len(rows) == int(figures["nodes"]) - int(figures["repeated_names"])
            name, path, color = re.search(r'"(.*)" under "(.*)" colour=(.*)', record["details"]).groups()
            assert "/".join(rows[name].tags) == path
            if color != "None":
                assert rows[name].strings["color"] == "#" + bytes(map(int, color.split())).hex()
        else:
            continue
        checked += 1
    assert checked >= 12
