"""Which objects `ids` and `exclude_ids` let through."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from meshlod.errors import ConfigError, InputError
from meshlod.sources.grouping.lists.files import file_batches, listed_file
from meshlod.sources.grouping.lists.headings import id_column
from meshlod.sources.grouping.pairs import StoredPairs
from meshlod.sources.volumes.options import VolumeOptions


@dataclass(frozen=True, slots=True, eq=False)
class IdChoice:
    """Called with an array of uint64 ids, it tells which are chosen."""

    only: np.ndarray | None
    """Ascending, and without those that are excluded. None for all."""
    without: np.ndarray
    """Ascending. Empty if `only` is set."""
    notes: tuple[str, ...] = field(default=())

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        return ~_among(objects, self.without) if self.only is None else _among(objects, self.only)

    @property
    def listed(self) -> np.ndarray:
        return self.without if self.only is None else self.only


@dataclass(frozen=True, slots=True)
class StoredChoice:
    """The same for a task, which need not carry a long list."""

    listed: StoredPairs
    excludes: bool

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        return self.listed.look_up(objects)[0] != self.excludes


def chosen_by(options: VolumeOptions) -> IdChoice | None:
    """None if all objects are wanted. Reads the files that the options name."""
    if not (options.ids or options.exclude_ids):
        return None
    notes: list[str] = []
    only, without = _gathered(options.ids, notes), _gathered(options.exclude_ids, notes)
    if not options.ids:
        return IdChoice(None, without, tuple(notes))
    if not len(only):
        raise ConfigError(f"{options.ids[0]}: it lists no ids, so --ids would choose nothing")
    if not len(only := only[~_among(only, without)]):
        raise ConfigError("--exclude-ids leaves out all that --ids chooses")
    return IdChoice(only, without[:0], tuple(notes))


def _gathered(given: Sequence[int | str], notes: list[str]) -> np.ndarray:
    columns = [np.array([id for id in given if not isinstance(id, str)], np.uint64)]
    for file in (listed_file(location) for location in given if isinstance(location, str)):
        said: list[str] = []
        try:
            columns += (ids for (ids,) in file_batches(file, id_column, said))
        except InputError as error:
            raise ConfigError(f"{file.location}: {error}") from None
        notes += (f"{file.location}: {note}" for note in said)
    ids = np.sort(np.concatenate(columns))
    return ids[np.diff(ids, prepend=np.uint64(0)) != 0]


def _among(ids: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    ids = np.asarray(ids, np.uint64)
    if not len(ascending):
        return np.zeros(len(ids), bool)
    return ascending[np.minimum(np.searchsorted(ascending, ids), len(ascending) - 1)] == ids
