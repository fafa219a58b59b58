"""What a run of the checks found."""

import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from meshlod.verify.findings import Finding
from meshlod.verify.segment import SegmentResult
from meshlod.verify.surfaces import ERROR_TOLERANCE
from meshlod_tasks.terminal.text import counted, printable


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
    error_ratios: list[float] = field(default_factory=list)
    voxel_error: float | None = None
    """The largest distance between level 0 and the faces of a volume's voxels, in voxels."""

    def __repr__(self) -> str:
        counts = counted(len(self.faults), "fault"), counted(len(self.warnings), "warning")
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

    def add(self, result: SegmentResult, voxel_error: float | None = None) -> None:
        self.checked += 1
        self.measured += bool(result.error_ratios) or voxel_error is not None
        self.misplaced += result.misplaced
        if voxel_error is not None:
            self.voxel_error = max(self.voxel_error or 0.0, voxel_error)
        self.levels += result.levels
        self.triangles += result.triangles
        self.findings += result.findings
        self.error_ratios += result.error_ratios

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
            "error_over_declared": {"median": statistics.median(ratios), "max": max(ratios)}
            if ratios
            else None,
            "voxel_error": self.voxel_error,
            "faults": Counter(finding.check for finding in self.findings if not finding.warning),
            "warnings": Counter(finding.check for finding in self.findings if finding.warning),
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

    def _in_order(self) -> list[Finding]:
        """The same whichever worker finished first."""

        def place(finding: Finding) -> list[int]:
            return [-1 if number is None else number for number in (finding.segment, finding.level)]

        return sorted(self.findings, key=place)
