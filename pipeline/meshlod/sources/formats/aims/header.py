"""The mode and type words that open .mesh, .tex and .bck files."""

from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.fields import BinaryFields, Fields, TextFields
from meshlod.parsing.text import quoted
from meshlod.parsing.tokens import Tokens

BYTE_ORDERS = {"DCBA": "<", "ABCD": ">"}

_VALUE_TYPES = {
    "VOID": ("u1", 0),
    "FLOAT": ("f4", 1),
    "DOUBLE": ("f8", 1),
    "POINT2DF": ("f4", 2),
    "POINT2D": ("i2", 2),
    **{f"S{8 * size}": (f"i{size}", 1) for size in (1, 2, 4, 8)},
    **{f"U{8 * size}": (f"u{size}", 1) for size in (1, 2, 4, 8)},
}


def open_fields(data: bytes) -> Fields:
    """The fields that follow the mode."""
    for letters, order in BYTE_ORDERS.items():
        if data.startswith(b"binar" + letters.encode()):
            return BinaryFields(Binary(data, order, position=9))
    expected = "ascii, binarDCBA or binarABCD, which opens an AIMS file"
    if data.startswith(b"binar"):
        raise InputError(f"byte 0: expected {expected}, found {quoted(data[:9])}")
    tokens = Tokens(data, separators=b"(),")
    if tokens.peek().lower() == b"-om":  # The oldest buckets open with `-om ascii`.
        tokens.word(expected)
    if tokens.word(expected).lower() != b"ascii":
        raise tokens.unexpected(expected, tokens.position - 1)
    return TextFields(tokens)


def value_type(fields: Fields) -> tuple[str, int]:
    """Read the type's name, and give its NumPy code and number of components."""
    name = fields.word("the value type")
    try:
        return _VALUE_TYPES[name.decode("latin-1").upper()]
    except KeyError:
        raise fields.error(
            f"expected a value type ({', '.join(_VALUE_TYPES)}), found {quoted(name)}"
        ) from None
