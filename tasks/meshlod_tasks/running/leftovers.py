"""The packs that parts have left. Each one's name tells which groups have segments in it."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from meshlod.sources.pieces.rows import text_digest
from meshlod_tasks.output.packs import FIRST_TABLE
from meshlod_tasks.output.record.layout import Layout
from meshlod_tasks.work.outcomes import Unit
from meshlod_tasks.work.waiting import Waiting

_PACK = re.compile(r".*-of-[0-9]+/([0-9a-f]+)-([0-9a-f_]*)-[0-9a-f]+\.pack")
_MOST_GROUPS_NAMED = 16


class Leftovers:
    def __init__(
        self, layout: Layout, names: Collection[str], failed: Mapping[tuple[int, int], str] = {}
    ) -> None:
        """`failed` has the reason for each segment that a part could not build, by id and fingerprint."""
        self._layout, self._tag = layout, f"{text_digest(repr(layout.grouping)):x}"[:8]
        self._packs: defaultdict[int | None, list[str]] = defaultdict(list)
        """Under None are those that may hold any group."""
        self._failed: defaultdict[int, dict[tuple[int, int], str]] = defaultdict(dict)
        for name in pack_names(names):
            match = _PACK.fullmatch(name)
            groups = match[2].split("_") if match and match[1] == self._tag and match[2] else []
            for group in [int(group, 16) for group in groups] or [None]:  # type: ignore[list-item]
                self._packs[group].append(name)
        for mark, reason in failed.items():
            self._failed[layout.group_of(mark[0])][mark] = reason

    def prefix(self, folder: str, groups: Collection[int]) -> str:
        """How the name of a new pack begins."""
        named = (
            "_".join(f"{group:x}" for group in sorted(groups)) if len(groups) <= _MOST_GROUPS_NAMED else ""
        )
        return f"{folder}/{self._tag}-{named}-"

    def waiting_for(self, units: Sequence[Unit]) -> Waiting:
        if not (self._packs or self._failed):
            return Waiting()
        groups = {self._layout.group_of(unit.id) for unit in units}
        packs = sorted({name for group in (*groups, None) for name in self._packs.get(group, ())})
        return Waiting(
            packs, {mark: why for group in groups for mark, why in self._failed.get(group, {}).items()}
        )


def pack_names(names: Iterable[str]) -> list[str]:
    present = set(names)
    first = (
        name
        for name in present
        if name.endswith(FIRST_TABLE) and f"{name.removesuffix(FIRST_TABLE)}.pack" in present
    )
    return [*first, *filter(_PACK.fullmatch, present)]
