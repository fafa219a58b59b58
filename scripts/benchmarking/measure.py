"""Print as JSON the time and memory of a command and its children: measure.py FOLDER SECONDS COMMAND...

The command runs in FOLDER, for at most SECONDS, and prints to FOLDER/printed and FOLDER/log. This is a
process of its own because it adopts orphans: the system adds a process's time to its parent's only when the
parent waits for it, and not every tool waits.
"""

import contextlib
import ctypes
import json
import os
import re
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
_ORPHAN_SECONDS = 10


class Peaks(threading.Thread):
    """The most bytes in memory, and in FOLDER/output/.meshlod, seen until `ended` is set."""

    def __init__(self, first_process, folder):
        super().__init__(daemon=True)
        self.ended = threading.Event()
        self.found = dict.fromkeys(("client", "all_processes", "scratch_bytes"), 0)
        self._first_process, self._scratch = first_process, folder / "output" / ".meshlod"

    def run(self):
        samples = resident_when_shared_out = 0
        while not self.ended.wait(_SAMPLE_SECONDS):
            samples += 1
            processes = psutil.Process().children(recursive=True)
            resident = _sizes(processes, lambda process: process.memory_info().rss)
            total = sum(resident.values())
            self._note("client", _highest_resident(self._first_process))
            due = samples % _SAMPLES_BETWEEN_COSTLY_ONES == 0
            # PSS divides each shared page among its users. Reading it walks every page, which would slow
            # the command if it were done each time, so it is read when memory reaches a new height.
            if due or total > 1.03 * resident_when_shared_out:
                resident_when_shared_out = max(total, resident_when_shared_out)
                shares = _sizes(processes, lambda process: process.memory_full_info().pss)
                self._note("all_processes", sum(shares.values()))
            if samples % 5 == 0:
                self.weigh_scratch()

    def weigh_scratch(self):
        total = 0
        for folder, _, names in os.walk(self._scratch):
            for name in names:
                with contextlib.suppress(OSError):  # It has just been removed.
                    total += os.path.getsize(os.path.join(folder, name))
        self._note("scratch_bytes", total)

    def _note(self, key, value):
        self.found[key] = max(self.found[key], value)


def _highest_resident(pid):
    """The system's own record, so that no peak falls between two samples."""
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return 1024 * int(found[1])
    return 0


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


def measure(folder, limit, command):
    if ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0):
        raise OSError("cannot adopt orphaned processes")
    with open(folder / "log", "wb") as log, open(folder / "printed", "wb") as printed, _time_limit(limit):
        before, began = psutil.cpu_times(), time.perf_counter()
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=printed, stderr=log, cwd=folder)
        peaks = Peaks(process.pid, folder)
        peaks.start()
        status = process.wait()
        seconds, after = time.perf_counter() - began, psutil.cpu_times()
    with _time_limit(_ORPHAN_SECONDS), contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    peaks.ended.set()
    peaks.join()
    peaks.weigh_scratch()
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
    print(json.dumps(measure(Path(sys.argv[1]), float(sys.argv[2]), sys.argv[3:])))
