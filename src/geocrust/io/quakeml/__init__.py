"""QuakeML 1.2. It is streamed, since a catalogue of objects takes milliseconds and kilobytes for each pick."""

from pathlib import Path
from typing import ClassVar

from geocrust.core.data.picks import Picks
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.text import Probe
from geocrust.io.location.markup import root_of
from geocrust.io.quakeml.reading import read_quakeml
from geocrust.io.quakeml.writing import write_quakeml


class QuakeML(Format):
    """QuakeML events, with their picks, origin errors and residuals."""

    name: ClassVar[str] = "quakeml"
    reads: ClassVar[tuple[type, ...]] = (Picks,)
    writes: ClassVar[tuple[type, ...]] = (Picks,)
    suffix: ClassVar[str] = ".xml"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return root_of(probe) == "quakeml"

    def read(self, path: Path, kind: type) -> Picks:
        return read_quakeml(path)

    def write(self, item: Picks, path: Path, export: Export) -> None:
        write_quakeml(item, path)
