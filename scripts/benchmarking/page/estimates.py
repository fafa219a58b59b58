"""A cubic millimetre of cortex, from `cutout` for its large cells and from `dust-x10` for the rest."""

from benchmarking.page.figures import NOT_THERE
from benchmarking.page.wording import ABSENT, count, duration, number, seconds, size, table
from benchmarking.tools import WORKERS

CUBIC_MILLIMETRE_NM3 = 1e18
SPECKS = 1e9
CORES = 500
BLOCK_VOXELS = 128**3
STORAGE_BYTES_A_SECOND = 500e6


def cubic_millimetre(figures):
    try:
        return table(["Quantity", "Working", "Estimate"], _rows(figures))
    except NOT_THERE:
        return f"The figures behind this estimate were {ABSENT}."


def _rows(figures):
    cutout, dust = figures("supervoxels", "cutout"), figures("dust", "dust-x10")
    voxels = CUBIC_MILLIMETRE_NM3 / cutout["voxel_nm3"]
    times, dusts = voxels / cutout["voxels"], SPECKS / dust["built"]

    def scaled(key, show):
        return f"{show(cutout[key])} and {show(dust[key])}, times those", cutout[key] * times + dust[
            key
        ] * dusts

    elapsed, both_workers = scaled("seconds", seconds)
    building, read = both_workers * WORKERS / CORES, cutout["source_bytes"] * times
    (published, dataset), (working, kept) = scaled("dataset_bytes", size), scaled("working_bytes", size)
    # The working files are written, and then read to gather the segments.
    moved = read + 2 * kept + dataset
    blocks = voxels / BLOCK_VOXELS
    return [
        ["Voxels", f"{count(times)} times the {count(cutout['voxels'])} of `cutout`", count(voxels)],
        ["Small segments", f"{count(dusts)} times the {count(dust['built'])} of `dust-x10`", count(SPECKS)],
        ["Core hours", f"{elapsed}, with {WORKERS} workers", number(both_workers * WORKERS / 3600)],
        ["Building", f"Those hours over {CORES} cores", duration(building)],
        ["Input", f"{size(cutout['source_bytes'])} of compressed labels for each `cutout`", size(read)],
        ["Dataset", published, size(dataset)],
        ["Working files", working, size(kept)],
        [
            "Storage, to keep pace",
            "The input, the working files twice and the dataset, in the time of building",
            f"{size(moved / building)} a second",
        ],
        [
            "Time of a shared file system",
            f"The same bytes at {size(STORAGE_BYTES_A_SECOND)} a second",
            duration(moved / STORAGE_BYTES_A_SECOND),
        ],
        ["Blocks", f"{number(blocks / building)} a second, in the time of building", count(blocks)],
    ]
