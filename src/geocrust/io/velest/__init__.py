"""VELEST: its model, station and event files, and a folder that is ready to run."""

from pathlib import Path
from typing import Any, ClassVar

from geocrust.core.errors import GeocrustError
from geocrust.core.picks import Picks
from geocrust.core.plugin import Format
from geocrust.core.points import Stations
from geocrust.core.profile import Profile
from geocrust.core.text import Probe
from geocrust.io.location.arrivals import Grading
from geocrust.io.velest import cnv, control, model, stations

__all__ = ["Velest"]


class Velest(Grading, Format):
    """VELEST's model, stations and picks: single files, or a folder that is ready to run."""

    name: ClassVar[str] = "velest"
    reads: ClassVar[tuple[type, ...]] = (Profile, Stations, Picks)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _content(probe) is not None

    def read(self, path: Path, kind: type) -> Any:
        content = _content(Probe(path))
        wanted = "events" if kind is Picks else "stations" if kind is Stations else "model"
        if content == "run":
            file = control.read_control(path).files.get(wanted)
            if file is None:
                raise GeocrustError(f"the control file names no file of {wanted}.", path)
            return _READERS[wanted](file)
        return _READERS[content or wanted](path)


_READERS = {"model": model.read_model, "stations": stations.read_stations, "events": cnv.read_cnv}


def _content(probe: Probe) -> str | None:
    if (probe.path / control.CONTROL).is_file() or control.is_control(probe.lines):
        return "run"
    first = next((line for line in probe.lines if line.strip()), "")
    if cnv.HEADER.match(first):
        return "events"
    if stations.FORMAT_LINE.match(first):
        return "stations"
    return "model" if model.is_model(probe.lines) else None
