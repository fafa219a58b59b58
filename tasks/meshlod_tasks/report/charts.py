"""The report page's charts, as inline SVG."""

import math
from collections.abc import Callable
from html import escape

from meshlod_tasks.report.model import LevelReport
from meshlod_tasks.terminal.text import byte_size, duration, length

_WIDTH = 700


def stage_chart(seconds: dict[str, float]) -> str:
    total, longest, row = sum(seconds.values()), max(seconds.values()), 24
    marks = []
    for index, (stage, spent) in enumerate(seconds.items()):
        y, width = index * row, 480 * spent / longest
        marks += [
            _text(72, y + 16, stage, "end"),
            f'<rect class="mark" x="80" y="{y + 4}" width="{width:.1f}" height="16" rx="2"/>',
            _text(86 + width, y + 16, f"{duration(spent)}, {spent / total:.0%}", "start"),
        ]
    return _svg("Time by stage", row * len(seconds), marks)


def level_chart(levels: list[LevelReport]) -> str:
    """Bytes against mean error, both on log scales."""
    left, right, top, bottom = 70, _WIDTH - 40, 16, 250
    x, x_ticks = _log_axis([level.mean_error_nm for level in levels], left, right)
    y, y_ticks = _log_axis([level.bytes for level in levels], bottom, top)
    marks = [_text((left + right) / 2, bottom + 38, "mean error of the level", "middle")]
    for tick in x_ticks:
        marks += [_line(x(tick), top, x(tick), bottom), _text(x(tick), bottom + 18, length(tick), "middle")]
    for tick in y_ticks:
        marks += [_line(left, y(tick), right, y(tick)), _text(left - 8, y(tick) + 4, byte_size(tick), "end")]
    points = [(x(level.mean_error_nm), y(level.bytes)) for level in levels]
    marks.append(f'<polyline class="trend" points="{" ".join(f"{a:.1f},{b:.1f}" for a, b in points)}"/>')
    for level, (a, b) in zip(levels, points, strict=True):
        marks += [f'<circle class="mark" cx="{a:.1f}" cy="{b:.1f}" r="4"/>']
        marks += [_text(a + 7, b - 6, str(level.level), "start")]
    return _svg("Size against error by level", bottom + 44, marks)


def _log_axis(values: list[float], start: float, end: float) -> tuple[Callable[[float], float], list[float]]:
    def power(value: float) -> float:
        return math.log10(max(value, 1e-30))

    low, high = math.floor(power(min(values))), math.floor(power(max(values))) + 1
    ticks = [10.0**exponent for exponent in range(low, high + 1, -(-(high - low) // 8))]
    return lambda value: start + (end - start) * (power(value) - low) / (high - low), ticks


def _line(x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<line class="grid" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(title: str, height: int, marks: list[str]) -> str:
    return f'<svg role="img" aria-label="{title}" viewBox="0 0 {_WIDTH} {height}">{"".join(marks)}</svg>'
