"""SEISAN's Nordic format."""

import re
from pathlib import Path
from typing import ClassVar, Literal

from geocrust.core.data.picks import Picks
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.text import Probe
from geocrust.io.location.arrivals import Grading
from geocrust.io.nordic.reading import ORIGIN, read_nordic
from geocrust.io.nordic.writing import write_nordic

_HEADER = re.compile(r" (1[789]|2\d)\d\d [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD].{0,57}1?")


class Nordic(Grading, Format):
    """SEISAN's Nordic events: an S-file, or many in one file."""

    name: ClassVar[str] = "nordic"
    reads: ClassVar[tuple[type, ...]] = (Picks,)
    writes: ClassVar[tuple[type, ...]] = (Picks,)
    suffix: ClassVar[str] = ".out"

    layout: Literal["old", "new"] = "old"
    """The new layout, of SEISAN 12 and later, also holds networks, locations and whole channel names."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        first = next((line for line in probe.lines if line.strip()), "")
        headed = any(line.startswith((" STAT SP IPHAS", " STAT COM NTLO")) for line in probe.lines)
        typed = len(first.rstrip()) == 80 and first[79] == "1" and ORIGIN.match(first) is not None
        return headed or typed or _HEADER.fullmatch(first.rstrip()) is not None

    def read(self, path: Path, kind: type) -> Picks:
        return read_nordic(path)

    def write(self, item: Picks, path: Path, export: Export) -> None:
        self.note_grading(item)
        write_nordic(item, path, export.stations, self.layout == "new", self.pick_error)
