"""The workers of one run, as planning and building use them."""

from functools import cached_property

from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.dispatch import Dispatcher
from meshlod_tasks.clusters.local import LocalCluster, machine_memory
from meshlod_tasks.terminal.progress import Progress


class Workers:
    """Nothing is imported or started until it is needed, so a run with nothing to do is quick."""

    def __init__(self, cluster: Cluster, progress: Progress, allowed_memory: int | None = None) -> None:
        self.cluster, self.progress, self._allowed_memory = cluster, progress, allowed_memory
        cluster.note = progress.note

    @cached_property
    def memory(self) -> int | None:
        """The bytes that one mesh may need, or None if nobody knows."""
        if self._allowed_memory:
            return self._allowed_memory
        return machine_memory() if isinstance(self.cluster, LocalCluster) else self.cluster.worker_memory()

    @cached_property
    def dispatcher(self) -> Dispatcher:
        shared = self.memory if isinstance(self.cluster, LocalCluster) else None
        return Dispatcher(self.cluster, self.progress.tick, shared)
