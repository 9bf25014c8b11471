"""The files of HYPO71 (Lee and Lahr 1975) and of its successor HYPOINVERSE (Klein 2014)."""

from pathlib import Path
from typing import Any, ClassVar, Literal

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Format
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.hypoinverse import archive, crust, hypo71, stations


class Hypoinverse(Format):
    """HYPOINVERSE's archive or summary file, station file, or crust model of flat layers."""

    name: ClassVar[str] = "hypoinverse"
    reads: ClassVar[tuple[type, ...]] = (Picks, Stations, Profile)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        layout = stations.layout_of(probe.lines)
        events = archive.is_archive(probe.lines) or archive.is_readable_summary(probe.lines)
        return events or layout in stations.HYPOINVERSE or crust.is_crust(probe)

    def read(self, path: Path, kind: type) -> Any:
        lines = read_lines(path)
        if kind is Stations or stations.layout_of(lines):
            return stations.read_stations(lines, range(1, len(lines) + 1), path)
        if archive.is_readable_summary(lines):
            return archive.read_readable_summary(lines, path)
        if kind is Picks or archive.is_archive(lines):
            return archive.read_archive(lines, path)
        return crust.read_crust(lines, path)


class Hypo71(Format):
    """HYPO71's phase cards, station cards or summary cards, or its whole input file."""

    name: ClassVar[str] = "hypo71"
    reads: ClassVar[tuple[type, ...]] = (Picks, Stations, Profile)

    hemispheres: Literal["NW", "NE", "SW", "SE"] | None = None
    """Where the events of summary cards lie, if the cards do not say. Default: NW, with a warning."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        tests = (hypo71.is_phase_list, hypo71.is_summary, hypo71.is_input)
        return any(test(probe.lines) for test in tests) or stations.layout_of(probe.lines) is stations.HYPO71

    def read(self, path: Path, kind: type) -> Any:
        lines = read_lines(path)
        numbers = range(1, len(lines) + 1)
        if hypo71.is_input(lines):
            return hypo71.read_input(lines, path, kind)
        if kind is Stations or stations.layout_of(lines):
            return stations.read_stations(lines, numbers, path)
        if hypo71.is_summary(lines):
            return hypo71.read_summary(lines, path, self.hemispheres)
        return hypo71.read_phases(lines, numbers, path)
