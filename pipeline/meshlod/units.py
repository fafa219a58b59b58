"""Units of length, in the many spellings that files and people use."""

import re
import unicodedata

_UNITS = (
    ("pm", "picometres", 1e-3),
    ("angstrom", "angstroms", 0.1),
    ("nm", "nanometres", 1.0),
    ("um", "micrometres", 1e3),
    ("mm", "millimetres", 1e6),
    ("cm", "centimetres", 1e7),
    ("m", "metres", 1e9),
    ("in", "inches", 2.54e7),
)
NANOMETRES = {unit: size for unit, _, size in _UNITS}
SPELLED_OUT = {unit: name for unit, name, _ in _UNITS}
OFFERED = ("nm", "um", "mm", "m")
"""The units that flags and config keys take. The others are only read from files."""

_SPELLINGS = {name.removesuffix("s"): unit for unit, name in SPELLED_OUT.items()} | {
    "micron": "um",
    "\u03bcm": "um",
    "\\u00b5m": "um",  # ImageJ writes the escape itself.
    "a": "angstrom",
    "inch": "in",
}


def unit_spelled(name: object) -> str | None:
    """The key of `NANOMETRES` that a word such as `Microns` or `millimeter` means, or None."""
    letters = unicodedata.normalize("NFKD", str(name)).casefold().strip(' "')
    word = re.sub("[\u0300-\u036f]", "", letters).replace("meter", "metre")
    if word in NANOMETRES:
        return word
    # Symbols have no plural: "ms" and "ns" are times.
    return _SPELLINGS.get(word) or (_SPELLINGS.get(word.removesuffix("s")) if len(word) > 3 else None)
