"""The names and colours that NIfTI and MGH files carry beside their voxels."""

import html
import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.parsing.binary import Binary
from meshlod.parsing.text import decode_text
from meshlod.parsing.xml import parse_xml
from meshlod.sources.volumes.voxels import hex_colour

Names = dict[int, Properties]

LONGEST_TABLES = 32 << 20
_COLOUR_TABLE, _NO_LENGTH, _SHORT_LENGTH = 1, (2, 20), 30
"""FreeSurfer's tags: that of a table, those that end the search, and the one whose length has 32 bits."""
_SCAN_PARAMETERS = 20


def nifti_names(extensions: bytes, order: str, frame: int) -> Names:
    """`extensions` is what follows the header. Their codes are no guide: TotalSegmentator's is 0."""
    names: Names = {}
    for content in _extensions(Binary(extensions, order)):
        if b"<LabelTable" in content:
            names |= _caret_names(parse_xml(content.rstrip(b"\0")), frame)
        elif b"<AFNI_attributes" in content:
            names |= _afni_names(html.unescape(decode_text(content)))
    return names


def mgh_names(footer: bytes) -> Names:
    """`footer` is what follows the voxels."""
    data = Binary(footer, ">", _SCAN_PARAMETERS)
    while data.remaining >= 12 and (tag := data.integer("i4", "a tag")) and tag not in _NO_LENGTH:
        if tag == _COLOUR_TABLE:
            return _freesurfer_names(data)
        length = data.integer("i4" if tag == _SHORT_LENGTH else "i8", "a tag's length")
        if not 0 <= length <= data.remaining:
            break
        data.skip(length, "a tag")
    return {}


def _named(name: str, colour: Sequence[float] = ()) -> Properties:
    return Properties(name.strip() or None, None, {}, (), {"color": hex_colour(colour)} if colour else {})


def _extensions(data: Binary) -> Iterator[bytes]:
    if data.remaining < 4 or not data.array("u1", 4, "a mark")[0]:
        return
    while data.remaining >= 8:
        size = int(data.array("i4", 2, "an extension")[0]) - 8
        if size < 0:
            return
        start = data.skip(min(size, data.remaining), "an extension")
        yield data.data[start : data.position]


def _caret_names(root: Element, frame: int) -> Names:
    """Connectome Workbench gives each frame a table of its own."""
    own = root.find(f".//VolumeInformation[@Index='{frame}']//LabelTable")
    tables = [own] if own is not None else list(root.iter("LabelTable"))[:1]
    names = {}
    for label in (label for table in tables for label in table.iter("Label")):
        try:
            channels = [255 * float(label.attrib[key]) for key in ("Red", "Green", "Blue") if label.get(key)]
            entry = _named(label.text or "", channels if len(channels) == 3 else ())
            if 0 < (id := int(label.get("Key") or label.get("Index") or "")) < 2**64:
                names[id] = entry
        except ValueError:
            raise InputError(f"the key or colour of {(label.text or '')[:40]!r} is not valid") from None
    return names


def _afni_names(text: str) -> Names:
    pairs = []
    if table := re.search(r"<VALUE_LABEL_DTABLE[^>]*>([^<]*)", text):
        pairs += re.findall(r'"([0-9]{1,19})"\s+"([^"]*)"', table[1])
    for point in re.findall(r"<ATLAS_POINT\s[^<>]*", text):
        fields = dict(re.findall(r'\b(STRUCT|VAL)="([^"]*)"', point))
        if re.fullmatch("[0-9]{1,19}", fields.get("VAL", "")):
            pairs.append((fields["VAL"], fields.get("STRUCT", "")))
    return {int(id): _named(name) for id, name in pairs if int(id)}


def _freesurfer_names(data: Binary) -> Names:
    """Version 1 opens with its count and numbers its rows from 0. Version 2 opens with -2, and lists ids."""

    def text(what: str) -> str:
        start = data.skip(data.integer("i4", what), what)
        return decode_text(data.data[start : data.position].partition(b"\0")[0])

    count = version = data.integer("i4", "the table's version")
    if version < 0:
        if version != -2:
            raise InputError(f"its colour table has the unknown version {-version}")
        data.integer("i4", "the table's size")
    text("the table's name")
    if version < 0:
        count = data.integer("i4", "the count of names")
    names = {}
    for row in range(count):
        id = data.integer("i4", "an id") if version < 0 else row
        name, colour = text("a name"), data.array("i4", 4, "a colour").tolist()
        if id > 0:
            names[id] = _named(name, colour)
    return names
