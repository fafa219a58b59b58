"""The performance page follows from the measured figures, and says where a goal is missed."""

import shutil

import pytest

from benchmarking import results
from benchmarking.page.write_up import filled, write_up
from benchmarking.tools import PROJECT

PAGE = PROJECT / "docs" / "performance.md"
WHEN = {"time": "2100-01-01T00:00:00+00:00", "commit": "aaaaaaa", "machine": "2 cores"}


def run(seconds, **figures):
    return {"seconds": seconds, "processor_seconds": 2 * seconds, "stolen": 0.01, **figures}


def measured(**measurements):
    return {name: {"measured": WHEN, "runs": runs} for name, runs in measurements.items()}


def region(name, **measurements):
    return filled(PAGE.read_text(), measured(**measurements)).split(f"<!-- {name} -->")[1]


DUST = {
    "baseline": [run(30)],
    "dust": [run(10, built=100_000, client=100e6)],
    "dust-x10": [run(120, built=10**6, client=109e6, dataset_bytes=200e6, working_bytes=100e6)],
}


def test_the_page_shows_the_published_figures():
    text = PAGE.read_text()
    assert filled(text, results.load(PAGE.with_suffix(".json"))) == text


def test_the_median_runs_are_compared():
    cells = {"meshlod": [run(12), run(9.5), run(10, stored=5e6)], "igneous": [run(50, stored=20e6)]}
    expected = "| `cells` | 10 s (9.5 to 12) | 50 s | 5 | at least 4.5 | 20 s and 100 s | 5 MB and 20 MB |"
    assert expected in region("speed", cells=cells)


def test_goals_that_are_met_missed_or_not_measured():
    text = region("many_segments", dust=DUST)
    assert "| 0.333 (10 s against 30 s) | at most 0.5 |" in text
    assert "| 12 (120 s against 10 s) | at most 11, missed |" in text
    assert "| 10 B | at most 200 B |" in text
    assert "| Client's peak, `verify` | not measured | at most 300 MB |" in text


@pytest.mark.parametrize(("foreseen", "verdict"), [(9, ", missed"), (10, ""), (40, ""), (41, ", missed")])
def test_a_forecast_must_be_within_a_factor_of_two(foreseen, verdict):
    runs = {"cutout": [run(10)], "cutout forecast": [run(1, forecast={"processor_seconds": foreseen})]}
    assert f"({foreseen} s against 20 s) | 0.5 to 2{verdict} |" in region("forecast", supervoxels=runs)


def test_the_estimate_for_a_cubic_millimetre():
    sizes = {"source_bytes": 50e6, "working_bytes": 40e6, "dataset_bytes": 30e6}
    cutout = {"cutout": [run(88.8, voxels=10**8, voxel_nm3=10**5, **sizes)]}
    text = region("cubic_millimetre", supervoxels=cutout, dust=DUST)
    for estimate in (
        "10 trillion",
        "5,000",
        "10 hours",
        "5 TB",
        "3.2 TB",
        "4.1 TB",
        "456 MB a second",
    ):
        assert f"| {estimate} |" in text


def test_a_lost_marker_is_named():
    with pytest.raises(ValueError, match="<!-- speed -->"):
        filled(PAGE.read_text().replace("<!-- speed -->", "", 1), {})


def test_no_earlier_figure_outlives_a_write_up(tmp_path):
    pytest.importorskip("matplotlib")
    page = tmp_path / PAGE.name
    shutil.copy(PAGE, page)
    write_up(measured(dust=DUST), page)
    write_up(measured(fragments={"meshlod": [run(4)], "igneous": [run(12)]}), page)
    assert "| `fragments` | 4 s | 12 s | 3 |" in page.read_text()
    assert "120 s" not in page.read_text()
    assert list(results.load(page.with_suffix(".json"))) == ["fragments"]
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
