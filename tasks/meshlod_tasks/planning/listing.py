"""Find out which segments each surface file gives."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from meshlod.sources import NotASurface, known_segments, list_segments
from meshlod.sources.model import Segment, Source
from meshlod.sources.options import ReadOptions
from meshlod_tasks.clusters.task import Task, subdivide
from meshlod_tasks.clusters.workers import Workers
from meshlod_tasks.output.record.rows import Rows, fingerprint_of
from meshlod_tasks.planning.inputs import Inputs
from meshlod_tasks.work.limits import check_source
from meshlod_tasks.work.outcomes import KILLER, Failure, Item

_LISTING_BYTES = 64 * 2**20
_LISTING_FILES = 2000


def list_files(inputs: Inputs, options: ReadOptions, published: Iterable[Rows], workers: Workers) -> None:
    """Add the segments of `inputs.files`. A file is read only if its name and the record do not tell."""
    listed: dict[int, Sequence[Segment] | Exception | str] = {}
    marks = {}
    for index, source in enumerate(inputs.files):
        if (segments := known_segments(source, options)) is not None:
            listed[index] = segments
        else:
            marks[index] = fingerprint_of(source)
    recorded = _recorded(published, np.fromiter(marks.values(), np.uint64)) if marks else {}
    listed |= {index: recorded[mark] for index, mark in marks.items() if mark in recorded}

    def done(indices: Sequence[int], results: Sequence[Any]) -> None:
        listed.update(zip(indices, results, strict=True))
        workers.progress.advance(len(indices))

    def task(indices: Sequence[int]) -> Task:
        return Task(
            "index",
            partial(_list_all, [inputs.files[index] for index in indices], options, workers.memory),
            done=partial(done, indices),
            fatal=partial(done, indices, [KILLER]),
            split=lambda: [task(subset) for subset in subdivide(indices)],
        )

    if unknown := [index for index in range(len(inputs.files)) if index not in listed]:
        with workers.stage("index", len(unknown), "files listed") as dispatcher:
            dispatcher.run(map(task, _batches(unknown, inputs.files, workers.cluster.size)), len(unknown))

    lacking: dict[int, str] = {}
    for index, source in enumerate(inputs.files):
        result, assigned = listed.pop(index), {segment for _, segment in source.assigned}
        if isinstance(result, NotASurface):
            inputs.skipped.append(Failure.of(source.path, result)[:2])
        elif isinstance(result, Exception | str):
            inputs.failures.append(Failure.of(source.path, result))
            lacking.update(dict.fromkeys(assigned, source.path))
        else:
            for segment in result:
                inputs.add(Item(source, segment.id, segment.triangles, len(result)), segment.id in assigned)
    # A segment that the table makes of several files is not built from only some of them.
    for merged in sorted(lacking.keys() & inputs.items.keys()):
        reason = f"the table merges it with {lacking[merged]}, which cannot be read"
        inputs.failures.append(Failure(inputs.items.pop(merged).source.path, reason, merged))


def _recorded(published: Iterable[Rows], fingerprints: np.ndarray) -> dict[int, list[Segment]]:
    """By fingerprint, the segments of each of these files that is published in full."""
    found: defaultdict[tuple[int, int], list[Segment]] = defaultdict(list)
    for rows in published:
        table = rows.table[np.isin(rows.table["fingerprint"], fingerprints)]
        columns = table[["id", "triangles", "details", "fingerprint", "siblings"]].tolist()
        for segment, triangles, details, fingerprint, siblings in columns:
            found[fingerprint, siblings].append(Segment(segment, rows.details[details].label, triangles))
    return {key: segments for (key, count), segments in found.items() if len(segments) == count}


def _batches(indices: list[int], sources: list[Source], workers: Callable[[], int]) -> Iterable[list[int]]:
    most = min(_LISTING_FILES, -(-len(indices) // (4 * workers())))
    batch, size = [], 0
    for index in indices:
        batch.append(index)
        size += sources[index].size
        if len(batch) >= most or size >= _LISTING_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _list_all(sources: list[Source], options: ReadOptions, memory: int | None) -> list[Any]:
    results: list[Any] = []
    for source in sources:
        try:
            check_source(source, options, memory)
            results.append(list_segments(source, options))
        except NotASurface as error:
            results.append(error.with_traceback(None))
        except Exception as error:  # Whatever one input does, the others go on.
            results.append(Failure.of(source.path, error).reason)
    return results
