import random

import pytest

from meshlod.sources.model import Source
from meshlod.storage import extents as ranges
from meshlod.storage.extents import Extent, read_extents
from meshlod.storage.local import LocalStore
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.planning import batches as batching
from meshlod_tasks.planning.batches import batches, useful_workers
from meshlod_tasks.work.outcomes import Item
from support.shapes import sphere, write_mesh


def items(sizes):
    return [Item(Source("/", f"{n}.ply", "ply", size, ""), n, size, 1) for n, size in enumerate(sizes)]


@pytest.mark.parametrize("count", [1000, 100_000])
def test_many_segments_make_few_tasks_that_shrink_towards_the_end(count):
    planned = items([1000] * count)
    cut = [batch.items for batch in batches(planned, lambda: 4)]
    assert [item for batch in cut for item in batch] == planned
    assert len(cut) < 4 * 36
    assert list(map(len, cut)) == sorted(map(len, cut), reverse=True)
    assert len(cut[-1]) < 20


def test_a_large_mesh_is_spread_only_when_it_would_hold_the_others_up():
    def spread(sizes, workers):
        return [batch.items[0].id for batch in batches(items(sizes), lambda: workers) if batch.spread]

    assert spread([1_000_000], 2) == [0]
    assert spread([1_000_000], 1) == []
    assert spread([1_000_000] + [10_000] * 1000, 2) == []
    assert spread([60_000_000] + [100_000] * 10_000, 2) == [0]


def test_no_more_workers_are_wanted_than_could_be_busy():
    assert useful_workers(items([100] * 10)) == 1
    assert useful_workers(items([100_000] * 3)) == 3
    assert useful_workers(items([6_000_000])) >= 8


def test_scratch_files_and_tasks_do_not_follow_the_segment_count(build, tmp_path, monkeypatch):
    # Batches of at most 10 segments and shards of about 20 stand in for the real proportions.
    monkeypatch.setattr(batching, "MOST_WORK", 5200)
    content = write_mesh(tmp_path / "one.ply", sphere(0)).read_bytes()
    (tmp_path / "meshes").mkdir()
    for segment in range(1, 641):
        (tmp_path / "meshes" / f"{segment}.ply").write_bytes(content)
    packs, tasks, start = [], [], Dispatcher._start

    def watched(dispatcher, *arguments):
        start(dispatcher, *arguments)
        tasks.append([task.name for task in dispatcher._running.values()])
        packs.append(len(list(tmp_path.glob("out/.meshlod/scratch/*.pack"))))

    monkeypatch.setattr(Dispatcher, "_start", watched)
    assert build("meshes", "out", sharding={"shard_bits": 5}).built == 640
    # Each batch under way may have a shard's writer waiting for it.
    assert len(tasks) > 96 and all(names.count("encode") <= 3 and len(names) <= 7 for names in tasks)
    assert 0 < max(packs) < 16


def test_extents_are_read_in_order_with_few_bounded_requests(tmp_path, monkeypatch):
    monkeypatch.setattr(ranges, "_WINDOW_BYTES", 10_000)
    rng = random.Random(0)
    contents = {name: rng.randbytes(50_000) for name in "ab"}
    store, requests = LocalStore(str(tmp_path)), []
    for name, content in contents.items():
        store.write(name, content)
    read = store.read_range
    store.read_range = lambda name, start, end: requests.append(end - start) or read(name, start, end)
    extents = [Extent(rng.choice("ab"), start, start + rng.randrange(51)) for start in range(0, 50_000, 50)]
    for most, wanted in ((20, extents), (100, rng.sample(extents, len(extents)))):
        requests.clear()
        assert list(read_extents(store, wanted)) == [contents[name][a:b] for name, a, b in wanted]
        assert len(requests) < most and max(requests) <= 10_000
