"""The XML of a GIFTI file as nibabel's objects, with every array's size checked."""

import base64
import io
import math
import re
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from nibabel.gifti.parse_gifti_fast import GiftiImageParser
from nibabel.gifti.util import array_index_order_codes, gifti_encoding_codes, gifti_endian_codes
from nibabel.nifti1 import data_type_codes

from meshlod.errors import InputError
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.parsing.xml import as_utf8
from meshlod.storage.packing import MAX_UNPACKED_BYTES

SideFile = Callable[[str], bytes | None]

_TRANSFORM_PARTS = ("DataSpace", "TransformedSpace", "MatrixData")


class Gifti(NamedTuple):
    image: Any
    """nibabel's GiftiImage."""
    transforms: dict[int, list[dict[str, str]]]
    """By the number of the array, each transform's DataSpace, TransformedSpace and MatrixData, as text."""


def parse(data: bytes, side_file: SideFile) -> Gifti:
    skeleton, payloads = _lift_payloads(narrow(data))
    text = as_utf8(skeleton)
    parser = _Parser(payloads, side_file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parser.parse(fptr=io.BytesIO(text))
    except InputError:
        raise
    except Exception as error:  # nibabel lets through whatever its damaged input happens to cause
        where = f"data array {len(parser.img.darrays)}: " if parser.img and parser.img.darrays else ""
        raise InputError(f"{where}not valid GIFTI ({type(error).__name__}: {str(error)[:120]})") from None
    if parser.img is None or any(array.data is None for array in parser.img.darrays):
        raise InputError("expected a GIFTI element whose arrays hold data, found other XML")
    return Gifti(parser.img, parser.transforms)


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
        self.transforms: dict[int, list[dict[str, str]]] = {}

    def StartElementHandler(self, name: str, attrs: dict[str, str]) -> None:
        if name == "DataArray" and not 1 <= int(attrs.get("Dimensionality", 0)) <= 6:
            raise InputError("expected a data array's Dimensionality to be from 1 to 6")
        # nibabel keeps one transform an array, and refuses the names of spaces that many tools write.
        if name == "CoordinateSystemTransformMatrix":
            self.transforms.setdefault(len(self.img.darrays) - 1, []).append({})
        if name == "Data" or name in _TRANSFORM_PARTS:
            self._pieces = []
        else:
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
        elif name in _TRANSFORM_PARTS:
            for transform in self.transforms.get(len(self.img.darrays) - 1, [])[-1:]:
                transform[name] = "".join(self._pieces or ()).strip()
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
            # nibabel writes a row on each line, whatever order it declares.
            rows = np.diff(tokens.line_starts)
            if len(array.dims) == 2 and len(rows) == array.dims[0] and (rows == array.dims[1]).all():
                return values.reshape(array.dims)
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
