"""Tables as FSL, FSLeyes, NiiVue, Allen, BrainGlobe and Arrow write them."""

import io
import json
import random
import sys

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from meshlod.errors import ConfigError
from meshlod.precomputed.properties import SegmentProperties

NAMES = {1: "Small box", 2: "Große Kiste, upper part"}
COLORS = {1: "#ff0000", 2: "#0066ff"}
RECORDS = [
    {"id": id, "name": name, "rgb_triplet": list(bytes.fromhex(COLORS[id][1:]))} for id, name in NAMES.items()
]
CHANNELS = {"R": [255, 0], "G": [0, 102], "B": [0, 255], "A": [255, 255], "labels": list(NAMES.values())}


def atlas(kind, first):
    labels = "".join(
        f'<label index="{first + at}" x="2">\n {name}</label>' for at, name in enumerate(NAMES.values())
    )
    head = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<atlas version="1.0">'
    return f"{head}<header><name>x</name><type>{kind}</type></header><data>{labels}</data></atlas>".encode(
        "latin-1"
    )


def written(write, table):
    write(table, stream := io.BytesIO())
    return stream.getvalue()


COLORED = {
    "fsleyes": f"1 1.00000 0.00000 0 {NAMES[1]}\n2  0.0\t0.4 1.0  {NAMES[2]}\n",
    "pasted": f"1 1.0 0.0 0.0 {NAMES[1]}\n2 0.0 0.4 1.0 {NAMES[2]}".replace(" ", "\u00a0"),
    "niivue": json.dumps({**CHANNELS, "I": [1, 2]}),
    "niivue from 0": json.dumps({key: [column[0], *column] for key, column in CHANNELS.items()}),
    "records": json.dumps(RECORDS, indent=1),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "wrapped": json.dumps({"id": 0, "msg": [{**RECORDS[0], "children": RECORDS[1:]}]}),
    "records by id": json.dumps({id: {"label": NAMES[id], "color": COLORS[id]} for id in NAMES}),
    "columns": json.dumps({"id": [1, 2], "name": list(NAMES.values()), "color": list(COLORS.values())}),
    "segment properties": SegmentProperties([1, 2], NAMES, strings={"color": COLORS}).to_bytes(),
    "parquet": written(parquet.write_table, pa.Table.from_pylist(RECORDS)),
    "indexed parquet": pd.DataFrame(RECORDS).set_index("id").to_parquet(),
    "feather": written(feather.write_feather, pa.Table.from_pylist(RECORDS)),
}
PLAIN = {
    "fsl label": atlas("Label", 1),
    "fsl probabilistic": atlas("Probabilistic", 0),
    "fsl misspelt": atlas("Probabalistic", 0),
    "names by id": json.dumps(NAMES),
    "nnunet": json.dumps({"numTraining": 3, "labels": {"background": 0, NAMES[1]: 1, NAMES[2]: 2}}),
    "two columns": f'1,{NAMES[1]}\n2,"{NAMES[2]}"\n',
}


@pytest.mark.parametrize("kind", COLORED | PLAIN)
def test_names_and_colours(table, kind):
    rows = table((COLORED | PLAIN)[kind]).rows
    assert {id: row.label for id, row in rows.items()} == NAMES
    assert [row.strings.get("color") for row in rows.values()] == [
        COLORS[id] if kind in COLORED else None for id in rows
    ]


