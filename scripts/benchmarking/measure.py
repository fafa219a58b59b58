"""Time and memory of a whole process tree, and the size of the dataset that it leaves."""

import contextlib
import os
import subprocess
import threading
import time

import psutil

from meshlod import open_dataset

PIXELS_NM = (32, 128, 512)
_SAMPLE_SECONDS = 0.1
_OFFLINE = {"AWS_EC2_METADATA_DISABLED": "true", "NO_GCE_CHECK": "true"}


def run(command, folder):
    """Memory is resident size, sampled; pages that processes share count once for each."""
    peaks = dict.fromkeys(("largest_process", "all_processes", "first_process", "files"), 0)
    ended = threading.Event()

    def watch(root):
        while not ended.wait(_SAMPLE_SECONDS):
            with contextlib.suppress(psutil.Error):
                sizes = [process.memory_info().rss for process in (root, *root.children(recursive=True))]
                files = sum(len(names) for _, _, names in os.walk(folder / "output"))
                for key, value in zip(peaks, (max(sizes), sum(sizes), sizes[0], files), strict=True):
                    peaks[key] = max(peaks[key], value)

    with open(folder / "log", "wb") as log:
        before, began = psutil.cpu_times(), time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, cwd=folder, env=os.environ | _OFFLINE
        )
        watcher = threading.Thread(target=watch, args=[psutil.Process(process.pid)])
        watcher.start()
        status = process.wait()
        seconds, after = time.perf_counter() - began, psutil.cpu_times()
    ended.set()
    watcher.join()
    if status:
        raise SystemExit(f"{command[0]} failed with status {status}: see {folder / 'log'}")
    busy = after.user + after.system - before.user - before.system
    stolen = (after.steal - before.steal) / seconds / os.cpu_count()
    return {"seconds": seconds, "cores": busy / seconds, "stolen": stolen, **peaks}


def sizes(folder):
    """Fragment bytes stored, and loaded: from the coarsest level down to the first that fits in a pixel."""
    dataset = open_dataset(folder)
    stored, loaded = 0, dict.fromkeys(map(str, PIXELS_NM), 0)
    for segment in dataset.ids():
        manifest = dataset.manifest(segment)
        stored += manifest.data_size
        for pixel in PIXELS_NM:
            fitting = [lod for lod, error in enumerate(dataset.errors(manifest)) if error <= pixel]
            loaded[str(pixel)] += sum(manifest.level_sizes[max(fitting, default=0) :])
    return {"stored": stored, "loaded": loaded}
