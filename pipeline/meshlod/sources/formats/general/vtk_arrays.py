"""The arrays of a VTK XML file, in each way that they can be stored."""

import binascii
import lzma
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable
from xml.etree.ElementTree import Element

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.parsing.xml import parse_xml
from meshlod.storage import packing

_KINDS = {
    "Float32": "f4",
    "Float64": "f8",
    **{f"{word}{8 * size}": f"{word[0].lower()}{size}" for word in ("Int", "UInt") for size in (1, 2, 4, 8)},
    "String": "u1",
}
_APPENDED = re.compile(rb"<AppendedData\b[^<>]*>\s*_")


def _lz4(block: bytes, size: int) -> bytes:
    import lz4.block

    if size > 256 * len(block):  # LZ4 allocates first, and cannot pack tighter than this.
        raise ValueError("the block is too short")
    try:
        return lz4.block.decompress(block, uncompressed_size=size)
    except lz4.block.LZ4BlockError as error:
        raise ValueError(str(error)) from None


_COMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size + 1),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor(memlimit=1 << 28).decompress(
        block, size + 1
    ),
    "vtkLZ4DataCompressor": _lz4,
}


def whole_number(element: Element, key: str, default: str = "") -> int:
    text = element.get(key, default).strip()
    if not re.fullmatch("[0-9]{1,18}", text):
        raise InputError(f"expected a whole number for {key} of <{element.tag}>, found {quoted(text)}")
    return int(text)


class VtkFile:
    def __init__(self, data: bytes) -> None:
        data = narrow(data)
        # Raw appended data is no XML, so the parser is given only what comes before it.
        appended = _APPENDED.search(data)
        self._appended = memoryview(data)[appended.end() if appended else len(data) :]
        self.root = parse_xml(data[: appended.end()] + b"</AppendedData></VTKFile>" if appended else data)
        if self.root.tag != "VTKFile":
            raise InputError(f"expected <VTKFile>, found {quoted(self.root.tag)}")
        self._is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size_kind = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self._offsets = sorted(whole_number(array, "offset") for array in self.root.iterfind(".//*[@offset]"))
        self._unpacked = 0

    def array(self, element: Element | None, count: int | None, what: str) -> np.ndarray:
        """The values of an array element, which must be `count` where that is given."""
        if element is None:
            raise InputError(f"it has no array for {what}")
        try:
            values = self._values(element, count)
            if count is not None and len(values) != count:
                cut = "truncated: " if len(values) < count else ""
                raise InputError(f"{cut}expected {count:,} values, found {len(values):,}")
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        return values

    def _values(self, element: Element, count: int | None) -> np.ndarray:
        kind, form = _KINDS.get(element.get("type", "")), element.get("format", "")
        if kind is None:
            raise InputError(f"expected a number type, found {quoted(element.get('type', ''))}")
        text = " ".join(filter(None, [element.text, *(child.tail for child in element)])).encode()
        if form == "ascii":
            tokens = Tokens(text)
            return (tokens.floats if kind[0] == "f" else tokens.integers)(len(tokens), "a value")
        if form == "appended":
            start = whole_number(element, "offset")
            following = self._offsets[bisect_right(self._offsets, start) :][:1]
            text = bytes(self._appended[start : following[0] if following else None])
        elif form != "binary":
            raise InputError(f"expected the format ascii, binary or appended, found {quoted(form)}")
        stored = text if form == "appended" and self._is_raw else _from_base64(text.partition(b"<")[0])
        width = int(kind[1])
        raw = self._unpack(Binary(stored, self._order), 1 << 16 if count is None else count * width)
        return np.frombuffer(raw, self._order + kind, len(raw) // width).astype(kind)

    def _unpack(self, cursor: Binary, most: int) -> bytes:
        """Data opens with its size, or with the sizes of its compressed blocks."""
        if not (compressor := self.root.get("compressor")):
            start = cursor.skip(cursor.integer(self._size_kind, "the data's size"), "the data")
            return cursor.data[start : cursor.position]
        if compressor not in _COMPRESSORS:
            raise InputError(f"the compressor {quoted(compressor)} is not known")
        count, full, last = cursor.array(self._size_kind, 3, "the sizes of the blocks").tolist()
        lengths = cursor.array(self._size_kind, count, "the sizes of the blocks").tolist()
        sizes = [full] * (count - 1) + [last or full] * (count > 0)
        self._unpacked += sum(sizes)
        if sum(sizes) > most:
            raise InputError(f"expected {most:,} bytes, found blocks of {sum(sizes):,}")
        if self._unpacked > packing.MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {packing.MAX_UNPACKED_BYTES:,} bytes")
        blocks = []
        for length, size in zip(lengths, sizes, strict=True):
            block = cursor.data[cursor.skip(length, "a block") : cursor.position]
            try:
                blocks.append(_COMPRESSORS[compressor](block, size))
            except (zlib.error, lzma.LZMAError, ValueError, OverflowError) as error:
                raise InputError(f"damaged compressed data: {error}") from None
            if len(blocks[-1]) != size:
                raise InputError(f"damaged compressed data: a block does not hold its {size:,} bytes")
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """The sizes and the data may be encoded apart, which leaves padding in the middle."""
    try:
        return b"".join(binascii.a2b_base64(run + b"==") for run in text.split(b"=") if run.strip())
    except binascii.Error:
        raise InputError("truncated or damaged base64 data") from None
