"""The regions of the page that scale the measured figures up. Each function's name is that of its region."""

from benchmarking.tools import WORKERS
from benchmarking.wording import NOT_MEASURED, count, duration, number, seconds, size, table

CORES = 500
SEGMENTS = 1_000_000
CUBIC_MILLIMETRE_NM3 = 1e18
STORAGE_BYTES_A_SECOND = 500e6
_HEAD = ["Quantity", "Working", "Estimate"]


def million_segments(figures):
    run = figures.entry("meshlod", "cells")
    if not run.keys() >= {"segments", "source_bytes", "stored"}:
        return NOT_MEASURED
    each = {key: run[key] / run["segments"] for key in ("seconds", "source_bytes", "stored")}
    read, building = each["source_bytes"] * SEGMENTS, each["seconds"] * WORKERS * SEGMENTS / CORES
    rows = [
        ["Input", f"{size(each['source_bytes'])} of PLY for each segment, as in `cells`", size(read)],
        ["Output", f"{size(each['stored'])} for each", size(each["stored"] * SEGMENTS)],
        [
            "Building",
            f"{seconds(each['seconds'] * WORKERS)} of a worker's time for each, over {CORES} cores",
            duration(building),
        ],
        [
            "Reading, to keep that pace",
            "The input in that time",
            f"{size(read / building)} and {count(SEGMENTS / building)} files a second",
        ],
        _through_storage("The input", read),
    ]
    rows = [[quantity + figures.mark(run), *rest] for quantity, *rest in rows]
    if small := figures.entry("small", "small"):
        planning = small["planning_seconds"] * SEGMENTS / small["planning_files"]
        working = f"{seconds(small['planning_seconds'])} for {small['planning_files']:,} cached local files"
        rows.append([f"Planning, on the client alone{figures.mark(small)}", working, duration(planning)])
    return table(_HEAD, rows + _client_memory(figures, SEGMENTS))


def cubic_millimetre(figures):
    run = figures.entry("meshlod", "neuropil-x10")
    if not run.keys() >= {"voxels", "segments", "dataset_bytes"}:
        return NOT_MEASURED
    voxels = CUBIC_MILLIMETRE_NM3 / run["voxel_nm3"]
    times = voxels / run["voxels"]
    building = run["seconds"] * WORKERS * times / CORES
    read, kept, dataset = (run[key] * times for key in ("source_bytes", "working_bytes", "dataset_bytes"))
    # The working files are written, and then read to gather the segments.
    moved = read + 2 * kept + dataset
    rows = [
        ["Voxels", f"{count(times)} times the {count(run['voxels'])} of `neuropil-x10`", count(voxels)],
        ["Input", f"{size(run['source_bytes'])} of compressed labels, times that", size(read)],
        ["Dataset", f"{size(run['dataset_bytes'])}, times that", size(dataset)],
        [
            "Working files",
            f"{size(run['working_bytes'])} in {number(run['working_files'])} files, times that",
            f"{size(kept)} in up to {count(run['working_files'] * times)} files",
        ],
        [
            "Building",
            f"{seconds(run['seconds'])} with {WORKERS} workers, times that, over {CORES} cores",
            duration(building),
        ],
        [
            "Storage, to keep that pace",
            "The input, the working files twice and the dataset, in that time",
            f"{size(moved / building)} a second",
        ],
        _through_storage("The same bytes", moved),
        [
            "Segments, at most",
            f"{run['segments']:,}, times that, if no cell reached beyond its tile",
            count(run["segments"] * times),
        ],
    ]
    rows = [[quantity + figures.mark(run), *rest] for quantity, *rest in rows]
    return table(_HEAD, rows + _client_memory(figures, run["segments"] * times))


def _through_storage(what, moved):
    working = f"{what} at {size(STORAGE_BYTES_A_SECOND)} a second"
    return ["Time of a shared file system", working, duration(moved / STORAGE_BYTES_A_SECOND)]


def _client_memory(figures, segments):
    """A row, if the two workloads that differ only in their count of segments were measured together."""
    few, many = (figures.entry("meshlod", name) for name in ("specks-x10", "specks-x100"))
    if "segments" not in few or "segments" not in many or few["measured"] != many["measured"]:
        return []
    each = max(0, many["first_process"] - few["first_process"]) / (many["segments"] - few["segments"])
    working = f"{size(each)} for each segment, from `specks-x10` to `specks-x100`"
    return [
        [f"The client's memory{figures.mark(many)}", working, size(few["first_process"] + each * segments)]
    ]
