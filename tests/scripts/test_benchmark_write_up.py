"""The performance page follows from the measured figures, and never divides figures of different runs."""

import shutil

import pytest

from benchmarking import results
from benchmarking.tools import PROJECT
from benchmarking.write_up import filled, write_up

PAGE = PROJECT / "docs" / "performance.md"
EARLIER = {"time": "2100-01-01T00:00:00+00:00", "commit": "aaaaaaa", "machine": "2 cores"}
LATER = {"time": "2100-02-01T00:00:00+00:00", "commit": "bbbbbbb", "machine": "2 cores"}


def run_of(measured, name, seconds, igneous_seconds=None, **figures):
    ours = {"seconds": seconds, "processor_seconds": 2 * seconds, **figures}
    found = {"meshlod": {name: ours | {"measured": measured}}}
    if igneous_seconds:
        theirs = {"seconds": igneous_seconds, "processor_seconds": igneous_seconds}
        found["comparison"] = {name: {"meshlod": ours, "igneous": theirs, "measured": measured}}
    return found


def region(name, *runs):
    return filled(PAGE.read_text(), results.merged(*runs)).split(f"<!-- {name} -->")[1]


def test_the_page_shows_the_published_figures():
    text = PAGE.read_text()
    assert filled(text, results.load(PAGE.with_suffix(".json"))) == text


def test_both_kinds_of_time_are_compared():
    speed = region("speed", run_of(LATER, "cells", 10, 35, all_seconds=[12, 9.5, 10]))
    assert "| `cells` | 10 s (9.5 to 12) | 35 s | 3.50 | 20 s | 35 s | 1.75 |" in speed


def test_a_partial_run_replaces_its_own_rows_and_marks_the_rest_as_older():
    earlier = run_of(EARLIER, "cells", 20, 60), run_of(EARLIER, "giant", 20, 100)
    speed = region("speed", run_of(LATER, "cells", 10, 40), *earlier)
    assert "| `cells` | 10 s | 40 s | 4.00 |" in speed
    assert "| `giant` † | 20 s | 100 s | 5.00 |" in speed
    assert "60 s" not in speed


def test_meshlod_alone_is_not_divided_into_an_earlier_time_of_igneous():
    runs = run_of(EARLIER, "cells", 20, 60), run_of(LATER, "cells", 10)
    assert "| `cells` † | 20 s | 60 s | 3.00 |" in region("speed", *runs)
    assert "| `cells` | 10 s |" in region("scale", *runs)


def test_growth_is_stated_only_within_one_run():
    base = run_of(LATER, "neuropil", 10)
    assert "`cutout` takes 6.50 times as long" in region("volumes", base, run_of(LATER, "cutout", 65))
    assert "times as long" not in region("volumes", base, run_of(EARLIER, "cutout", 65))


def test_the_serial_share():
    text = region("serial", run_of(LATER, "giant", 20, serial_seconds=2, work_seconds=32))
    assert "serial share of 6.2%" in text
    assert "at most 16 cores" in text


def test_the_estimate_for_a_million_segments():
    cells = run_of(LATER, "cells", 30, segments=200, source_bytes=120e6, stored=5e6)
    few = run_of(LATER, "specks-x10", 1, segments=10_000, first_process=100e6)
    many = run_of(LATER, "specks-x100", 1, segments=100_000, first_process=280e6)
    text = region("million_segments", cells, few, many)
    for estimate in ("| 600 GB |", "| 25 GB |", "| 10 minutes |", "| 1 GB and 1,670 files", "| 2.1 GB |"):
        assert estimate in text


def test_the_estimate_for_a_cubic_millimetre():
    sizes = {"source_bytes": 50e6, "working_bytes": 40e6, "dataset_bytes": 30e6, "working_files": 100}
    tiled = run_of(LATER, "neuropil-x10", 90, voxels=10**8, voxel_nm3=10**5, segments=5000, **sizes)
    text = region("cubic_millimetre", tiled)
    for estimate in ("10 trillion", "5 TB", "3 TB", "10 hours", "444 MB a second", "500 million"):
        assert f"| {estimate} |" in text


def test_a_lost_marker_is_named():
    with pytest.raises(ValueError, match="<!-- speed -->"):
        filled(PAGE.read_text().replace("<!-- speed -->", "", 1), {})


def test_the_page_its_figures_and_its_chart_are_written(tmp_path):
    pytest.importorskip("matplotlib")
    page = tmp_path / PAGE.name
    for suffix in (".md", ".json"):
        shutil.copy(PAGE.with_suffix(suffix), tmp_path)
    write_up(run_of(LATER, "fragments", 4, 12), page)
    assert "| `fragments` | 4 s | 12 s | 3.00 |" in page.read_text()
    assert results.load(page.with_suffix(".json"))["comparison"].keys() >= {"fragments", "cells"}
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
