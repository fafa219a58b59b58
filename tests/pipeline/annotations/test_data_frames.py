import numpy as np
import pandas as pd
import pytest

from meshlod.errors import ConfigError
from support.tables import names_and_colors

BIG = 2**64 - 1


def cells():
    return pd.DataFrame(
        {
            "id": np.array([BIG, 7], np.uint64),
            "name": ["a", None],
            "size": [1.234, np.nan],
            "small": np.array([0.1, 2], np.float32),
            "count": pd.array([None, 3], "Int64"),
            "tags": [["layer 5"], ["x", "y"]],
            "color": [(1.0, 0.0, 0.0), None],
            "seen": pd.to_datetime(["2024-03-05", None]),
            "kind": pd.Categorical(["PN", None]),
        }
    )


@pytest.mark.parametrize(
    "shaped",
    [
        lambda frame: frame,
        lambda frame: frame.iloc[::-1],
        lambda frame: frame.set_index("id"),
        lambda frame: frame.set_index("id", drop=False),
        lambda frame: frame.set_index("id").rename_axis("cell"),
        lambda frame: frame.set_index("id").rename_axis(None),
        lambda frame: frame.set_index(["kind", "id"]),
    ],
)
def test_ids_stay_exact_and_gaps_stay_blank(table, shaped):
    strings = {"color": "#ff0000", "seen": "2024-03-05", "kind": "PN"}
    assert table(shaped(cells())).rows == {
        BIG: ("a", None, {"size": 1.234, "small": 0.1}, ("layer_5",), strings),
        7: (None, None, {"small": 2, "count": 3}, ("x", "y"), {}),
    }


def test_row_numbers_are_no_ids(table):
    assert table(pd.DataFrame({"name": ["a", "b"], "n": [2, 1]}).sort_values("n")).named_rows.keys() == {
        "a",
        "b",
    }
    with pytest.raises(ConfigError, match="the table: expected a header row with a column 'id'"):
        table(pd.DataFrame({"n": [2, 1]}))


def test_an_index_of_names_is_matched_by_name(table):
    found = table(pd.DataFrame({"label": ["Cell A"], "n": [2]}, index=["a"]))
    assert found.properties_for({5: "a"}) == {5: ("Cell A", None, {"n": 2}, (), {})}


def test_columns_can_be_chosen(table):
    frame = pd.DataFrame({"cell": [7.0], "type": ["PN"]})
    assert names_and_colors(table(frame, id_column="cell", label_column="type")) == {7: ("PN", None)}


@pytest.mark.parametrize("ids", [np.array([864691135123456789], float), np.array([2**24 + 1], np.float32)])
def test_ids_that_were_rounded_to_floats_are_refused(table, ids):
    with pytest.raises(ConfigError, match=r"row 1: .*last digits are lost"):
        table(pd.DataFrame({"id": ids}))


def test_other_ids_that_were_rounded_get_a_note(table):
    found = table(pd.DataFrame({"id": [1, 2], "parent_id": [864691135123456789, None]}))
    assert not found.rows[1].numbers
    assert "have lost their last digits, as in row 1" in found.notes[0]


def test_other_objects_are_refused(table):
    with pytest.raises(ConfigError, match="expected a path or a pandas DataFrame, found dict"):
        table({"id": [1]})
