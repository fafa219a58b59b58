"""Names and figures as they are shown to people."""

import os

from meshlod.units import NANOMETRES, OFFERED

WARNING = "Warning: "
"""The start of those notes that point to a likely mistake."""


def printable(text: str) -> str:
    """Escape control characters, so that a file's name cannot drive the terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def byte_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def length(nanometres: float) -> str:
    for unit in reversed(OFFERED):
        if abs(nanometres) >= (size := NANOMETRES[unit]):
            return f"{nanometres / size:.4g} {unit}"
    return f"{nanometres:.4g} nm"


def duration(seconds: float) -> str:
    if seconds < 0.95:
        return f"{1000 * seconds:.0f} ms"
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shown(path: str) -> str:
    """A path counted from the working directory, if it lies within that."""
    inside = os.getcwd().rstrip("/") + "/"
    return path.removeprefix(inside) if inside != "/" else path
