"""Set up what any run needs: its cluster, its messages and its way of reaching buckets."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from meshlod.config.keys import BuildConfig
from meshlod.sources.pieces.extraction import Extraction
from meshlod.sources.volumes.detail import choose_detail
from meshlod.sources.volumes.options import VolumeOptions
from meshlod.sources.volumes.volume import Volume
from meshlod.storage import notices
from meshlod.storage.options import StorageOptions, configure
from meshlod_tasks.clusters.base import Cluster
from meshlod_tasks.clusters.local import LocalCluster
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.terminal.progress import Progress
from meshlod_tasks.work.limits import BLOCK_MEMORY, GATHERING_MEMORY, SMOOTHING_MEMORY

if TYPE_CHECKING:
    from distributed import Client

_FEW_VOXELS, _FEW_BLOCKS = 2**24, 8
"""Nothing but noise has so much surface within so little that smoothing it needs more than the usual."""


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


def fit_memory(workers: Workers, volumes: Sequence[Volume], gathering: int = 0) -> None:
    reading = max((BLOCK_MEMORY + volume.reading_bytes for volume in volumes), default=0)
    least = max(reading, gathering)
    workers.fit_memory(least, max(least, BLOCK_MEMORY))


def gathering_memory(
    volumes: Sequence[Volume], extractions: Sequence[Extraction], options: VolumeOptions
) -> int:
    """A volume's segments are known only once it is meshed, so there must be room for any."""
    large = (volume for volume in volumes if math.prod(volume.shape) > _FEW_VOXELS and options.smooth)
    details = {
        choose_detail(volume).detail if options.detail == "auto" else options.detail for volume in large
    }
    details.update(one.frame.meshing.detail for one in extractions if one.blocks > _FEW_BLOCKS)
    return SMOOTHING_MEMORY if "smooth" in details else GATHERING_MEMORY * bool(volumes or extractions)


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
