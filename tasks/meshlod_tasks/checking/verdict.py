"""What a run of the checks found."""

import operator
from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult
from meshlod.verify.surfaces import ERROR_TOLERANCE
from meshlod_tasks.terminal.text import counted, printable

MOST_LISTED = 10_000
"""Of each check's findings. Further ones are only counted."""


@dataclass(repr=False)
class Verdict:
    """What `verify` found. It prints as the command does, and is true if there is no fault."""

    url: str
    segments: int = 0
    checked: int = 0
    measured: int = 0
    """Of those checked, the segments that were compared with their source."""
    misplaced: int = 0
    """Of those measured, the segments whose finest level is nowhere near the source."""
    levels: int = 0
    triangles: int = 0
    findings: list[Finding] = field(default_factory=list)
    error_ratios: "array[float]" = field(default_factory=lambda: array("d"))
    voxel_error: float | None = None
    """The largest distance between level 0 and the faces of a volume's voxels, in voxels."""
    bounds: np.ndarray | None = field(default=None, compare=False)
    """(2, 3) around level 0 of those checked, in nanometres."""
    unlisted: Counter[tuple[str, bool]] = field(default_factory=Counter)
    """How many findings are left out, by their check and by whether they are warnings."""

    def __repr__(self) -> str:
        counts = counted(self._counts(False).total(), "fault"), counted(self._counts(True).total(), "warning")
        return f"<Verdict on {self.url}: {counted(self.checked, 'segment')} checked, {', '.join(counts)}>"

    def __str__(self) -> str:
        return self.to_text()

    def __bool__(self) -> bool:
        return self.ok

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self._in_order() if not finding.warning]

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self._in_order() if finding.warning]

    @property
    def ok(self) -> bool:
        return all(finding.warning for finding in self.findings)

    def add(self, result: SegmentResult) -> None:
        self.checked += 1
        self.measured += bool(result.error_ratios)
        self.misplaced += result.misplaced
        self.levels += result.levels
        self.triangles += result.triangles
        self.error_ratios.extend(result.error_ratios)
        self.enclose(result.finest.bounds if result.finest else None)
        self.report(result.findings)

    def merge(self, other: "Verdict") -> None:
        """Take in what was found of other segments."""
        for name in ("checked", "measured", "misplaced", "levels", "triangles", "error_ratios", "unlisted"):
            setattr(self, name, operator.iadd(getattr(self, name), getattr(other, name)))
        if other.voxel_error is not None:
            self.voxel_error = max(self.voxel_error or 0.0, other.voxel_error)
        self.enclose(other.bounds)
        self.report(other.findings)

    def enclose(self, bounds: np.ndarray | None) -> None:
        if self.bounds is not None and bounds is not None:
            bounds = np.array([np.minimum(self.bounds[0], bounds[0]), np.maximum(self.bounds[1], bounds[1])])
        self.bounds = self.bounds if bounds is None else bounds

    def report(self, findings: Iterable[Finding]) -> None:
        for finding in findings:
            self.findings.append(finding)
            if not len(self.findings) % (4 * MOST_LISTED + 1):
                self.trim()

    def trim(self) -> None:
        """Keep the findings of the lowest ids, which are the same whichever worker finished first."""
        seen: Counter[tuple[str, bool]] = Counter()
        kept = []
        for finding in self._in_order():
            seen[kind := (finding.check, finding.warning)] += 1
            if seen[kind] <= MOST_LISTED:
                kept.append(finding)
            else:
                self.unlisted[kind] += 1
        self.findings = kept

    def to_json(self) -> dict[str, Any]:
        """Ids are strings, since many readers of JSON round integers above 2^53."""
        ratios = self.error_ratios
        return {
            "url": self.url,
            "ok": self.ok,
            **{
                name: getattr(self, name)
                for name in ("segments", "checked", "measured", "levels", "triangles")
            },
            "error_over_declared": {"median": float(np.median(ratios)), "max": max(ratios)}
            if ratios
            else None,
            "voxel_error": self.voxel_error,
            "faults": self._counts(warning=False),
            "warnings": self._counts(warning=True),
            "findings": [
                finding._asdict() | {"segment": None if finding.segment is None else str(finding.segment)}
                for finding in self._in_order()
            ],
        }

    def to_text(self) -> str:
        figures = self.to_json()
        lines = [
            f"{each.place}: {each.message} [{'warning: ' * each.warning}{each.check}]"
            for each in self._in_order()
        ]
        lines += [f"and {count:,} more [{check}]" for (check, _), count in sorted(self.unlisted.items())]
        lines += [""] * bool(lines)
        lines.append(
            f"Checked {self.checked:,} of {counted(self.segments, 'segment')} in {self.url}: "
            f"{counted(self.levels, 'level')}, {counted(self.triangles, 'triangle')}."
        )
        if self.measured:
            lines.append(f"Measured {counted(self.measured, 'segment')} against the sources.")
        if self.voxel_error is not None:
            lines[-1] += f" Largest distance to the voxels' faces, in voxels: {self.voxel_error:.2f}."
        if ratios := figures["error_over_declared"]:
            lines.append(
                f"Real error over declared: median {ratios['median']:.2f}, largest {ratios['max']:.2f} "
                f"(both are sampled, so up to {ERROR_TOLERANCE} passes)."
            )
        if 2 * self.misplaced > self.measured:
            lines.append("Are --unit, --scale, --offset and --affine those of the build?")
        for noun, counts in (("warning", figures["warnings"]), ("fault", figures["faults"])):
            if counts:
                listed = ", ".join(f"{check} ({count:,})" for check, count in sorted(counts.items()))
                lines.append(f"{counted(counts.total(), noun)}: {listed}.")
        return "\n".join(map(printable, lines + ["No faults."] * self.ok))

    def _counts(self, warning: bool) -> Counter[str]:
        listed = Counter(finding.check for finding in self.findings if finding.warning == warning)
        return listed + Counter(
            {check: count for (check, kind), count in self.unlisted.items() if kind == warning}
        )

    def _in_order(self) -> list[Finding]:
        """The same whichever worker finished first."""

        def place(finding: Finding) -> list[int]:
            return [-1 if number is None else number for number in (finding.segment, finding.level)]

        return sorted(self.findings, key=place)
