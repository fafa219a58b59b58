"""The one table of source formats. A format's module is imported only when one of its files is read."""

import importlib
import importlib.util
import re
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    title: str
    """What messages call it."""
    module: str
    """Below `meshlod.sources.formats`; see `reading.py` for what it holds."""
    extensions: tuple[str, ...]
    """Lower case, without a suffix of compression. The longest that fits a name wins."""
    unit: str = "nm"
    magic: bytes | None = None
    """A pattern for the start of the file (unpacked, UTF-16 narrowed), which tells the format by content."""
    shares_extension: bool = False
    """Whether other kinds of file have its extensions too, so that only `magic` can tell."""
    several: bool = False
    """Whether a file may hold several segments, so that it must be read to list them."""
    objects: bool = False
    """Whether a file may hold named objects, which become segments only on request."""
    numbered: bool = False
    """Whether label values within a file may become ids."""
    secondary: bool = False
    """Whether, in a folder, a file gives way to another that has the same id."""
    side_files: tuple[str, ...] = ()
    """Names beside the file, from `{name}` (without `.gz`) and `{stem}` (without the extension too)."""
    names_files: bool = False
    """Whether a file names further side files. Its module then has `named_files(name, data)`."""
    in_folder: bool = False
    """Whether this is one segment of a precomputed folder. Its module has `read_stored(source) -> Mesh`."""
    needs: tuple[str, ...] = ()
    """Modules of the extra `formats`, without which it cannot be read."""
    bytes_per_triangle: float = 19
    """Unpacked; for estimates of work."""

    def load(self) -> ModuleType:
        return importlib.import_module(f"meshlod.sources.formats.{self.module}")

    def claims(self, head: bytes) -> bool:
        return self.magic is not None and re.match(self.magic, head) is not None

    def unreadable(self) -> str | None:
        """Why this installation cannot read the format, if so."""
        if all(map(importlib.util.find_spec, self.needs)):
            return None
        return f"reading {self.title} needs an extra: pip install 'meshlod[formats]'"


_REMARKS = rb"(?:\s|#[^\n]*\n)*+"
_XML = rb"(?s)\s*(?:<[?!].*?)?<"
# Text: an object's capital letter and two numbers. Binary: its small letter, floats, and a plausible count.
_MNI = (
    _REMARKS + rb"[PLMQT](?:\s+[-+.\d][-+.\deE]*){2}\s"
    rb"|(?s:p.{20}|l.{4})(?s:[\x00\x01\xff]...|...[\x00\x01\xff])"
)
# Curvature files open like old quad surfaces, but go on with one value a vertex.
_FREESURFER = rb"(?s)\xff\xff(?:[\xfe\xfd]|\xff(?!\x00.{7}\x00\x00\x00\x01))"
_WAVEFRONT = rb"(?:\s|(?:#|mtllib|usemtl|[ogs]\s)[^\n]*\n)*+v(?:[ \t]+[-+.\d]\S*){3}"
_GLTF = rb'(?s)\s*\{.*"(?:accessors|bufferViews|asset)"\s*:'
_MINF = ("{name}.minf",)

