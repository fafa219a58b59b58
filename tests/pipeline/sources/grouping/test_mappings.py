"""Mappings in every form are read exactly, stored once, and looked up by page."""

import gzip
import json
import os
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from meshlod.errors import ConfigError, InputError
from meshlod.sources.grouping import census, shelf, sorting, tables
from meshlod.sources.grouping.census import IdSample
from meshlod.sources.grouping.lists import text
from meshlod.sources.grouping.pairs import as_pairs
from meshlod.sources.grouping.stored import StoredObjects
from meshlod.storage import open_store
from support.grouping import Spreader, assert_same_objects, masks_of_labels, object_masks, patches, prepared

TOP, ROOT = 2**64 - 1, 864691135000000001
ROWS = {5: ROOT, TOP: ROOT, 2**53 + 1: TOP - 1, 7: 0}
LABELS, OBJECTS = (np.array(list(column), np.uint64) for column in (ROWS, ROWS.values()))
ANY = np.ones((2, 2, 2), np.uint8)


def lines(form):
    return "".join(form.format(label, whole, at) + "\n" for at, (label, whole) in enumerate(ROWS.items()))


def stored_rows(objects):
    return dict(pair for rows in objects.grouping.mapping.scan() for pair in rows.tolist())


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "mapping.dat"
        if callable(content):
            content(str(path))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return prepared(ANY, tmp_path / "store", mapping=str(path), **keys)

    return read


def workbook(path):
    book = openpyxl.Workbook()
    for row in [("body", "sv"), *((str(whole), str(label)) for label, whole in ROWS.items())]:
        book.active.append(row)
    book.save(path)


def array_file(path):
    with open(path, "wb") as file:
        np.save(file, np.c_[LABELS, OBJECTS])


KNOWN = {
    "cave": "supervoxel_id,root_id\n" + lines("{0},{1}"),
    "reversed": "Root ID\tSupervoxel ID\n" + lines("{1}\t{0}"),
    "dvid": "body;sv\n" + lines("{1};{0}"),
    "blanks": "sv  body\n" + lines(" {0}  {1} "),
    "pandas": ",pt_root_id,note,pt_supervoxel_id\n" + lines('{2},{1},"a, b",{0}'),
    "r": '"sv" "body"\n' + lines('"{2}" {0} {1}'),
    "either": "segment_id,fragment\n" + lines("{1},{0}"),
    "remarks": "Export of 2024\n\n# label,object\n" + lines("{0},{1}\n\n# checked"),
    "quoted": "sv,body\n" + lines('"{0}",="{1}"'),
    "repeats": 2 * ("sv,body\n" + lines("{0},{1}")),
    "windows": ("\ufeffsv,body\n" + lines("{0},{1},,")).replace("\n", "\r\n"),
    "utf-16": ("sv\tbody\n" + lines("{0}\t{1}")).encode("utf-16"),
    "gzip": gzip.compress(("sv,body\n" + lines("{0},{1}")).encode()),
    "json": json.dumps(ROWS),
    "records": json.dumps([{"body": whole, "sv": str(label)} for label, whole in ROWS.items()]),
    "parquet": lambda path: parquet.write_table(pa.table({"root_id": OBJECTS, "sv": LABELS}), path),
    "indexed": lambda path: (
        pd.Series(OBJECTS, pd.Index(LABELS, name="sv"), name="body").to_frame().to_parquet(path)
    ),
    "feather": lambda path: feather.write_feather(
        pa.table({"sv": LABELS, "body": OBJECTS.astype(str)}), path
    ),
    "workbook": workbook,
    "npy": array_file,
}


@pytest.mark.parametrize("kind", KNOWN)
def test_known_headings_are_read_exactly_and_without_a_word(read, kind):
    objects = read(KNOWN[kind])
    assert stored_rows(objects) == ROWS
    assert objects.notes == []


def test_an_index_that_pandas_stores_as_a_range_is_a_column(read):
    frame = pd.DataFrame({"size": [9, 9], "body": [7, 8]}, pd.RangeIndex(3, 7, 2, name="sv"))
    assert stored_rows(read(frame.to_parquet)) == {3: 7, 5: 8}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (lines("{0},{1}"), "no header, so column 1 is read as the label"),
        (",a,b,c\n" + lines("{2},{0},{1},9"), "column 'a' is read as the label and 'b' as its object"),
        ("neuron,piece\n" + lines("{1},{0}"), "column 'piece' is read as the label and 'neuron' as its"),
    ],
)
def test_other_columns_are_taken_in_order_with_a_note(read, content, said):
    objects = read(content)
    assert stored_rows(objects) == ROWS
    assert said in objects.notes[0]


