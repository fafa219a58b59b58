"""Workers as the jobs of Slurm, LSF, SGE or PBS, through dask-jobqueue."""

import difflib
import inspect
import math
import os
import re
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from meshlod.errors import ClusterError, ConfigError
from meshlod_tasks.clusters.base import RemoteCluster
from meshlod_tasks.clusters.tuning import DASK_SETTINGS, KEEP_FREED_MEMORY, ONE_THREAD, SMALL_PAGES
from meshlod_tasks.terminal.text import counted

if TYPE_CHECKING:
    from distributed import Client

_WORKER_TIMEOUT = 3600
_FRUITLESS_ROUNDS = 2
"""How often each job may be replaced while no task is finished."""
_ENVIRONMENT = {
    **ONE_THREAD,
    **SMALL_PAGES,
    **KEEP_FREED_MEMORY,
    "PYTHONSAFEPATH": "1",  # Files in the job's working directory must not shadow imports.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # A paused worker waits for Dask to free memory that belongs to a running task.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}


class JobQueue(RemoteCluster):
    def __init__(
        self, kind: str, options: dict[str, Any], workers: int | None, timeout: float | None
    ) -> None:
        super().__init__(timeout or _WORKER_TIMEOUT)
        try:
            import dask_jobqueue
        except ImportError:
            raise ConfigError(
                "a `cluster` section needs the `cluster` extra: pip install dask-jobqueue"
            ) from None
        from meshlod_tasks.clusters.roster import Roster, walltime_seconds

        self._kind = kind
        self._class = getattr(dask_jobqueue, f"{kind.upper()}Cluster")
        self._options = self._completed({key.replace("-", "_"): value for key, value in options.items()})
        self._workers = workers or self._options.get("n_workers") or self._options["processes"]
        self._options.pop("n_workers", None)
        self._cluster: Any = None
        self._jobs = 0
        self._refusals: list[str] = []
        self._ended = self._replaced = self._replaced_in_vain = 0
        walltime = walltime_seconds(kind, self._given(self._options, "walltime"))
        self._roster = Roster(walltime, self._options["processes"])

    def client(self, useful: int) -> "Client":
        client = super().client(useful)
        jobs = -(-min(self._workers, useful) // self._options["processes"])
        if jobs > self._jobs:
            self.note(f"Submitting {counted(jobs - self._jobs, 'job')} to {self._kind}.")
            self._jobs = jobs
            self._cluster.scale(jobs=jobs + self._replaced)
        return client

    def threads(self) -> int:
        self._replace_ended_jobs()
        if self._jobs and self._ended + len(self._refusals) >= self._jobs + self._replaced:
            if self._refusals:
                raise ClusterError(
                    f"{self._kind} accepted no job: {self._refusals[0]}{self._refusal_advice()}"
                )
            raise ClusterError(
                f"the {self._kind} jobs were replaced {_FRUITLESS_ROUNDS} times, and each time ended before "
                f"a task was finished. Raise cluster.options.walltime, or read the logs in {self._logs()}."
            )
        return super().threads()

    def size(self) -> int:
        return self._workers

    def worker_memory(self) -> int:
        """dask-jobqueue gives each process an equal share of the job's."""
        return self._memory(self._options) // self._options["processes"]

    def expired(self, worker: str) -> bool | None:
        return self._roster.expired(worker)

    def progressed(self) -> None:
        self._replaced_in_vain = 0

    def _replace_ended_jobs(self) -> None:
        for name in self._roster.newly_ended():
            # A worker that someone started by hand is no job of ours.
            if job := self._cluster.workers.get(name):
                self._ended += 1
                self._cluster.loop.add_callback(job.close)  # In case it lingers without workers.
        count = min(self._ended - self._replaced, _FRUITLESS_ROUNDS * self._jobs - self._replaced_in_vain)
        if count > 0:
            self.note(f"Submitting {counted(count, 'job')} to {self._kind} in place of what has ended.")
            self._replaced += count
            self._replaced_in_vain += count
            self._cluster.scale(jobs=self._jobs + self._replaced)

    def _given(self, options: dict[str, Any], key: str) -> Any:
        """An option, which Dask's own config files may also set."""
        import dask

        configured = f"jobqueue.{options.get('config_name', self._kind)}.{key}"
        return options[key] if key in options else dask.config.get(configured, None)

    def _memory(self, options: dict[str, Any]) -> int:
        from dask.utils import parse_bytes

        try:
            return parse_bytes(memory := self._given(options, "memory"))
        except (ValueError, AttributeError):
            raise ConfigError(f"cluster.options.memory must be like 32GB, found {memory!r}") from None

    def _completed(self, options: dict[str, Any]) -> dict[str, Any]:
        """The user's options, checked, over our defaults."""
        given = partial(self._given, options)
        classes = (*self._class.__mro__, *self._class.job_cls.__mro__)
        valid = {
            name
            for kind in classes
            if kind.__module__.startswith("dask_jobqueue")
            for name in inspect.signature(kind.__init__).parameters
        }
        if self._kind == "sge":
            valid.add("parallel_environment")
        for key in options.keys() - valid:
            nearest = difflib.get_close_matches(key, sorted(valid), 1, 0)[0]
            raise ConfigError(f"unknown key 'cluster.options.{key}'; the nearest valid one is {nearest!r}")
        processes = given("processes") or given("cores")
        if not (isinstance(processes, int) and processes > 0 and given("cores") and given("memory")):
            raise ConfigError("cluster.options needs each job's `cores` and `memory`, such as 8 and 32GB")
        if self._kind == "sge":
            options = self._with_sge_requests(options)
        prologue = given("job_script_prologue") or []
        return {
            **options,
            "processes": processes,
            "job_name": options.get("job_name", "meshlod"),
            "job_script_prologue": [
                *(f"export {name}={value}" for name, value in _ENVIRONMENT.items()),
                *([prologue] if isinstance(prologue, str) else prologue),
            ],
            "scheduler_options": {
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                **(given("scheduler_options") or {}),
            },
        }

    def _with_sge_requests(self, options: dict[str, Any]) -> dict[str, Any]:
        """dask-jobqueue asks SGE for neither cores nor memory. We ask for what the user has not."""
        given = partial(self._given, options)
        cores, environment = given("cores"), options.get("parallel_environment", "smp")
        directives = list(given("job_extra_directives") or given("job_extra") or [])
        stated, requests = f"{' '.join(directives)} {given('resource_spec') or ''}", []
        if cores > 1 and environment and not re.search(r"(^|\s)-pe\s", stated):
            requests.append(f"-pe {environment} {cores}")
        if not re.search(r"(mem|rss|\bram|\bvf|virtual_free|h_data)\w*=", stated):
            # SGE counts memory for each core.
            requests.append(f"-l mem_free={math.ceil(self._memory(options) / cores / 2**20)}M")
        skipped = given("job_directives_skip") or ()
        directives += [request for request in requests if not any(text in request for text in skipped)]
        others = {key: value for key, value in options.items() if key != "parallel_environment"}
        return {**others, "job_extra_directives": directives}

    def _refusal_advice(self) -> str:
        if self._kind != "sge":
            return ""
        return (
            "\nmeshlod asks for cores with cluster.options.parallel_environment (`qconf -spl` lists them), "
            "and for mem_free unless resource_spec asks for memory."
        )

    def _connect(self) -> "Client":
        # Dask would cancel a job soon after losing its only worker, and submit it again when we next scale.
        self._configure_dask({**DASK_SETTINGS, "distributed.deploy.lost-worker-timeout": "365 days"})
        from distributed import Client
        from distributed.deploy.spec import ProcessInterface

        refusals, base = self._refusals, self._class.job_cls

        async def start(job: Any) -> None:
            # Jobs are submitted in the background, where an error would only be logged.
            try:
                await base.start(job)
            except (OSError, RuntimeError, ValueError) as error:
                refusals.append(str(error).rpartition("stderr:")[2].strip() or str(error))
                await ProcessInterface.start(job)

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)
                job_class = type(base.__name__, (base,), {"start": start})
                self._cluster = self._class(**{**self._options, "job_cls": job_class})
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            raise ConfigError(f"cluster.options: {error}") from error
        self._exits.callback(self._cluster.close)
        self._cluster.scheduler.add_plugin(self._roster)
        client = Client(self._cluster, set_as_default=False)
        return self._own(client)

    def _logs(self) -> str:
        return os.path.abspath(self._options.get("log_directory") or ".")

    def _advice(self) -> str:
        return (
            f"The jobs' logs are in {self._logs()}. The jobs may still be queued, have failed to start, or "
            f"be unable to reach {self._cluster.scheduler_address} (set cluster.options.interface). "
            "`build --part` needs no connection between nodes."
        )
