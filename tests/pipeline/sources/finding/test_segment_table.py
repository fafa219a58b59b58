import csv
import gzip
import io
import os
import re

import numpy as np
import pytest

from meshlod.annotations.properties import Properties
from meshlod.errors import ConfigError, InputError
from meshlod.parsing.ids import identify
from meshlod.sources import ReadOptions, discover
from meshlod.sources.finding.table import read_table
from meshlod.storage import open_store
from support.general_writers import ply
from support.neuro_writers import aims_mesh
from support.shapes import sphere

BIG = 864691135000000001
CELLS = [
    ["id", "file", "label", "description", "volume", "tags", "layer"],
    [str(BIG), "a.ply", "Zelle ä", 'big, "round";\nsoma', "1234.5", "exc L2", "II"],
    ["7", "", "basket", "", "-0.25", "", ""],
]
ROWS = {
    BIG: Properties("Zelle ä", 'big, "round";\nsoma', {"volume": 1234.5}, ("exc", "L2"), {"layer": "II"}),
    7: Properties("basket", None, {"volume": -0.25}, (), {}),
}


def saved(cells=CELLS, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(cells)
    return text.getvalue()


@pytest.fixture
def table(tmp_path):
    def read(data, **more):
        (tmp_path / "cells.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(tmp_path / "cells.csv", **more)

    return read


SAVED_AS = {
    "plain": saved(lineterminator="\n"),
    "bom": saved().encode("utf-8-sig"),
    "old mac": saved(lineterminator="\r").rstrip(),
    "unicode text": saved(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": saved().encode("utf-16-be"),
    "windows": saved().encode("cp1252"),
    "full-width digits": saved().replace("0.25", "\uff10\uff0e\uff12\uff15").replace("\n7", "\n\uff17"),
    "mixed encodings": saved().encode() + "# révisé\n".encode("cp1252"),
    "decomposed": saved().replace("ä", "a\u0308"),
    "gzip": gzip.compress(saved().encode()),
    "german": saved(delimiter=";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
    "french": saved(delimiter=";").replace("1234.5", "1\u202f234,5").replace("-0.25", "\u22120,25"),
    "quoted commas": saved(quoting=csv.QUOTE_ALL).replace("1234.5", "1234,5").replace("0.25", "0,25"),
    "thousands": saved().replace("1234.5", '"1,234.5"'),
    "exponents": saved().replace("1234.5", "1.2345E+03").replace("\n7,", "\n7.0,"),
    "sep line": "sep=;\n" + saved(delimiter=";"),
    "title": '"Cells, by id,,,\nFile,cells.xlsx\n,,,\n' + saved(),
    "empty rows and columns": saved(
        [["", *row, ""] for row in (CELLS[0], [], CELLS[1], ["", " "], CELLS[2])]
    ),
    "headings": saved(
        [[" Segment ID", "File_Name", "NAME ", "Description", "volume", "Tags", "layer"], *CELLS[1:]]
    ),
    "padding": saved(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "ids kept as text": saved().replace(str(BIG), f'="{BIG}"').replace("\n7,", "\n'7,"),
    "short rows": saved().replace("-0.25,,", "-0.25"),
    "two tables joined": saved() + "# again\n" + saved(),
}


@pytest.mark.parametrize("data", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_spreadsheets_save_it(table, data):
    assert table(data).rows == ROWS


def test_a_code_page_is_a_stated_guess_that_can_be_set(table):
    data = "id,label\n1,Přední\n".encode("cp1250")
    assert "'Pøední' is misspelt, set table_encoding" in table(data).notes[0]
    chosen = table(data, encoding="cp1250")
    assert (chosen.rows[1].label, chosen.notes) == ("Přední", [])
    with pytest.raises(ConfigError, match="there is no encoding 'latin-99'"):
        table(data, encoding="latin-99")


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("id,a\n1,1.234", {"a": 1.234}),
        ("id;a\n1;1,234", {"a": 1.234}),
        ("id;a;b\n1;1.234;0,5", {"a": 1234, "b": 0.5}),
        ("id;a\n1;1.234\n2;0.5", {"a": 1.234}),
        (f"id,a,b,code\n1,{BIG},NA,007", {"a": BIG}),
    ],
)
def test_the_decimal_mark_follows_from_the_table(table, text, numbers):
    assert table(text).rows[1].numbers == numbers


def test_what_is_left_out_or_kept_as_text_is_noted(table):
    found = table(",id,size\n0,0,1\n1,1,2\n2,2,big\n")
    assert found.rows[1].strings == {"size": "2"}
    for note, part in zip(found.notes, ("no heading", "line 4 has 'big'", "the id 0"), strict=True):
        assert part in note


FAULTS = [
    ("id,label\n8.64691E+17,a", r"line 2: a spreadsheet has rounded the id to 8\.64691E\+17"),
    ("id;label\n8,64691E+17;a", "line 2: a spreadsheet has rounded"),
    ("id\n1.23E+05", "a spreadsheet has rounded"),
    ("id\n864691135123456768.0", "a spreadsheet has rounded"),
    ("file\n8.64691E+17", "a spreadsheet has rounded"),
    ("id\n864691135123456000\n864691135654321000", "line 2: .*rounded the ids to 15 digits"),
    (f"id\n{2**64}", "above the largest"),
    ("id\n-3", "line 2: expected an id of digits only, found '-3'"),
    ("id\n1.000", "expected an id of digits only"),
    ("id,file\n0,a.ply", "cannot show the id 0"),
    ("id,label\n1,a\n\n1,b", "lines 2 and 4 both have the id 1"),
    ("id,label\n,a", "neither an id nor a file"),
    ("id,a\n1,1,5", "line 2: expected 2 cells as in the header, found 3"),
    ('id,label\n1,"a\n2,b', "line 2: a quote is not closed"),
    ('id,a\n1,"1,234"', "line 2, column 'a': '1,234' may have a decimal mark or a thousands separator"),
    ("id;a\n1;1.234", "Write 1234 or 1.2340"),
    ("id,a,A\n1,2,3", "two columns are headed 'a'"),
    ("1,a,x\n2,b,y", "expected a header row with a column 'id' or 'file', found '1,a,x'"),
    (b"PK\x03\x04", "a workbook"),
    ("", "expected a header row"),
]


@pytest.mark.parametrize(("data", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named_with_its_line(table, data, message):
    with pytest.raises(ConfigError, match=rf"cells\.csv: .*{message}"):
        table(data)


def test_files_get_their_ids(tmp_path, table, surfaces):
    for name in ("a.PLY", "5.ply", "s1/lh.ply", "s2/lh.ply", "s3/lh.ply", "b.ply", "c.ply"):
        open_store(tmp_path).write(name, ply(sphere(0)))
    rows = (
        f"file,id,label\na.ply,{BIG}\n5,6\ns1\\lh.ply,11\n/elsewhere/s2/lh.ply,12\nlh,13\nb.ply,,Bee\nc.obj,9"
    )
    found = table(rows)
    labels = {id: surface.label for id, surface in surfaces(tmp_path, table=found).items()}
    assert labels == {BIG: "a", 6: None, 11: "lh", 12: "lh", 13: "lh", **dict(map(identify, "bc"))}
    assert found.rows[identify("b")[0]].label == "Bee"
    assert found.notes == [f"{found.path}: line 8 ('c.obj') matches no source"]


def test_only_a_change_of_id_changes_a_source_s_stamp(tmp_path, table):
    (tmp_path / "a.ply").write_bytes(ply(sphere(0)))
    sources = discover([tmp_path], ReadOptions()).sources
    first, relabelled, renumbered = (
        table(f"file,id,label\na,{row}").assign(sources)[0] for row in ("1,x", "1,y", "2,x")
    )
    assert first.stamp == relabelled.stamp != renumbered.stamp
    with pytest.raises(ConfigError, match=r"lines 2 and 3 give .*a\.ply two ids"):
        table("file,id\na,1\na,2").assign(sources)


def test_ids_for_a_file_of_several_objects(tmp_path, table, surfaces):
    ball = sphere(0)
    (tmp_path / "folds.mesh").write_bytes(aims_mesh(dict.fromkeys((3, 4), (ball.vertices, ball.faces)), "<"))

    def sizes(text):
        return {id: len(found.mesh.faces) for id, found in surfaces(tmp_path, table=table(text)).items()}

    assert sizes("file,id\nfolds.mesh,1") == {1: 40}
    assert sizes("file,object,id\nfolds.mesh,4,1") == {1: 20, identify("folds/3")[0]: 20}
    with pytest.raises(InputError, match="names its object '5', but it has none"):
        sizes("file,object,id\nfolds.mesh,5,1")


def test_several_files_and_objects_may_share_an_id(tmp_path, table):
    for name in "abc":
        (tmp_path / f"{name}.ply").write_bytes(ply(sphere(0)))
    found = table("id,file,object,label\n1,a.ply,,x\n1,b.ply,,x\n2,c.ply,17,y\n2,c.ply,62,y\n3,gone.ply,,z")
    sources = found.assign(discover([tmp_path], ReadOptions()).sources)
    assert [source.assigned for source in sources] == [(("", 1),), (("", 1),), (("17", 2), ("62", 2))]
    assert {id: row.label for id, row in found.properties_for({1: "a", 2: "c/17"}).items()} == {
        1: "x",
        2: "y",
    }
    assert found.notes == [f"{found.path}: line 6 ('gone.ply') matches no source"]


def test_damaged_tables_end_in_a_table_or_in_our_error(table):
    rng, pieces = np.random.default_rng(0), re.split(r"([,\n])", saved())
    words = [
        '"',
        ",",
        ";",
        "\n",
        "",
        "\0",
        "1e999",
        "9" * 5000,
        "1,234",
        "id",
        "#",
        ".",
        "1E+99",
        "\udcff",
        "²",
    ]
    refused = 0
    for _ in range(int(os.environ.get("MESHLOD_FUZZ", 400))):
        damaged = list(pieces)
        for at in rng.integers(len(pieces), size=3):
            damaged[at] = words[rng.integers(len(words))]
        try:
            assert all(0 < id < 2**64 for id in table("".join(damaged).encode(errors="surrogateescape")).rows)
        except ConfigError:
            refused += 1
    assert refused > 50