@pytest.mark.parametrize(
    "handed",
    [
        ROWS,
        (LABELS, OBJECTS),
        [list(ROWS), list(ROWS.values())],
        list(ROWS.items()),
        np.c_[LABELS, OBJECTS],
        pd.Series(OBJECTS, LABELS),
        pd.DataFrame({"root_id": OBJECTS, "supervoxel_id": LABELS}),
        pd.DataFrame({"root_id": OBJECTS, "supervoxel_id": LABELS}).set_index("supervoxel_id"),
        pa.table({"body": OBJECTS, "sv": LABELS}),
        dict(zip(LABELS, map(str, ROWS.values()), strict=True)),
    ],
    ids=lambda handed: type(handed).__name__,
)
def test_python_objects_are_read_exactly(tmp_path, handed):
    assert stored_rows(prepared(ANY, tmp_path, handed=handed)) == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("sv,body\n1,2\n3,8.64691135e+17\n", "line 3: a spreadsheet has rounded"),
        ("sv,body\n1,864691135000001000\n2,864691135000002000\n", "line 2: a spreadsheet has rounded"),
        ("sv,body\n1,2\n3,2.5\n", "line 3: expected"),
        ("sv,body\n1,2\n-3,2\n", "line 3: expected an id of digits only"),
        ("sv,body\n1,\n2,3\n", "line 2: expected an id"),
        ("sv,body\nabc,1\n2,3\n", "line 2: expected an id"),
        (f"sv,body\n1,{2**64}\n", "above the largest"),
        ("sv,body\n1,2\n1,000,5\n", "line 3: expected 2 cells"),
        ("sv,body\n1,000,5\n", "line 2: expected 2 cells"),
        ("sv,body\n5,9\n6,1\n5,7\n", "the label 5 two objects, 7 and 9"),
        ('{"5": 9, "5": 7}', "two different values"),
        ("1\n2\n", "expected two columns"),
        ("sv,body\n", "no rows"),
        ("", "no rows"),
        (b"PAR1\x15\0\x15 cut", "damaged or cut Parquet"),
        (gzip.compress(b"sv,body\n" + b"1,2\n" * 999)[:-20], "cut short"),
        (lambda p: parquet.write_table(pa.table({"sv": [1], "body": [float(ROOT)]}), p), "last digits"),
        (lambda p: parquet.write_table(pa.table({"sv": [1, 2], "body": [ROOT, None]}), p), "row 2: .*empty"),
    ],
)
def test_a_faulty_file_is_refused_by_name(read, content, cause):
    with pytest.raises(ConfigError, match=f"mapping.dat: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("handed", "cause"),
    [
        ({1: float(ROOT)}, "last digits are lost"),
        (np.array([[1, 2**25]], np.float32), "last digits are lost"),
        ({1: -2}, "digits only"),
        (([1, 2, 3], [4]), "3 labels but 1 objects"),
        (np.ones((3, 3), int), "shape"),
        (7, "expected a file, a dict"),
    ],
)
def test_a_faulty_python_mapping_is_refused(tmp_path, handed, cause):
    with pytest.raises(ConfigError, match=f"the mapping: .*{cause}"):
        prepared(ANY, tmp_path, handed=handed)


@pytest.mark.parametrize("unmapped", ["keep", "drop"])
@pytest.mark.parametrize("seed", range(3))
def test_objects_are_the_regrouped_voxels(tmp_path, seed, unmapped):
    labels, rng = patches(seed, labels=30), np.random.default_rng(seed)
    mapping = {label: int(rng.choice([0, 100, 101, 102, 3])) for label in range(4, 25)}
    regrouped = np.vectorize(lambda v: mapping.get(v, v * (unmapped == "keep")))(labels)
    objects = prepared(labels, tmp_path, handed=mapping, unmapped=unmapped)
    assert_same_objects(object_masks(objects), masks_of_labels(regrouped))
    objects.commit()
    shown = StoredObjects.load(open_store(str(tmp_path))).volume_of(objects.volume)
    assert np.array_equal(shown.read(shown.bounds), regrouped)


@pytest.fixture
def large(tmp_path, monkeypatch):
    """A mapping that takes every path of a very large one."""
    monkeypatch.setattr(sorting, "RUN_ROWS", 2048)
    monkeypatch.setattr(text, "BATCH_ROWS", 1000)
    monkeypatch.setattr(tables, "_MOST_BYTES_READ_HERE", 0)
    monkeypatch.setattr(shelf, "_MOST_BYTES_CHECKED", 0)
    rows = np.random.default_rng(1).integers(1, 2**64, (20_000, 2), np.uint64)
    np.savetxt(tmp_path / "m.csv", np.concatenate([rows, rows[::7]]), "%d", ",", header="sv,body")
    return rows, lambda spread=None: prepared(
        ANY, tmp_path / "s", mapping=str(tmp_path / "m.csv"), spread=spread
    )