def test_typed_ids_are_exact_beside_gaps(table):
    columns = {
        "root_id": pa.array([2**64 - 1, 5], pa.uint64()),
        "soma_id": [2**60 + 1, None],
        "size": [1.234, None],
    }
    for data in (written(parquet.write_table, pa.table(columns)), json.dumps(pa.table(columns).to_pylist())):
        rows = table(data).rows
        assert (rows[2**64 - 1].numbers, rows[5].numbers) == ({"soma_id": 2**60 + 1, "size": 1.234}, {})


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ('[{"id": 1},\n {"id": 2', "line 2: not valid JSON"),
        ('[{"id": 8.6469113500000e17, "name": "a"}]', "last digits are lost"),
        ('[{"x": 1}]', "expected a header row with a column 'id'"),
        ("[[1, 2]]", "expected a JSON list of records"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps({**CHANNELS, "I": [1]}), "'R' has 2 entries, but 'I' has 1"),
        (json.dumps({**CHANNELS, "R": [256, 0]}), "row 1: expected R, G and B from 0 to 255"),
        (atlas("Other", 0), "expected the atlas type"),
        (atlas("Label", -1), "row 1: expected a whole number as the index"),
        (atlas("Label", 1)[:-9], "truncated"),
        ('<?xml version="1.0"?><GIFTI/>', "expected the XML of an FSL atlas"),
        ("1 1 0 0 a\n2 0 1 0 b\n3 0 2.5 0 c\n", "line 3: expected an FSLeyes label"),
        (COLORED["feather"][:-30], "damaged or cut Feather"),
        (
            written(parquet.write_table, pa.table({"id": pa.array([2.0**25 + 4], pa.float32())})),
            "last digits",
        ),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_fault_is_named(table, data, cause):
    with pytest.raises(ConfigError, match=f"regions: .*{cause}"):
        table(data)


@pytest.mark.parametrize("kind", COLORED | PLAIN)
def test_damage_never_gives_a_traceback(table, kind):
    whole, rng = (COLORED | PLAIN)[kind], random.Random(0)
    whole, refused = whole.encode() if isinstance(whole, str) else whole, 0
    for _ in range(40):
        at = rng.randrange(len(whole))
        try:
            table(whole[:at] + rng.choice([b"", bytes([rng.randrange(256)]) + whole[at + 1 :]]))
        except ConfigError:
            refused += 1
    assert refused


def test_without_pyarrow_the_extra_is_named(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ConfigError, match=r"meshlod\[tables\]"):
        table(COLORED["parquet"])


FREESURFER = "".join(
    f"{id} {name} 1 2 3 0\n"
    for id, name in {
        1: "Left-Cerebral-Exterior",
        2: "Left-Cerebral-White-Matter",
        1001: "ctx-lh-bankssts",
        1002: "ctx-lh-cuneus",
        **{id: f"other-{id}" for id in range(3000, 3009)},
    }.items()
)


@pytest.mark.parametrize(
    ("labels", "applied", "said"),
    [
        ({1: "bankssts", 2: "cuneus"}, [], "has 'bankssts' as 1001. So 2 segments keep their own names"),
        ({1: "lh bankssts", 1001: "rh cuneus", 1002: "rh bankssts"}, [], "3 segments keep their own names"),
        ({1: "7Networks_1", 2: "7Networks_2"}, [], "2 segments keep their own names"),
        ({1001: "lh bankssts", 1002: "cuneus"}, [1001, 1002], None),
        ({1: None, 2: "lh.white/label 2"}, [1, 2], None),
    ],
)
def test_freesurfers_table_does_not_rename_an_annotation_after_other_structures(table, labels, applied, said):
    lookup = table(FREESURFER)
    assert sorted(lookup.properties_for(labels)) == applied
    assert [said in note for note in lookup.notes[1:]] == [True] * bool(said)


def test_a_table_may_rename_segments_and_a_general_one_says_so(table):
    own = {1: "left", 2: "right"}
    swapping = table("1 right\n2 left\n")
    assert (swapping.properties_for(own)[1].label, swapping.notes[1:]) == ("right", [])
    general = table("id,name\n" + "".join(f"{id},cell {id}\n" for id in range(1, 9)))
    assert general.properties_for(own)[1].label == "cell 1"
    assert "replaces 2 of the sources' own names, such as 'left' by 'cell 1'" in general.notes[-1]


def test_a_table_of_names_is_matched_by_acronym_too(table):
    assert table("name,acronym,size\nThalamus,TH,3\n").properties_for({7: "TH"})[7].numbers == {"size": 3}
