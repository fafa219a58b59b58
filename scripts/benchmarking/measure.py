"""Print the time and memory of a command and all that it starts, as JSON: measure.py FOLDER COMMAND...

The command runs in FOLDER and prints to FOLDER/log. This is a process of its own because it adopts orphans:
the system adds a process's time to its parent's only when the parent waits for it, and not every tool waits.
"""

import contextlib
import ctypes
import json
import os
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_SAMPLE_SECONDS = 0.1
_SAMPLES_BETWEEN_COSTLY_ONES = 20
_COMMAND_SECONDS = 1800
_ORPHAN_SECONDS = 10


class Peaks(threading.Thread):
    """The most bytes in memory, and files in FOLDER/output, seen until `ended` is set."""

    def __init__(self, first_process, folder):
        super().__init__(daemon=True)
        self.ended = threading.Event()
        self.found = dict.fromkeys(("first_process", "resident_sum", "all_processes", "files"), 0)
        self._first_process, self._output = first_process, folder / "output"

    def run(self):
        samples = resident_when_shared_out = 0
        while not self.ended.wait(_SAMPLE_SECONDS):
            samples += 1
            processes = psutil.Process().children(recursive=True)
            resident = _sizes(processes, lambda process: process.memory_info().rss)
            total = sum(resident.values())
            self._note("first_process", resident.get(self._first_process, 0))
            self._note("resident_sum", total)
            due = samples % _SAMPLES_BETWEEN_COSTLY_ONES == 0
            # PSS divides each shared page among its users. Reading it walks every page, which would slow
            # the command if it were done each time, so it is read when memory reaches a new height.
            if due or total > 1.03 * resident_when_shared_out:
                resident_when_shared_out = max(total, resident_when_shared_out)
                shares = _sizes(processes, lambda process: process.memory_full_info().pss)
                self._note("all_processes", sum(shares.values()))
            if samples % 5 == 0:
                self.count_files()

    def count_files(self):
        self._note("files", sum(len(names) for _, _, names in os.walk(self._output)))

    def _note(self, key, value):
        self.found[key] = max(self.found[key], value)


def _sizes(processes, size_of):
    sizes = {}
    for process in processes:
        with contextlib.suppress(psutil.Error):  # It has just ended.
            sizes[process.pid] = size_of(process)
    return sizes


def _kill_descendants():
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            process.kill()


@contextlib.contextmanager
def _time_limit(seconds):
    timer = threading.Timer(seconds, _kill_descendants)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def measure(folder, command):
    if ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0):
        raise OSError("cannot adopt orphaned processes")
    with open(folder / "log", "wb") as log, _time_limit(_COMMAND_SECONDS):
        before, began = psutil.cpu_times(), time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=folder)
        peaks = Peaks(process.pid, folder)
        peaks.start()
        status = process.wait()
        seconds, after = time.perf_counter() - began, psutil.cpu_times()
    with _time_limit(_ORPHAN_SECONDS), contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    peaks.ended.set()
    peaks.join()
    peaks.count_files()
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {
        "status": status,
        "seconds": seconds,
        "processor_seconds": used.ru_utime + used.ru_stime,
        "cores": (used.ru_utime + used.ru_stime) / seconds,
        "stolen": (after.steal - before.steal) / seconds / os.cpu_count(),
        "largest_process": used.ru_maxrss * 1024,
        **peaks.found,
    }


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]), sys.argv[2:])))
