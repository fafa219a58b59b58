import json
from dataclasses import replace

import pytest

from meshlod.errors import DatasetError
from meshlod.precomputed.merging import merge_properties
from meshlod.precomputed.numbers import data_type
from meshlod.precomputed.properties import SegmentProperties

COLUMNS = [
    {"id": "size", "type": "number", "data_type": "uint8", "description": "Voxels", "values": [3, 4]},
    {"id": "name", "type": "label", "values": ["nine", ""], "of another tool": 1},
    {"id": "kinds", "type": "tags", "tags": ["Z", "a"], "tag_descriptions": ["z", "A"], "values": [[1], []]},
    {"id": "note", "type": "string", "values": ["", ""]},
]


def theirs(columns=COLUMNS):
    inline = {"ids": ["9", "2"], "properties": columns}
    return json.dumps({"@type": "neuroglancer_segment_properties", "inline": inline, "by": "them"}).encode()


def merged(raw, **ours):
    result, clashes = merge_properties(raw, SegmentProperties(**ours))
    SegmentProperties.from_bytes(result)
    inline = json.loads(result)["inline"]
    return inline["ids"], {column["id"]: column for column in inline["properties"]}, clashes


def test_another_tool_s_file_round_trips_until_it_is_changed():
    read = SegmentProperties.from_bytes(theirs())
    assert read.to_bytes() == theirs()
    assert SegmentProperties.from_bytes(replace(read, labels={2: "b"}).to_bytes()).labels == {2: "b"}


def test_nothing_to_add_changes_nothing():
    result, clashes = merge_properties(theirs(), SegmentProperties([2, 9], labels={9: "nine"}))
    assert (json.loads(result), clashes) == (json.loads(theirs()), [])


def test_ours_fill_blanks_and_add_ids_tags_and_columns():
    ids, columns, clashes = merged(
        theirs(),
        ids=[2, 5],
        labels={2: "two", 5: "five"},
        tags={2: ["z", "new"]},
        numbers={"size": {5: 200}, "voxels": {2: 7, 5: 8}},
    )
    assert (ids, clashes) == (["9", "2", "5"], [])
    assert list(columns.values()) == [
        COLUMNS[0] | {"values": [3, 4, 200]},
        COLUMNS[1] | {"values": ["nine", "two", "five"]},
        COLUMNS[2]
        | {"tags": ["Z", "a", "new"], "tag_descriptions": ["z", "A", ""], "values": [[1], [0, 2], []]},
        COLUMNS[3] | {"values": ["", "", ""]},
        {"id": "voxels", "type": "number", "data_type": "float32", "values": ["NaN", 7, 8]},
    ]


def test_each_kind_of_clash_is_one_sentence():
    _, columns, (differing, renamed) = merged(
        theirs(), ids=[2, 9], labels={9: "ours"}, numbers={"size": {2: 1, 9: 3}, "note": {2: 1, 9: 2}}
    )
    assert [columns[column["id"]] for column in COLUMNS] == COLUMNS
    assert columns["mesh_note"]["values"] == [2, 1]
    assert "2 cases, such as 'name' of segment 9, which is 'nine' and not 'ours'" in differing
    assert "'note' as 'mesh_note'" in renamed


@pytest.mark.parametrize(("largest", "kind", "added"), [(4, "float32", "NaN"), (2**24 + 1, "uint32", 0)])
def test_an_integer_column_gains_a_blank_only_if_its_values_stay_exact(largest, kind, added):
    column = {"id": "n", "type": "number", "data_type": "uint32", "values": [3, largest]}
    _, columns, clashes = merged(theirs([column]), ids=[5])
    assert columns["n"] == column | {"data_type": kind, "values": [3, largest, added]}
    assert len(clashes) == 1


def test_a_faulty_file_is_refused():
    with pytest.raises(DatasetError, match="values for 2 ids"):
        merge_properties(theirs([COLUMNS[0] | {"values": [1]}]), SegmentProperties([1]))


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("parent_id", 1734350789, None),
        ("preBodyID", 1734350789, None),
        ("supervoxel", 5_000_000_001, None),
        ("partner", 864691135000000001, None),
        ("parent_id", 12, "float32"),
        ("centroid", 5_000_000_001, "float32"),
        ("parent_volume", 5_000_000_001, "float32"),
        ("volume_nm3", 864691135000000001, "float32"),
    ],
)
def test_identifiers_are_never_rounded(name, value, kind):
    assert data_type(name, [value], gaps=True) == kind
