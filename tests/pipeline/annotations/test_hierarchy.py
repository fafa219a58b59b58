import pytest

from meshlod.annotations.hierarchy import look_up, read_hierarchy
from meshlod.errors import InputError
from support.tables import HIERARCHY, notes


@pytest.mark.parametrize("data", [HIERARCHY.encode(), HIERARCHY.replace("\n", "\r\n").encode("utf-16")])
def test_nodes_get_their_ancestors_and_the_nearest_colour(data):
    assert {name: (node.strings, node.tags) for name, node in read_hierarchy(data).items()} == {
        "brain": ({}, ()),
        "left side": ({"color": "#007fff"}, ("brain",)),
        "S.C._left": ({"color": "#007fff"}, ("brain", "left_side")),
        "F.I.P._left": ({"color": "#ff0000"}, ("brain", "left_side")),
    }


def test_a_shared_fold_takes_its_first_known_name():
    nodes = read_hierarchy(HIERARCHY.encode())
    assert look_up(nodes, "absent+F.I.P._left+S.C._left") is nodes["F.I.P._left"]
    assert look_up(nodes, "absent+unknown") is None


def test_a_hierarchy_is_a_table_that_goes_by_name(table):
    found = table(HIERARCHY)
    rows = found.properties_for({1: "S.C._left", 2: "Lbase/F.I.P._left+x", 3: "other", 4: None})
    assert {id: (row.label, row.strings["color"]) for id, row in rows.items()} == {
        1: (None, "#007fff"),
        2: (None, "#ff0000"),
    }
    assert notes(found) == [
        "2 names of 4 match no segment, such as 'brain'",
        "it is matched by name, and lacks 2 of the 4 segments, such as 'other'",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HIERARCHY.removesuffix("*END\n"), "truncated: .* line 3"),
        (HIERARCHY + "*END", "line 25: expected"),
        (HIERARCHY.replace("255 0 0", "256 0 0"), "line 15: expected a colour"),
        ("*BEGIN GRAPH RoiArg\n*END", "line 1: expected"),
        ("*BEGIN TREE a\n" * 200, "levels deep"),
        ("", "found none"),
    ],
    ids=range(6),
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read_hierarchy(text.encode())