# fmt: off
_ROWS = (
    Format("ply", "PLY", "general.ply", (".ply",), magic=rb"(?i)\s*ply\s+(?:format|comment)\s"),
    Format("obj", "Wavefront OBJ", "general.wavefront", (".obj",), magic=_WAVEFRONT, objects=True,
           bytes_per_triangle=38),
    Format("stl", "STL", "general.stl", (".stl",), magic=rb"(?i)\s*solid[^\r\n]*\s+facet\s",
           bytes_per_triangle=50),
    Format("off", "OFF", "general.off", (".off",), magic=_REMARKS + rb"(?:ST)?[CN]{0,2}OFF\s*\d",
           bytes_per_triangle=38),
    Format("glb", "binary glTF", "general.gltf", (".glb",), magic=rb"glTF", objects=True),
    Format("vtk", "legacy VTK", "general.vtk", (".vtk",), magic=rb"(?i)\s*#\s*vtk DataFile",
           bytes_per_triangle=30),
    Format("ngmesh", "a Neuroglancer fragment", "precomputed.fragment", (".ngmesh", ".drc"), magic=rb"DRACO",
           bytes_per_triangle=18),
    Format("legacy", "legacy meshes", "precomputed.legacy", (), in_folder=True, bytes_per_triangle=18),
    Format("multilod", "multi-resolution meshes", "precomputed.multilod", (), in_folder=True,
           bytes_per_triangle=1.5),
    Format("aims-mesh", "an AIMS mesh", "aims.mesh", (".mesh",), "mm", several=True, side_files=_MINF,
           magic=rb"binar(?:DCBA|ABCD).{4}VOID(?:[\2-\4]\0\0\0|\0\0\0[\2-\4])|ascii\s+VOID\s+[234]\s"),
    Format("aims-bck", "an AIMS bucket", "aims.bck", (".bck",), "mm", several=True, numbered=True,
           side_files=_MINF, bytes_per_triangle=1),
    Format("aims-bundles", "AIMS bundles", "aims.bundles", (".bundles",), "mm", several=True,
           side_files=("{stem}.bundlesdata", *_MINF), bytes_per_triangle=1),
    Format("aims-graph", "a BrainVISA graph", "aims.graph", (".arg",), "mm", several=True, side_files=_MINF,
           names_files=True, bytes_per_triangle=50),
    Format("loni-tm", "LONI triangles", "loni.tm", (".tm",), "um", bytes_per_triangle=35),
    Format("loni-ucf", "LONI contours", "loni.ucf", (".ucf",), "um", bytes_per_triangle=10),
    Format("mni", "an MNI object", "mni", (".obj",), "mm", magic=_MNI, shares_extension=True, several=True,
           bytes_per_triangle=50),
    Format("gifti", "GIFTI", "gifti", (".gii",), "mm", magic=_XML + rb"GIFTI\b", several=True,
           side_files=(*_MINF, "{stem}.dat")),
    Format("freesurfer", "a FreeSurfer surface", "freesurfer", (), "mm", magic=_FREESURFER),
    Format("vtp", "VTK XML", "general.vtk_xml", (".vtp", ".vtu"), magic=_XML + rb"VTKFile\b", secondary=True),
    Format("gltf", "glTF", "general.gltf", (".gltf",), magic=_GLTF, objects=True, secondary=True,
           names_files=True, bytes_per_triangle=25),
    Format("3mf", "3MF", "general.scenes", (".3mf",), magic=rb"(?s)PK\x03\x04.*3D/", objects=True,
           secondary=True, needs=("lxml", "networkx"), bytes_per_triangle=12),
    Format("collada", "COLLADA", "general.scenes", (".dae", ".zae"), magic=_XML + rb"COLLADA\b", objects=True,
           secondary=True, needs=("collada", "PIL"), bytes_per_triangle=50),
    Format("mz3", "MZ3", "mz3", (".mz3",), "mm", magic=rb"MZ[\x00-\x7f]\x00(?s:.{8})\0\0\0\0", several=True,
           numbered=True, secondary=True, bytes_per_triangle=10),
    Format("amira", "an Amira surface", "amira", (".surf",), magic=rb"\s*#\s*HyperSurface",
           shares_extension=True, several=True, secondary=True, bytes_per_triangle=35),
    Format("freesurfer-text", "a FreeSurfer surface as text", "freesurfer_text", (".asc",), "mm",
           magic=rb"(?i)\s*#!(?!ascii version of patch)[^\r\n]*+\s+\d+[ \t]+\d+[ \t]*[\r\n]",
           shares_extension=True, secondary=True, bytes_per_triangle=38),
    Format("tracts", "tracts", "tracts", (".trk", ".tck"), "mm", magic=rb"TRACK\0|mrtrix tracks\s",
           secondary=True, bytes_per_triangle=1),
    Format("swc", "an SWC skeleton", "swc", (".swc", ".eswc"), "um", secondary=True, bytes_per_triangle=2.5),
)
# fmt: on
FORMATS = {row.name: row for row in _ROWS}


def format_of_content(head: bytes) -> Format | None:
    """The format that a file's first bytes declare. MNI comes last, as its pattern is the loosest."""
    rows = sorted(_ROWS, key=lambda row: row.name == "mni")
    return next((row for row in rows if row.claims(head)), None)


SIDE_EXTENSIONS: dict[str, str] = {
    ".mtl": "Wavefront materials, which hold no surface",
    ".spatial": "igneous's index of where segments lie, which holds no surface",
    ".minf": "an AIMS side file: give the file that it describes",
    ".bundlesdata": "the curves of a .bundles file: give that file",
    ".tex": "an AIMS texture: give it with --labels or --scalars, and its surface as the source",
    ".annot": "FreeSurfer labels: give it with --labels, and its surface as the source",
    ".hie": "a BrainVISA hierarchy: give it with --hierarchy, and a graph as the source",
    **dict.fromkeys(
        (".label.gii", ".annot.gii", ".shape.gii", ".func.gii", ".time.gii"),
        "GIFTI per-vertex data: give it with --labels or --scalars, and its surface as the source",
    ),
}
"""Files that only accompany a surface, with what they are. Skipped in a folder, refused by name."""

REFUSED_MAGIC: dict[str, tuple[bytes, str]] = {
    ".obj": (rb"X\s+\d+\s+\d+\s+\d+\s|x[\x00-\x02]\x00\x00[\x00-\x02]", "an MNI image, not a surface"),
}
"""Files that share an extension with a format but hold no surface, with their first bytes."""

UNREAD_MESH_EXTENSION = re.compile(
    r"\.(3ds|3dxml|abc|amf|blend|byu|ctm|dfs|dxf|fbx|gts|ifc|ige?s|iv|msh|nv|ply2|pvt[pu]|srf|ste?p|tri|trx"
    r"|u3d|usd[acz]?|vrml|vtkhdf|vtm|wrl|x3d)"
)
"""Mesh formats that are not read. In a folder they are skipped with a warning."""
