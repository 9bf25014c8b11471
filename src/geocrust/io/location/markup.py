"""What the XML formats share."""

import re
from pathlib import Path
from xml.etree.ElementTree import ParseError

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_text


def root_of(probe: Probe) -> str | None:
    """The name of an XML file's outermost element, without its prefix."""
    root = re.match(r"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)", " ".join(probe.lines[:100]))
    if root is None:  # a file without line ends has no whole line in its head
        start = re.match(rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)", probe.head)
        return start[1].decode() if start else None
    return root[1]


def read_markup(path: Path) -> str:
    """An XML file's text, without the declaration, whose encoding no longer applies."""
    return re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(path), count=1)


def damaged_xml(error: ParseError, path: Path) -> GeocrustError:
    cause = str(error).partition(":")[0]
    return GeocrustError(f"the XML is damaged or cut short ({cause}).", path, error.position[0])
