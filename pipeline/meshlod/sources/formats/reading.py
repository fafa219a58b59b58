"""What a format's reader is given, and what it gives back.

A reader is `read(file: SourceFile) -> list[Shape]` in the module that `catalog.py` names. Its InputErrors
leave out the main file's name, and its meshes need no `check()`: the caller sees to both. The module may
also have `count_triangles(head: bytes) -> int | None`, which answers from the file's first bytes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.sources.options import ReadOptions


class NotASurface(InputError):
    """A sound file of another kind, found in a folder: it counts as skipped. Given by name, it fails."""


@dataclass(frozen=True, slots=True)
class SourceFile:
    name: str
    """Without its folder and without `.gz`."""
    data: bytes
    """Unpacked, not empty, otherwise as stored."""
    options: ReadOptions = field(default_factory=ReadOptions)
    side_file: Callable[[str], bytes | None] = lambda name: None
    """The unpacked bytes of a file beside this one (with or without `.gz`); None if there is none."""
    companions: tuple[str, ...] = ()
    """The stored names of the side files that were found for it."""


@dataclass(frozen=True, slots=True)
class Shape:
    """One object of a file, which becomes one segment. Its mesh is in the file's own unit."""

    geometry: Mesh | Callable[[], Mesh]
    """A function where making the mesh costs more than reading the file."""
    name: str | None = None
    """Unique within the file; None if the object is the whole file. The segment's label is
    `<file stem>/<name>`, and its id is derived from that."""
    id: int | None = None
    """Where the data fixes the id, as a label value does."""
    label: str | None = None
    """What to show in the viewer instead of the label that the name gives."""
    triangles: int | None = None
    """An estimate that saves calling `geometry` while planning."""
    numbers: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    strings: Mapping[str, str] = field(default_factory=dict)
    """This and the next four become the fields of `Surface` that have the same names."""
    tags: tuple[str, ...] = ()
    tiled: bool = False
    space: str | None = None
    axes: str | None = None
    unit: str | None = None
    """Where the file states its unit, which then replaces the format's default."""

    def mesh(self) -> Mesh:
        return self.geometry if isinstance(self.geometry, Mesh) else self.geometry()

    def noting(self, *notes: str) -> "Shape":
        return replace(self, notes=(*self.notes, *notes)) if notes else self
