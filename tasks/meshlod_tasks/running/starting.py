"""Set up what any run needs: its cluster, its messages and its way of reaching buckets."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from meshlod.config.keys import BuildConfig
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import notices
from meshlod.storage.options import StorageOptions, configure
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.work.limits import BLOCK_MEMORY, GATHERING_MEMORY

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def start_workers(config: BuildConfig, local: LocalCluster, client: "Client | None") -> Iterator[Workers]:
    progress = Progress(config.quiet)
    notices.drain()  # What an earlier run in this process left.
    configure(config.storage_options())
    try:
        cluster, memory = _choose_cluster(config, local, client)
        with cluster, notices.listening(progress.note):
            yield Workers(cluster, progress, memory, here=not (client or config.scheduler or config.cluster))
    finally:
        configure(StorageOptions())


def fit_memory(workers: Workers, volumes: Sequence[Volume], gathers: bool) -> None:
    """A volume's segments are known only once it is meshed, so there must be room for any."""
    reading = max((BLOCK_MEMORY + volume.reading_bytes for volume in volumes), default=0)
    least = max(reading, GATHERING_MEMORY * gathers)
    workers.fit_memory(least, max(least, BLOCK_MEMORY))


def _choose_cluster(
    config: BuildConfig, local: LocalCluster, client: "Client | None"
) -> tuple[Cluster, int | None]:
    """The cluster, and the bytes that one mesh may need. None leaves that limit to the cluster."""
    cluster: Cluster = local
    if scheduler := client or config.scheduler:
        from meshlod_tasks.clusters.existing import RunningCluster

        cluster = RunningCluster(scheduler, config.worker_timeout)
    elif config.cluster:
        from meshlod_tasks.clusters.jobqueue import JobQueue

        cluster = JobQueue(config.cluster.kind, config.cluster.options, config.workers, config.worker_timeout)
    if cluster is local:
        local.workers = config.workers
    elif config.dry_run:
        # Its settings are checked, but no job is submitted.
        return local, config.memory or cluster.worker_memory()
    else:
        local.close()
    return cluster, config.memory