def test_a_large_mapping_is_sorted_on_a_worker_once_and_travels_light(large):
    (rows, prepare), spread = large, Spreader()
    first, second = prepare(spread), prepare(spread)
    assert spread.calls == {"mapping": 1}
    assert first.grouping.digest == second.grouping.digest
    assert len(pickle.dumps(second.grouping)) < 1000
    assert stored_rows(second) == dict(rows.tolist())
    asked = np.concatenate([rows[::97, 0], rows[:3, 0] + 1, np.array([1, TOP], np.uint64)])
    assert second.grouping.objects_of(asked).tolist() == [*rows[::97, 1].tolist(), *asked[-5:].tolist()]


def test_two_objects_are_noticed_far_apart(large, tmp_path):
    rows, prepare = large
    with open(tmp_path / "m.csv", "a") as file:
        file.write(f"{rows[0, 0]},1\n")
    with pytest.raises(ConfigError, match=f"label {rows[0, 0]} two objects"):
        prepare()


@pytest.mark.parametrize("keeps_date", [False, True])
def test_a_damaged_copy_is_never_believed_and_is_made_again(large, tmp_path, keeps_date):
    rows, prepare = large
    prepare()
    (path,) = (tmp_path / "s").glob("*.pairs")
    data, before = bytearray(path.read_bytes()), path.stat()
    data[5000] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns + (0 if keeps_date else 10**9)))
    if keeps_date:
        with pytest.raises(InputError, match="is damaged: build again"):
            prepare().grouping.members(np.sort(rows[:, 0]))
    assert stored_rows(prepare()) == dict(rows.tolist())


def test_the_digest_follows_the_rows_and_old_tables_go_only_on_commit(read, tmp_path):
    first = read("sv,body\n1,2\n3,4\n")
    first.commit()
    (tmp_path / "store" / "mine.txt").write_text("mine")
    assert read("body;sv\n4;3\n2;1\n2;1\n").grouping.digest == first.grouping.digest
    assert read("sv,body\n1,2\n3,4\n", unmapped="drop").grouping.digest != first.grouping.digest
    changed = read("sv,body\n1,2\n3,55\n")
    assert changed.grouping.digest != first.grouping.digest
    store = open_store(str(tmp_path / "store"))
    assert StoredObjects.load(store).labels_of([4], 10).labels.tolist() == [3]
    changed.commit()
    assert StoredObjects.load(store).labels_of([55], 10).labels.tolist() == [3]
    assert StoredObjects.load(store).labels_of(None, 1) is None
    assert len(list(store.entries())) == 4
    prepared(ANY, tmp_path / "store").commit()
    assert [entry.name for entry in store.entries()] == ["mine.txt"]


def test_lacking_labels_are_counted_once_however_many_blocks_hold_them(tmp_path):
    def remarks(mapping, **keys):
        objects = prepared(ANY, tmp_path, handed=mapping, **keys)
        one, other = (objects.grouping.census(np.array(ids, np.uint64)) for ids in ([1, 2, 3], [2, 3, 4]))
        return objects.remarks(one + other)

    assert remarks(dict.fromkeys(range(1, 9), 9)) == ([], [])
    assert (
        "lacks 3 of its 4 labels, such as 2; they are left out" in remarks({1: 9}, unmapped="drop").notes[0]
    )
    assert "such as 4, and so are part of it" in remarks({1: 4}).notes[1]
    assert "matches none of its 4 labels" in remarks({9: 1}).warnings[0]


def test_a_sample_stays_small_and_estimates_its_set(monkeypatch):
    monkeypatch.setattr(census, "MOST_SAMPLED", 4096)
    parts = (
        IdSample.of(np.arange(at, at + 30_000, dtype=np.uint64) << np.uint64(24))
        for at in range(0, 80_000, 10_000)
    )
    total = sum(parts, IdSample())
    assert len(total.ids) == 4096
    assert 94_000 <= int(str(total).removeprefix("about ").replace(",", "")) <= 110_000


def test_sorting_keeps_every_row_of_runs_that_are_already_in_order(monkeypatch):
    monkeypatch.setattr(sorting, "RUN_ROWS", 1500)
    batches = [as_pairs(np.arange(at, at + 500), 1) for at in range(0, 9000, 500)]
    assert np.concatenate(list(sorting.sorted_pairs(batches)))["key"].tolist() == list(range(9000))
