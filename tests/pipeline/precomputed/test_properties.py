import json

import numpy as np
import pytest

from meshlod.errors import DatasetError
from meshlod.precomputed.columns import Column, objects
from meshlod.precomputed.properties import SegmentProperties
from meshlod.precomputed.property_reader import read_properties
from meshlod.precomputed.property_writer import property_chunks


def columns(**fields):
    inline = json.loads(SegmentProperties([3, 1, 2], **fields).to_bytes())["inline"]
    assert inline["ids"] == ["1", "2", "3"]
    return {column.pop("id"): column for column in inline["properties"]}


def test_everything_round_trips_and_what_is_missing_stays_missing():
    big = 2**64 - 1
    properties = SegmentProperties(
        ids=[1, 2, big],
        labels={1: 'Großhirn "</script>"', big: "b"},
        descriptions={2: "two\nlines"},
        numbers={"depth": {1: 0.0, big: -2.5}},
        tags={2: ("a", "b")},
        strings={"side": {1: "left"}},
    )
    assert SegmentProperties.from_bytes(properties.to_bytes()) == properties
    assert properties.of(1) == {"label": 'Großhirn "</script>"', "depth": 0, "side": "left"}


def test_empty_properties_and_unlisted_ids_are_left_out():
    assert columns(labels={9: "gone"}, numbers={"n": {1: float("nan")}}, tags={1: [" "]}) == {}


@pytest.mark.parametrize(
    ("values", "kind", "stored"),
    [
        ([1.0, 2, 2**32 - 1], "uint32", [1, 2, 2**32 - 1]),
        ([-1, np.int64(2), 2**31 - 1], "int32", [-1, 2, 2**31 - 1]),
        ([np.float32(0.5), 2, 3], "float32", [0.5, 2, 3]),
        ([1, 2], "float32", [1, 2, "NaN"]),
        ([2**24 + 1, 2], "float32", [16777217, 2, "NaN"]),
        ([5_000_000_001, 2, 3], "float32", [5_000_000_001, 2, 3]),
        ([1e18, 2, 3], "float32", [10**18, 2, 3]),
        ([2**63 + 1, 2, 3], "string", ["9223372036854775809", "2", "3"]),
        ([0.5, float("inf"), 3], "string", ["0.5", "inf", "3"]),
    ],
)
def test_numbers_are_stored_with_every_digit_in_the_type_that_suits_them(values, kind, stored):
    column = columns(numbers={"n": dict(enumerate(values, 1))})["n"]
    assert (column.get("data_type", column["type"]), column["values"]) == (kind, stored)


def test_tags_are_written_as_the_viewer_can_search_them():
    column = columns(tags={1: ["layer 5", "#Axon"], 3: ["axon", "AXON"]})["tags"]
    assert (column["tags"], column["values"]) == (["axon", "layer_5"], [[0, 1], [], [0]])


LABEL = {"id": "label", "type": "label", "values": ["a", "b"]}


@pytest.mark.parametrize(
    ("ids", "properties", "complaint"),
    [
        ([1, 2], [], "ids holds 1"),
        (["1", "-2"], [], "not a segment id"),
        (["1", "1"], [], "listed twice"),
        (["1"], [LABEL], "2 values for 1 ids"),
        (["1", "2"], [LABEL, LABEL], "more than one"),
        (["1", "2"], [LABEL | {"type": ["label"]}], "unknown type"),
        (["1"], [{"id": "n", "type": "number", "data_type": "uint64", "values": [1]}], "data_type"),
        (["1"], [{"id": "t", "type": "tags", "tags": ["a b"], "values": [[0]]}], "space"),
        (["1"], [{"id": "t", "type": "tags", "tags": ["a", "b"], "values": [[1, 0]]}], "ascending"),
    ],
)
def test_malformed_properties_are_refused(ids, properties, complaint):
    members = {"@type": "neuroglancer_segment_properties", "inline": {"ids": ids, "properties": properties}}
    with pytest.raises(DatasetError, match=complaint):
        SegmentProperties.from_bytes(json.dumps(members).encode())


def test_long_columns_are_read_as_arrays_and_equal_plain_json():
    rng = np.random.default_rng(0)
    ids = np.unique(rng.integers(1, 2**63, 150_000, np.uint64))
    given = {
        "whole": Column(ids, rng.integers(0, 999, len(ids)).astype(float)),
        "gaps": Column(ids[::2], rng.random(len(ids[::2]))),
        "digits": Column(ids, objects((f"{n},1" for n in range(len(ids))), len(ids))),
    }
    raw = b"".join(property_chunks(ids, given))
    inline = json.loads(raw)["inline"]
    assert inline["ids"] == list(map(str, ids.tolist()))
    assert inline["properties"][0]["values"][:2] == [given["gaps"].values[0], "NaN"]
    found = read_properties(raw)
    assert np.array_equal(found.ids, ids) and found.columns["gaps"].values.dtype == float
    assert {name: c.cells() for name, c in found.columns.items()} == {n: c.cells() for n, c in given.items()}
