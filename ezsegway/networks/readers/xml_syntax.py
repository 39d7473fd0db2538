"""XML, with no entities of its own."""

from xml.etree.ElementTree import Element, ParseError, fromstring

from global_ctl.errors import InputError


def parse_xml(text: str) -> Element:
    if (start := text.find("<!ENTITY")) >= 0:
        line = text.count("\n", 0, start) + 1
        raise InputError(f"line {line}: XML entities may not be declared")
    try:
        return fromstring(text.lstrip())
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
