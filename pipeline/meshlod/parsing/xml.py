"""XML, read without expanding entities, by which a small file could ask for any amount of memory."""

import re
from xml.etree.ElementTree import Element, ParseError

from meshlod.errors import InputError
from meshlod.parsing.text import decode_text, narrow


def refuse_entities(data: bytes) -> None:
    """For XML that goes to another library's parser."""
    if b"<!ENTITY" in narrow(data):
        raise InputError("the XML declares entities, which are never expanded")


def as_utf8(data: bytes) -> bytes:
    """Without the XML declaration: an editor that changed the encoding leaves it naming the old one."""
    refuse_entities(data)
    return re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", decode_text(data)).encode()


def parse_xml(data: bytes) -> Element:
    from defusedxml.ElementTree import fromstring

    try:
        return fromstring(as_utf8(data))
    except ParseError as error:
        cut = "truncated: " if str(error).startswith(("no element found", "unclosed")) else ""
        raise InputError(f"{cut}not valid XML ({error})") from None
