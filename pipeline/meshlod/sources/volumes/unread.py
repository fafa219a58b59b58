"""Volume formats that are not read, each with a way to convert it."""

import re
from typing import NamedTuple


class Unread(NamedTuple):
    name: str
    """A pattern for the end of a path."""
    magic: bytes | None
    """A pattern for the start of the file."""
    reason: str


PAINTERA = (
    "it holds Paintera's label multisets, which are not read: export them as plain labels, "
    "with `paintera-convert to-scalar` or Paintera's Export dialog"
)
CELLPOSE = (
    "it is cellpose's pickled result, which is not read, since unpickling can run any code: have cellpose "
    "write a TIFF (--save_tif), or save numpy.load(FILE, allow_pickle=True).item()['masks'].T as .npy"
)
_FORMATS = (
    Unread(
        r"\.(am|labels|amiramesh)",
        rb"#\s*(AmiraMesh|Avizo)",
        "Amira's label fields and other AmiraMesh files are not read: export the labels from Amira or Fiji "
        "as a 3D TIFF, MRC or NIfTI file",
    ),
    Unread(
        r"\.(mod|imod)",
        rb"IMODV1",
        "IMOD models are not read: convert the meshes with `imod2obj`, or paint the contours into an MRC "
        "volume with `imodmop`",
    ),
    Unread(
        r"\.(dcm|dicom)",
        rb"(?s).{128}DICM",
        "DICOM is not read: convert a DICOM SEG to NRRD with dcmqi's `segimage2itkimage` or with 3D Slicer",
    ),
    Unread(
        r"\.wkw",
        rb"WKW\x01",
        "webknossos's WKW is not read: convert the dataset to Zarr, with `webknossos copy-dataset "
        "--data-format zarr3`, or export it as TIFF",
    ),
    Unread(
        r"\.gipl(\.gz)?",
        rb"(?s).{252}(\xef\xff\xe9\xb0|\x2a\xe3\x89\xb8)",
        "GIPL is not read: save it as NIfTI or NRRD with ITK-SNAP, or with `c3d in.gipl -o out.nii.gz`",
    ),
)


def unread_volume(name: str, head: bytes = b"") -> str | None:
    """Why a file is not read, if its name or its first bytes show one of these formats."""
    for row in _FORMATS:
        if re.search(f"(?i){row.name}$", name) or (row.magic and re.match(row.magic, head)):
            return row.reason
    return None
