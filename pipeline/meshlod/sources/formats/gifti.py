"""GIFTI surfaces, labels and scalars, through nibabel."""

import base64
import io
import math
import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from nibabel.gifti.parse_gifti_fast import GiftiImageParser
from nibabel.gifti.util import array_index_order_codes, gifti_encoding_codes, gifti_endian_codes
from nibabel.nifti1 import data_type_codes, intent_codes

from meshlod.errors import InputError
from meshlod.mesh import Mesh
from meshlod.parsing.text import decode_text, narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.aims.minf import in_referential
from meshlod.sources.formats.reading import NotASurface, Shape, SourceFile
from meshlod.sources.formats.steps import step_shapes
from meshlod.sources.formats.vertex_values import VertexValues
from meshlod.storage.packing import MAX_UNPACKED_BYTES

_POINTS, _TRIANGLES, _NODES = (intent_codes.code[name] for name in ("pointset", "triangle", "node index"))

SideFile = Callable[[str], bytes | None]


def read(file: SourceFile) -> list[Shape]:
    arrays = _parse(file.data, file.side_file).darrays
    points, triangles = ([a.data for a in arrays if a.intent == intent] for intent in (_POINTS, _TRIANGLES))
    if arrays and not points and not triangles:
        raise NotASurface("GIFTI labels or values, not a surface: give it as a label or scalar file")
    if not points or len(triangles) not in (1, len(points)):
        raise InputError(
            f"expected triangles for each point set, found {len(points)} point sets "
            f"and {len(triangles)} arrays of triangles"
        )
    meshes = map(Mesh, points, triangles * (len(points) // len(triangles)))
    steps = [Shape(mesh, triangles=len(mesh.faces)) if mesh.faces.size else None for mesh in meshes]
    return in_referential(step_shapes(list(enumerate(steps)), file.options), file)


def read_values(data: bytes, side_file: SideFile) -> VertexValues:
    image = _parse(data, side_file)
    if any(array.intent == _NODES for array in image.darrays):
        raise InputError("sparse GIFTI data (with node indices) is not read: save a value for every vertex")
    arrays = [a.data for a in image.darrays if a.intent not in (_POINTS, _TRIANGLES) and a.data.size]
    names = {entry.key: getattr(entry, "label", None) for entry in image.labeltable.labels}
    return VertexValues(
        {number: array.reshape(len(array), -1) for number, array in enumerate(arrays)},
        {key: name for key, name in names.items() if name},
    )


def _parse(data: bytes, side_file: SideFile) -> Any:
    skeleton, payloads = _lift_payloads(narrow(data))
    # The declaration goes, because an editor that changed the encoding has left it naming the old one.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", decode_text(skeleton))
    parser = _Parser(payloads, side_file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parser.parse(fptr=io.BytesIO(text.encode()))
    except InputError:
        raise
    except Exception as error:  # nibabel lets through whatever its damaged input happens to cause
        where = f"data array {len(parser.img.darrays)}: " if parser.img and parser.img.darrays else ""
        raise InputError(f"{where}not valid GIFTI ({type(error).__name__}: {str(error)[:120]})") from None
    if parser.img is None or any(array.data is None for array in parser.img.darrays):
        raise InputError("expected a GIFTI element whose arrays hold data, found other XML")
    return parser.img


def _lift_payloads(data: bytes) -> tuple[bytes, list[bytes]]:
    """Replace each array's text by `@` and its number: the XML parser is slow to pass over megabytes."""
    first, *rest = data.split(b"<Data>")
    sections, payloads = [first], []
    for number, section in enumerate(rest):
        payload, bracket, after = section.partition(b"<")
        payloads.append(payload)
        plain = after.startswith(b"/Data>") and b"&" not in payload
        sections.append(b"@%d" % number + bracket + after if plain else section)
    return b"<Data>".join(sections), payloads


class _Parser(GiftiImageParser):
    """Decodes the arrays itself: within their declared size, and with external data from any store."""

    def __init__(self, payloads: list[bytes], side_file: SideFile) -> None:
        super().__init__(buffer_size=1 << 20)
        self._payloads = payloads
        self._side_file = side_file
        self._pieces: list[str] | None = None
        self._unpacked = 0

    def StartElementHandler(self, name: str, attrs: dict[str, str]) -> None:
        if name == "DataArray" and not 1 <= int(attrs.get("Dimensionality", 0)) <= 6:
            raise InputError("expected a data array's Dimensionality to be from 1 to 6")
        if name == "Data":
            self._pieces = []
        elif name not in ("DataSpace", "TransformedSpace", "MatrixData"):  # unused, and often not standard
            super().StartElementHandler(name, attrs)

    def CharacterDataHandler(self, data: str) -> None:
        if self._pieces is None:
            super().CharacterDataHandler(data)
        else:
            self._pieces.append(data)

    def EndElementHandler(self, name: str) -> None:
        if name == "Data" and self._pieces is not None:
            array: Any = self.da
            text = "".join(self._pieces).encode()
            try:
                array.data = self._decode(array, self._payloads[int(text[1:])] if text[:1] == b"@" else text)
            except InputError as error:
                raise InputError(f"data array {len(self.img.darrays)}: {error}") from None
            self._pieces = None
        else:
            super().EndElementHandler(name)

    def _decode(self, array: Any, text: bytes) -> np.ndarray:
        dtype: Any = data_type_codes.dtype[array.datatype]
        dtype = dtype.newbyteorder(gifti_endian_codes.byteorder[array.endian])
        count = math.prod(array.dims)
        size = count * dtype.itemsize
        self._unpacked += size
        if dtype.kind not in "fiu" or min(array.dims) < 0 or self._unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"expected up to {MAX_UNPACKED_BYTES:,} bytes of numbers, found {array.dims} of {dtype.name}"
            )
        encoding = gifti_encoding_codes.label[array.encoding]
        if encoding == "ASCII":
            tokens = Tokens(text)
            if len(tokens) != count:
                raise InputError(f"expected {count:,} values, found {len(tokens):,}")
            values = (tokens.floats if dtype.kind == "f" else tokens.integers)(count, "the data")
        else:
            raw = self._external(array, size) if encoding == "External" else base64.b64decode(text)
            if encoding == "B64GZ":
                stream = zlib.decompressobj(wbits=47)
                raw = stream.decompress(raw, size + 1)
                if len(raw) == size and not stream.eof:
                    raise InputError("the compressed data breaks off before its checksum")
            if len(raw) != size:
                found = "more" if len(raw) > size else f"{len(raw):,}"
                raise InputError(f"expected {size:,} bytes of data, found {found}")
            values = np.frombuffer(raw, dtype).astype(dtype.newbyteorder("="))
        order: Any = array_index_order_codes.npcode[array.ind_ord]
        return values.reshape(array.dims, order=order)

    def _external(self, array: Any, size: int) -> bytes:
        name = array.ext_fname
        data = None if re.search(r"[/\\]", name) or not name.strip(".") else self._side_file(name)
        if data is None:
            raise InputError(f"its data is in {quoted(name)}, which is not a file beside it")
        return data[array.ext_offset : array.ext_offset + size]
