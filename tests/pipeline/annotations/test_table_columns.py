import pytest

from meshlod.errors import ConfigError
from support.tables import notes

ORANGE = ["#FF8000", "ff8000", "0xff8000", "#ff800080", "255 128 0", "[255, 128, 0]", "rgba(255,128,0,0.5)"]


@pytest.mark.parametrize(
    ("cell", "color"),
    [
        *((cell, "#ff8000") for cell in [*ORANGE, "(1.0, 0.502, 0.0)"]),
        ("#f80", "#ff8800"),
        ("Sky blue", "#87ceeb"),
    ],
)
def test_a_colour_in_any_spelling(table, cell, color):
    found = table(f"id\tColour\n1\t{cell}\n2\tn/a")
    assert [row.strings for row in found.rows.values()] == [{"color": color}, {}]
    assert not found.notes


@pytest.mark.parametrize(
    ("text", "colors"),
    [
        ("id,R,G,B\n1,255,128,0\n2,1,0,1", ["#ff8000", "#010001"]),
        ("id;red;green;blue\n1;1;0,2;0\n2;1;0;1", ["#ff3300", "#ff00ff"]),
        ("id,color_hex_triplet\n1,19399\n2,188064", ["#019399", "#188064"]),
    ],
)
def test_the_scale_of_a_colour_follows_from_its_column(table, text, colors):
    rows = table(text).rows.values()
    assert [(row.strings, row.numbers) for row in rows] == [({"color": color}, {}) for color in colors]


def test_what_is_no_colour_stays_as_it_is(table):
    found = table("id,color,r,g,b\n1,pale,900,1,2\n2,dark,3,4,5")
    assert (found.rows[1].strings, found.rows[1].numbers) == ({"color": "pale"}, {"r": 900, "g": 1, "b": 2})
    assert "line 2 has 'pale'" in found.notes[0]
    assert "line 2 has '900 1 2'" in found.notes[1]
    found = table("id,color\n1,red\n2,#12")
    assert [row.strings["color"] for row in found.rows.values()] == ["#ff0000", "#12"]
    assert notes(found) == ["in column 'color', line 3 has '#12', which is no colour"]


def test_which_column_is_the_label(table):
    text = "bodyId,type,instance\n7,DA1,DA1_R"
    assert table(text).rows[7][::4] == ("DA1_R", {"type": "DA1"})
    assert table(text, label_column="Type").rows[7][::4] == ("DA1", {"instance": "DA1_R"})
    assert table("id,label,name\n7,a,b", label_column="name").rows[7][::4] == ("b", {"table_label": "a"})
    with pytest.raises(
        ConfigError, match="label_column: there is no column 'kind'; the columns are 'bodyId'"
    ):
        table(text, label_column="kind")
    found = table("id,type\n7,DA1")
    found.properties_for({7: None})
    assert "(--label-column) chooses one, such as 'type'" in found.notes[0]


@pytest.mark.parametrize("choice", ["Cell No", "cell_no", "2"])
def test_which_column_is_the_id(table, choice):
    rows = table("My cells\nid,Cell No,name\n1,7,a\n2,8,b", id_column=choice).rows
    assert rows[7][::2] == ("a", {"id": 1}, {})


def test_an_unknown_id_column_is_not_guessed(table):
    with pytest.raises(ConfigError, match="--id-column"):
        table("cell,name\n7,a")
    with pytest.raises(ConfigError, match="no column is headed 'body' in 'id,name'"):
        table("id,name\n7,a", id_column="body")


def test_an_index_beside_files_is_no_id(table):
    assert table("index,file\n1,7.ply").rows[7].numbers == {"index": 1}


@pytest.mark.parametrize(
    ("above", "below", "note"),
    [
        ("", "Total,,4.5", "line 4 ('Total') holds totals and is left out"),
        ("", ",Mean,2.25\nSum:,,4.5", "line 4 ('Mean') holds totals and is left out, as are 1 more"),
        ("", ",,4.5", "line 4 ('4.5') holds totals and is left out"),
        ("", "Exported on 5 March", "line 4 ('Exported on 5 March') holds a footnote and is left out"),
        (",,µm³\n", "", "line 2 ('µm³') holds units and is left out"),
        ("[-],[-],[um^3]\n", "", "line 2 ('[-]') holds units and is left out"),
        ("Subtotal,,0\n", "", "line 2 ('Subtotal') holds totals and is left out"),
    ],
)
def test_rows_that_describe_no_segment(table, above, below, note):
    found = table(f"id,name,volume\n{above}1,a,1.5\n2,Total,3\n{below}")
    assert {id: row.numbers for id, row in found.rows.items()} == {1: {"volume": 1.5}, 2: {"volume": 3}}
    assert notes(found) == [note]


@pytest.mark.parametrize("row", [",Basket cell,3", "x2,b,3", ",total eclipse cell,soma"])
def test_a_segment_s_row_without_its_id_is_still_a_fault(table, row):
    with pytest.raises(ConfigError, match="line 3"):
        table(f"id,name,volume\n1,a,1.5\n{row}")


def test_ids_that_match_nothing_get_one_note(table):
    found = table("id,name\n1,a\n2,b\n3,c")
    assert found.properties_for({2: None, 9: None}).keys() == {2}
    assert notes(found) == ["2 ids of 3 match no segment, such as 1"]
    found = table("id,name\n1,a")
    assert found.properties_for({9: None}) == {}
    assert notes(found) == ["1 id of 1 matches no segment: 1; the segments have ids such as 9"]


def test_rows_go_by_name_where_there_are_no_ids(table):
    found = table("name,full name,depth\nCd,Caudate,3\nPu,Putamen,4", label_column="full name")
    rows = found.properties_for({5: "Cd", 6: "atlas/Pu"})
    assert [(row.label, row.numbers["depth"]) for row in rows.values()] == [("Caudate", 3), ("Putamen", 4)]
    assert not found.notes


def test_large_numbers_get_a_note(table):
    found = table("id,size,parent,fits\n1,5000000001,864691135000000001,4000000001\n2,12,3,1")
    found.properties_for({1: "a", 2: "b"})
    rounded, kept = notes(found)
    assert "'size'" in rounded and "5000000001 becomes 5000000000" in rounded
    assert "'parent' is kept as text" in kept


def test_the_rows_of_one_segment_are_combined(table):
    text = "id,file,label,volume,layer,tags\n1,a,soma,5,2,x\n1,b,axon,7,2,y\n"
    found = table(text)
    assert found.rows[1] == ("soma", None, {"layer": 2}, ("x", "y"), {})
    assert "segment 1 differ in 'label', 'volume'" in found.notes[0]
    found = table(text + "1,,cell,12,,")
    assert (found.rows[1], found.notes) == (("cell", None, {"volume": 12, "layer": 2}, ("x", "y"), {}), [])


@pytest.mark.parametrize(
    "text", ["id,file,label\n1,a,x\n1,a,y", "file,label\ns1/a,x\ns2/a,y", "name,n\na,1\na,2"]
)
def test_rows_that_contradict_each_other_are_refused(table, text):
    with pytest.raises(ConfigError, match="lines 2 and 3 both have the"):
        table(text)
