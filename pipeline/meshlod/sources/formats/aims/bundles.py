"""AIMS .bundles: a header that names runs of the curves in the .bundlesdata file beside it."""

import struct
from dataclasses import replace

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.minf import Attributes
from meshlod.parsing.text import plain_text, quoted, readable_head
from meshlod.parsing.tokens import Tokens
from meshlod.sources.formats.aims.header import BYTE_ORDERS
from meshlod.sources.formats.aims.minf import in_referential
from meshlod.sources.formats.names import stem
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import step_shapes, tube_shapes
from meshlod.sources.surfacing.curves import Curves, check_finite


def read(file: SourceFile) -> list[Shape]:
    header = Attributes(file.data)
    bundles = parse(file, header)
    shapes = tube_shapes(list(bundles.values()), file.options)
    named = [
        shape and replace(shape, name=name, label=f"{stem(file.name)}/{name}" if name else None)
        for name, shape in zip(bundles, shapes, strict=True)
    ]
    return in_referential(step_shapes(list(enumerate(named)), file.options, "bundle"), file, header)


def parse(file: SourceFile, header: Attributes) -> dict[str, Curves]:
    """The curves by bundle name, which is empty if the header names none."""
    for key, value in (("format", "bundles_1.0"), ("space_dimension", 3)):
        if header.get(key, type(value), value) != value:
            raise header.error(key, repr(value))
    count = header.get("curves_count", int, header.get("fibers_count", int))
    if count is None or not 0 <= count < 2**32:
        raise header.error("curves_count", "the number of curves")
    data_name = f"{stem(file.name)}.bundlesdata"
    declared = header.get("data_file_name", str, data_name)
    if declared.replace("*", stem(file.name)).lower() != data_name.lower():
        raise header.error("data_file_name", f"'*.bundlesdata', found {quoted(declared)}")
    order = header.get("byte_order", str)
    if order not in (None, *BYTE_ORDERS):
        raise header.error("byte_order", f"'DCBA' or 'ABCD', found {quoted(order)}")
    runs = _runs(header, count)

    data = file.side_file(data_name)
    if data is None:
        raise InputError(f"its curves are in {data_name}, which is not beside it")
    binary = header.get("binary", int, b"\0" in readable_head(data[:256], 256))
    try:
        points, sizes = _binary(data, count, BYTE_ORDERS.get(order, "<>")) if binary else _text(data, count)
        check_finite(points)
    except InputError as error:
        raise InputError(f"{data_name}: {error}") from None

    starts = np.r_[0, np.cumsum(sizes)]
    groups: dict[str, list[Curves]] = {}
    for name, first, stop in runs:
        groups.setdefault(name, []).append(Curves.of(points[starts[first] : starts[stop]], sizes[first:stop]))
    return {name: Curves.concatenate(group) for name, group in groups.items()}


def _runs(header: Attributes, count: int) -> list[tuple[str, int, int]]:
    flat = header.get("bundles", (list, tuple)) or ["", 0]
    names, firsts = flat[::2], [*flat[1::2], count]
    typed = all(isinstance(name, str | int) for name in names) and all(type(n) is int for n in firsts)
    if len(flat) % 2 or not typed or firsts != sorted(firsts) or firsts[0] != 0:
        raise header.error("bundles", f"names, each followed by its first curve, from 0 up to {count}")
    return list(zip(map(str, names), firsts, firsts[1:], strict=False))


def _binary(data: bytes, count: int, orders: str) -> tuple[np.ndarray, np.ndarray]:
    """No key gives the width of a coordinate, so see which fills the file."""
    failures = []
    for order in orders:
        for width in (4, 8):
            sizes, end = _walk(data, count, order, 3 * width)
            if len(sizes) == count and end == len(data):
                lengths = np.array(sizes, np.int64)
                words = 1 + lengths * (3 * width // 4)
                values = np.delete(np.frombuffer(data, np.uint32), np.cumsum(words) - words)
                return values.view(f"{order}f{width}").reshape(-1, 3), lengths
            failures.append((len(sizes), end, width))
    found, end, width = max(failures, key=lambda failure: failure[0])
    if found == count:
        raise InputError(f"byte {end:,}: expected the end after {count:,} curves, found more bytes")
    raise InputError(
        f"byte {end:,}: truncated: expected {count:,} curves, found {found:,} (of float{8 * width} points)"
    )


def _walk(data: bytes, count: int, order: str, point_bytes: int) -> tuple[list[int], int]:
    """The sizes of the first curves that fit, and where they end."""
    unpack = struct.Struct(f"{order}I").unpack_from
    sizes: list[int] = []
    position, length = 0, len(data)
    for _ in range(count):
        if position + 4 > length:
            break
        (size,) = unpack(data, position)
        end = position + 4 + size * point_bytes
        if end > length:
            break
        sizes.append(size)
        position = end
    return sizes, position


def _text(data: bytes, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A curve a line: `x y z, x y z` in the specification, `2 x y z; x y z;` as AIMS writes it."""
    text = plain_text(data)
    tokens = Tokens(text, separators=b",;")
    firsts, words = tokens.line_starts[:-1], np.diff(tokens.line_starts)
    if len(firsts) != count:
        raise tokens.error(f"expected {count:,} curves, one a line, found {len(firsts):,}", len(tokens))
    counted = int(count > 0 and words[0] % 3 == 1)
    sizes = words // 3
    wrong = words % 3 != counted
    if counted and not wrong.any():
        wrong = tokens.integers_at(firsts, "the number of points") != sizes
    if wrong.any():
        at = int(np.argmax(wrong))
        expected = "a count and that many points" if counted else "points of three numbers"
        raise tokens.error(f"expected {expected}, found {words[at]} numbers", firsts[at])

    coordinates = np.delete(np.arange(len(tokens)), firsts if counted else firsts[:0])
    before_comma = np.searchsorted(
        tokens.starts[coordinates], np.flatnonzero(np.frombuffer(text, "S1") == b",")
    )
    if (before_comma % 3).any():
        at = coordinates[before_comma[np.argmax(before_comma % 3 > 0)]]
        raise tokens.error("expected commas only between points (write decimals with a point)", at)
    return tokens.floats_at(coordinates, "a coordinate").reshape(-1, 3), sizes
