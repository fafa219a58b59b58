"""Workers as the jobs of Slurm, LSF, SGE or PBS, through dask-jobqueue."""

import difflib
import inspect
import os
import warnings
from typing import TYPE_CHECKING, Any

from meshlod.errors import ClusterError, ConfigError
from meshlod_tasks.clusters.base import RemoteCluster
from meshlod_tasks.clusters.tuning import DASK_SETTINGS, ONE_THREAD, SMALL_PAGES
from meshlod_tasks.terminal.text import counted

if TYPE_CHECKING:
    from distributed import Client

_WORKER_TIMEOUT = 3600
_ENVIRONMENT = {
    **ONE_THREAD,
    **SMALL_PAGES,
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
        self._kind = kind
        self._class = getattr(dask_jobqueue, f"{kind.upper()}Cluster")
        self._options = self._completed({key.replace("-", "_"): value for key, value in options.items()})
        self._workers = workers or self._options.get("n_workers") or self._options["processes"]
        self._options.pop("n_workers", None)
        self._cluster: Any = None
        self._jobs = 0
        self._refusals: list[str] = []

    def client(self, useful: int) -> "Client":
        client = super().client(useful)
        jobs = -(-min(self._workers, useful) // self._options["processes"])
        if jobs > self._jobs:
            self.note(f"Submitting {counted(jobs - self._jobs, 'job')} to {self._kind}.")
            self._jobs = jobs
            self._cluster.scale(jobs=jobs)
        return client

    def threads(self) -> int:
        if self._refusals and len(self._refusals) >= self._jobs:
            raise ClusterError(f"{self._kind} accepted no job: {self._refusals[0]}")
        return super().threads()

    def size(self) -> int:
        return self._workers

    def _completed(self, options: dict[str, Any]) -> dict[str, Any]:
        """The user's options, checked, over our defaults."""
        import dask

        def given(key: str) -> Any:
            configured = f"jobqueue.{options.get('config_name', self._kind)}.{key}"
            return options[key] if key in options else dask.config.get(configured, None)

        classes = (*self._class.__mro__, *self._class.job_cls.__mro__)
        valid = {
            name
            for kind in classes
            if kind.__module__.startswith("dask_jobqueue")
            for name in inspect.signature(kind.__init__).parameters
        }
        for key in options.keys() - valid:
            nearest = difflib.get_close_matches(key, sorted(valid), 1, 0)[0]
            raise ConfigError(f"unknown key 'cluster.options.{key}'; the nearest valid one is {nearest!r}")
        processes = given("processes") or given("cores")
        if not (isinstance(processes, int) and processes > 0 and given("cores") and given("memory")):
            raise ConfigError("cluster.options needs each job's `cores` and `memory`, such as 8 and 32GB")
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

    def _connect(self) -> "Client":
        self._configure_dask(DASK_SETTINGS)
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
        client = Client(self._cluster, set_as_default=False)
        return self._own(client)

    def _advice(self) -> str:
        logs = os.path.abspath(self._options.get("log_directory") or ".")
        return (
            f"The jobs' logs are in {logs}. The jobs may still be queued, have reached their walltime, or be "
            f"unable to reach {self._cluster.scheduler_address} (set cluster.options.interface). "
            "`build --part` needs no connection between nodes."
        )
