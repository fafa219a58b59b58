"""Which jobs of a batch queue have workers, and which have ended."""

import re
import threading
import time
from dataclasses import dataclass, field
from typing import Any

from distributed import SchedulerPlugin

RESTART_SECONDS = 30
"""A job that has had no worker for this long has ended. Until then Dask may be restarting one."""
EXPIRY_SECONDS = 5
"""The same for a job whose walltime is nearly up."""
_START_UP_SECONDS = 300
"""The most that a job is thought to have run before its first worker arrived."""
_SECONDS_IN_FIELDS = {
    "slurm": [(60,), (60, 1), (3600, 60, 1)],
    "lsf": [(60,), (3600, 60)],
    "pbs": [(1,), (60, 1), (3600, 60, 1)],
    "sge": [(1,), (3600, 60), (3600, 60, 1)],
}
"""By queue, what each field of a walltime counts when there are one, two or three."""


def walltime_seconds(kind: str, walltime: object) -> float | None:
    """None if it is not a time, as with Slurm's `infinite`."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))):
        return None
    days, fields = match[1], match[2].split(":")
    layouts = [layout for layout in _SECONDS_IN_FIELDS[kind] if len(layout) == len(fields)]
    units = layouts[0] if layouts and not days else (3600, 60, 1)
    return int(days or 0) * 86400 + sum(int(n) * unit for n, unit in zip(fields, units, strict=False)) or None


@dataclass
class _Job:
    began: float
    workers: set[str] = field(default_factory=set)
    last_loss: float = 0
    ended: bool = False


class Roster(SchedulerPlugin):
    """The scheduler tells it of workers, from its own thread."""

    def __init__(self, walltime: float | None, processes: int) -> None:
        self._walltime, self._processes = walltime, processes
        self._lock = threading.Lock()
        self._jobs: dict[str, _Job] = {}
        self._job_of: dict[str, _Job] = {}
        self._lost_at: dict[str, float] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        with self._lock:
            # Dask numbers a job's processes after the job's name.
            job_name = name.rpartition("-")[0] if self._processes > 1 else name
            self._job_of[worker] = job = self._jobs.setdefault(job_name, _Job(time.monotonic()))
            job.workers.add(worker)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        with self._lock:
            if job := self._job_of.get(worker):
                job.workers.discard(worker)
                job.last_loss = self._lost_at[worker] = time.monotonic()

    def newly_ended(self) -> list[str]:
        """The names of the jobs that have ended since the last call."""
        now, ended = time.monotonic(), []
        with self._lock:
            for name, job in self._jobs.items():
                patience = EXPIRY_SECONDS if self._due(job, job.last_loss) else RESTART_SECONDS
                if not job.ended and not job.workers and now > job.last_loss + patience:
                    job.ended = True
                    ended.append(name)
        return ended

    def expired(self, worker: str) -> bool | None:
        """Whether a worker was lost because its job's time was up; None while it is too early to say.

        A task that kills a worker leaves the job's other workers alive, and Dask restarts that one.
        """
        now = time.monotonic()
        with self._lock:
            job, lost_at = self._job_of.get(worker), self._lost_at.get(worker, now)
            if job is None or not self._due(job, lost_at):
                return False
            return None if now < lost_at + EXPIRY_SECONDS else not job.workers

    def _due(self, job: _Job, moment: float) -> bool:
        if self._walltime is None:
            return False
        return moment - job.began >= self._walltime - min(self._walltime / 2, _START_UP_SECONDS)
