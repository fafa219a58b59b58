"""The one table of source formats. A format's module is imported only when one of its files is read."""

import importlib
import re
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    module: str
    """Below `meshlod.sources.formats`; see `reading.py` for what it holds."""
    extensions: tuple[str, ...]
    """Lower case, without `.gz`. The longest that fits a name wins."""
    unit: str = "nm"
    magic: bytes | None = None
    """A pattern for the start of the file (unpacked, UTF-16 narrowed). It claims files of no known
    extension, and decides between formats that share one; there the row without a pattern is the default."""
    several: bool = False
    """Whether a file may hold several objects, so that it must be read to list its segments."""
    side_files: tuple[str, ...] = ()
    """Names beside the file, from `{name}` (without `.gz`) and `{stem}` (without the extension too)."""
    in_folder: bool = False
    """Whether this is one segment of a precomputed folder. Its module has `read_stored(source) -> Mesh`."""
    bytes_per_triangle: float = 19
    """Unpacked; for estimates of work."""

    def load(self) -> ModuleType:
        return importlib.import_module(f"meshlod.sources.formats.{self.module}")

    def claims(self, head: bytes) -> bool:
        return self.magic is not None and re.match(self.magic, head) is not None


# Text: an object's capital letter and two numbers. Binary: its small letter, floats, and a plausible count.
_MNI = (
    rb"(?:\s|#[^\n]*\n)*+[PLMQT](?:\s+[-+.\d][-+.\deE]*){2}\s"
    rb"|(?s:p.{20}|l.{4})(?s:[\x00\x01\xff]...|...[\x00\x01\xff])"
)
# Curvature files open like old quad surfaces, but go on with one value a vertex.
_FREESURFER = rb"(?s)\xff\xff(?:[\xfe\xfd]|\xff(?!\x00.{7}\x00\x00\x00\x01))"

FORMATS = {
    row.name: row
    for row in (
        Format("ply", "general.ply", (".ply",)),
        Format("obj", "general.wavefront", (".obj",), bytes_per_triangle=38),
        Format("stl", "general.stl", (".stl",), bytes_per_triangle=50),
        Format("off", "general.off", (".off",), bytes_per_triangle=38),
        Format("glb", "general.glb", (".glb",)),
        Format("vtk", "general.vtk", (".vtk",), bytes_per_triangle=30),
        Format("ngmesh", "precomputed.fragment", (".ngmesh", ".drc"), bytes_per_triangle=18),
        Format("legacy", "precomputed.legacy", (), in_folder=True, bytes_per_triangle=18),
        Format("multilod", "precomputed.multilod", (), in_folder=True, bytes_per_triangle=1.5),
        Format("aims-mesh", "aims.mesh", (".mesh",), "mm", several=True, side_files=("{name}.minf",)),
        Format(
            "aims-bck",
            "aims.bck",
            (".bck",),
            "mm",
            several=True,
            side_files=("{name}.minf",),
            bytes_per_triangle=1,
        ),
        Format(
            "aims-bundles",
            "aims.bundles",
            (".bundles",),
            "mm",
            several=True,
            side_files=("{stem}.bundlesdata", "{name}.minf"),
            bytes_per_triangle=1,
        ),
        Format("loni-tm", "loni.tm", (".tm",), "um", bytes_per_triangle=35),
        Format("loni-ucf", "loni.ucf", (".ucf",), "um", bytes_per_triangle=10),
        Format("mni", "mni", (".obj",), "mm", magic=_MNI, several=True, bytes_per_triangle=50),
        Format("gifti", "gifti", (".gii",), "mm", several=True, side_files=("{name}.minf", "{stem}.dat")),
        Format("freesurfer", "freesurfer", (), "mm", magic=_FREESURFER),
    )
}

SIDE_EXTENSIONS: dict[str, str] = {
    ".mtl": "Wavefront materials, which hold no surface",
    ".minf": "an AIMS side file: give the file that it describes",
    ".bundlesdata": "the curves of a .bundles file: give that file",
    ".tex": "an AIMS texture: give it with --labels or --scalars, and its surface as the source",
    ".annot": "FreeSurfer labels: give it with --labels, and its surface as the source",
    **dict.fromkeys(
        (".label.gii", ".annot.gii", ".shape.gii", ".func.gii", ".time.gii"),
        "GIFTI per-vertex data: give it with --labels or --scalars, and its surface as the source",
    ),
}
"""Files that only accompany a surface, with what they are. Skipped in a folder, refused by name."""

REFUSED_EXTENSIONS: dict[str, str] = {
    ".ima": "an AIMS volume, not a surface: mesh it first",
    ".arg": "an AIMS graph, whose format is not published: give the .mesh or .bck files of its .data folder",
    ".hie": "an AIMS hierarchy of names, which holds no surface",
    ".gltf": "glTF text, which is not read: save it as binary .glb",
    ".vtp": "VTK XML, which is not read: save it as legacy .vtk or as .ply",
}
"""Skipped in a folder, refused by name."""

REFUSED_MAGIC: dict[str, tuple[bytes, str]] = {
    ".obj": (rb"X\s+\d+\s+\d+\s+\d+\s|x[\x00-\x02]\x00\x00[\x00-\x02]", "an MNI image, not a surface"),
}
"""The same, for files that share an extension with a format and are told by their first bytes."""
