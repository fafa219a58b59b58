"""Figures from what a run leaves: the dataset, and meshlod's report."""

import json

from benchmarking.tools import WORKERS

PIXELS_NM = (32, 128, 512)


def sizes(folder):
    """Bytes of Draco data stored, and loaded: from the coarsest level to the first that fits in a pixel."""
    from meshlod import open_dataset

    dataset = open_dataset(folder)
    stored, loaded = 0, dict.fromkeys(map(str, PIXELS_NM), 0)
    for segment in dataset.ids():
        manifest = dataset.manifest(segment)
        stored += int(manifest.data_size)
        for pixel in PIXELS_NM:
            fitting = [lod for lod, error in enumerate(dataset.errors(manifest)) if error <= pixel]
            loaded[str(pixel)] += int(sum(manifest.level_sizes[max(fitting, default=0) :]))
    return {"stored": stored, "loaded": loaded}


def file_sizes(tool, folder):
    """Bytes of the files that the viewer can fetch, and of the working files that a tool keeps with them."""

    def is_working(path):
        if tool == "igneous":
            return path.name != "info" and path.suffix != ".shard"
        return ".meshlod" in path.relative_to(folder).parts

    files = [path for path in folder.rglob("*") if path.is_file()]
    working = [path.stat().st_size for path in files if is_working(path)]
    dataset = sum(path.stat().st_size for path in files) - sum(working)
    return {"dataset_bytes": dataset, "working_bytes": sum(working), "working_files": len(working)}


def reported(path, seconds):
    """`seconds` is the elapsed time of the whole command."""
    report = json.loads(path.read_text())
    return {
        "segments": report["built"],
        "triangles": report["levels"][0]["triangles"],
        "declared_error_nm": report["levels"][0]["largest_error_nm"],
        "serial_seconds": report.get("serial_seconds"),
        "work_seconds": sum(report["stage_seconds"].values()),
        "stage_shares": {
            stage: spent / (seconds * WORKERS) for stage, spent in report["stage_seconds"].items()
        },
    }


def verified(verdict):
    """From what `meshlod verify --sources --json` prints."""
    return {
        "levels": verdict["levels"],
        "error_over_declared": (verdict.get("error_over_declared") or {}).get("max"),
        "error_voxels": verdict.get("voxel_error"),
        "faults": sum(verdict["faults"].values()),
    }
