"""Find each segment's source, and report the sources that have no segment and the segments that have none."""

from typing import NamedTuple

import numpy as np

from meshlod.config.settings import Settings
from meshlod.errors import ConfigError, InputError
from meshlod.verify.findings import Finding
from meshlod_tasks.checking.on_workers import unreadable_source
from meshlod_tasks.checking.segments import NO_SOURCE, SegmentRoll
from meshlod_tasks.checking.sources import Sources, SourceVolume
from meshlod_tasks.checking.verdict import Verdict
from meshlod_tasks.checking.volumes import empty_tallies, tally_volume
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.planning.indexing import PieceIndex
from meshlod_tasks.terminal.text import counted
from meshlod_tasks.work.outcomes import Failure, Item


class IndexBin(NamedTuple):
    pieces: PieceIndex
    number: int


class Paired(NamedTuple):
    settings: Settings
    sources: list[dict[int, Item] | IndexBin | SourceVolume]
    """What the roll's numbers stand for."""
    tallies: np.ndarray
    """A row for each segment of the roll, if any source is a volume."""


def pair_up(
    sources: Sources, roll: SegmentRoll, verdict: Verdict, workers: Workers, sample: int | None, seed: int
) -> Paired:
    """Also draws the sample, since only its segments are measured against the voxels."""
    tallies = empty_tallies(roll) if sources.volumes else np.empty(0)
    paired, failures = Paired(sources.settings, [sources.items], tallies), list(sources.failures)
    given = len(sources.items)

    def report_missing(ids: np.ndarray, path: str) -> None:
        message = f"has no mesh, though {path} gives it"
        verdict.report(
            Finding("missing-segment", message, int(id)) for id in ids[~np.isin(ids, roll.missing)]
        )

    for segment in roll.claim(np.fromiter(sources.items, np.uint64), 0).tolist():
        report_missing(np.array([segment], np.uint64), sources.items[segment].source.path)
    for index in sources.indexes:
        for number in range(len(index.summaries)):
            segments = index.read(number)
            absent = roll.claim(segments["id"], len(paired.sources))
            paired.sources.append(IndexBin(index, number))
            wanted = segments["id"][sources.selection.divide(index, segments)[0]]
            report_missing(np.intersect1d(absent, wanted), index.source.path)
            given += len(wanted)
    if sample:
        roll.draw(sample, seed, among_claimed=not sources.volumes)
    for source in sources.volumes:
        try:
            present, counts = tally_volume(verdict.url, source, roll, tallies, workers)
        except InputError as error:
            failures.append(Failure.of(source.volume.location, error))
            continue
        roll.claim(present, len(paired.sources))
        paired.sources.append(source)
        absent = counts["id"][counts["voxels"] >= max(sources.selection.min_voxels, 1)]
        absent = absent[chosen(absent)] if (chosen := sources.selection.chosen) else absent
        report_missing(absent, source.volume.location)
        given += len(absent)

    rest = roll.ids[roll.sources == NO_SOURCE]
    if 0 < len(rest) == len(roll.ids) and (given or not failures):
        raise ConfigError(
            f"none of the sources' ids is in {verdict.url}. "
            "Are these its sources, and did the build have a --table, --labels or --mapping?"
        )
    verdict.report(map(unreadable_source, failures))
    if len(rest):
        message = f"no source gives {counted(len(rest), 'segment')}, such as {rest[0]}: not measured"
        verdict.report([Finding("no-source", message, warning=True)])
    return paired
