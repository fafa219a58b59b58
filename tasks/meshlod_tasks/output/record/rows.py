"""What the record knows of some segments, in columns, so that no segment costs a Python object."""

import posixpath
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from meshlod.sources.kinds import AnySource
from meshlod.sources.pieces.rows import text_digest

ROW = np.dtype(
    [
        ("id", "<u8"),
        ("origin", "<u8"),  # A hash of the source's base name.
        ("fingerprint", "<u8"),  # A hash that tells whether the source has changed.
        ("siblings", "<u4"),  # How many segments its file gives.
        ("bounds", "<f8", 6),  # Least x, y, z, then greatest, in nm.
        ("triangles", "<u8"),
        ("data_size", "<u8"),
        ("manifest_size", "<u4"),
        ("checksum", "<u4"),  # The CRC-32 of the fragments and the manifest.
        ("encoder", "<u2"),  # The `PYRAMID_VERSION` that built it.
        ("generation", "<u4"),  # The record's, when it was published.
        ("details", "<u4"),  # Its row in `Rows.details`.
    ]
)
_FIRST_COLUMNS = (
    "id origin fingerprint siblings label numbers unit bounds triangles data_size manifest_size checksum "
    "encoder generation strings tags space axes"
)


class Details(NamedTuple):
    """What a source said of a segment in words. All segments of a volume share one."""

    unit: str
    space: str | None = None
    axes: str | None = None
    """The anatomical directions of x, y and z as stored."""
    label: str | None = None
    strings: tuple[tuple[str, str], ...] = ()
    tags: tuple[str, ...] = ()

    @staticmethod
    def of(unit: str, space: Any, axes: Any, label: Any, strings: Any, tags: Iterable[str]) -> "Details":
        return Details(unit, space, axes, label, tuple(dict(strings).items()), tuple(tags))


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    table: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    details: Sequence[Details] = ()
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By name, float64 with NaN for a segment that has none."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def ids(self) -> np.ndarray:
        return self.table["id"]

    def take(self, which: np.ndarray) -> "Rows":
        table = self.table[which]
        used, table["details"] = np.unique(table["details"], return_inverse=True)
        numbers = {name: column[which] for name, column in self.numbers.items()}
        present = {name: column for name, column in numbers.items() if not np.isnan(column).all()}
        return Rows(table, [self.details[row] for row in used.tolist()], present)

    def by_id(self) -> "Rows":
        return self.take(np.argsort(self.ids))

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        table = np.concatenate([np.empty(0, ROW), *(part.table for part in parts)])
        details: dict[Details, int] = {}
        numbers: dict[str, np.ndarray] = {}
        start = 0
        for part in parts:
            span, start = slice(start, start + len(part)), start + len(part)
            places = np.array([details.setdefault(one, len(details)) for one in part.details], np.uint32)
            table["details"][span] = places[part.table["details"]]
            for name, column in part.numbers.items():
                if name not in numbers:
                    numbers[name] = np.full(len(table), np.nan)
                numbers[name][span] = column
        return Rows(table, list(details), numbers)

    @staticmethod
    def of(segments: Sequence[Mapping[str, Any]]) -> "Rows":
        """From each one's columns by name, with `details` itself and a mapping of `numbers`."""
        table, details = np.zeros(len(segments), ROW), dict[Details, int]()
        for name in ROW.names[:-1] if segments and ROW.names else ():
            table[name] = [segment.get(name, 0) for segment in segments]
        table["details"] = [details.setdefault(segment["details"], len(details)) for segment in segments]
        names = dict.fromkeys(name for segment in segments for name in segment["numbers"])
        numbers = {
            name: np.array([one["numbers"].get(name, np.nan) for one in segments], float) for name in names
        }
        return Rows(table, list(details), numbers)

    def to_members(self) -> dict[str, Any]:
        return {"table": self.table, "details": self.details, "numbers": self.numbers}

    @staticmethod
    def from_members(members: Mapping[str, Any]) -> "Rows":
        return Rows(members["table"], [Details.of(*one) for one in members["details"]], members["numbers"])

    @staticmethod
    def from_lists(rows: Iterable[Sequence[Any]]) -> "Rows":
        """As version 1 has them: a list for each segment, which may end early."""
        segments = [dict(zip(_FIRST_COLUMNS.split(), row, strict=False)) for row in rows]
        for one in segments:
            said = (
                one.get("space"),
                one.get("axes"),
                one["label"],
                one.get("strings", {}),
                one.get("tags", ()),
            )
            one.update(encoder=one.get("encoder", 1), details=Details.of(one["unit"], *said))
        return Rows.of(segments)


def origin_of(path: str) -> int:
    return text_digest(posixpath.basename(path))


def fingerprint_of(source: AnySource) -> int:
    return text_digest(f"{posixpath.basename(source.name)}\0{source.format}\0{source.size}\0{source.stamp}")


def checksum_of(data: bytes | memoryview, manifest: bytes | memoryview) -> int:
    return zlib.crc32(manifest, zlib.crc32(data))
