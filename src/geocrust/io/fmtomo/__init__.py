"""FMTOMO: a folder for its forward solver fm3d and for its inversion, and what they write."""

from pathlib import Path
from typing import Any, ClassVar

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.fmtomo.arrivals import ARRIVAL, read_arrivals, read_receivers, read_sources
from geocrust.io.fmtomo.folder import FolderOptions, write_folder
from geocrust.io.fmtomo.grids import SplineModel
from geocrust.io.fmtomo.reading import read_model
from geocrust.io.fmtomo.records import leading_numbers

__all__ = ["Fmtomo"]


class Fmtomo(FolderOptions, Format):
    """FMTOMO: a folder in which fm3d or tomo3d runs, with a B-spline grid per layer; also its arrivals."""

    name: ClassVar[str] = "fmtomo"
    reads: ClassVar[tuple[type, ...]] = (Model, Stations, Picks)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return (probe.path / "vgrids.in").is_file() or _role(probe) is not None

    def read(self, path: Path, kind: type) -> Any:
        if path.is_dir():
            picks = "arrivals.dat" if (path / "arrivals.dat").is_file() else "sources.in"
            name = {Stations: "receivers.in", Picks: picks}.get(kind, "vgrids.in")
            path, role = path / name, name.partition(".")[0]
        else:
            role = _role(Probe(path)) or path.stem.lower()
        if role == "arrivals":
            return read_arrivals(path)
        if role == "receivers":
            return read_receivers(path)[0]
        if role == "sources":
            return read_sources(path)[0]
        if role not in ("vgrids", "interfaces", "propgrid"):
            raise GeocrustError(
                "this holds no model, receivers, sources or arrivals. Name FMTOMO's folder instead.", path
            )
        return read_model(_partner(path, role, "interfaces"), _partner(path, role, "vgrids"))

    def write(self, item: Medium, path: Path, export: Export) -> None:
        write_folder(item, path, export, self)

    def read_back(self, path: Path) -> Readback:
        model = SplineModel.read(path / "interfaces.in", path / "vgrids.in")
        return Readback(list(model.velocities), model.sample)


def _partner(path: Path, role: str, wanted: str) -> Path:
    """The file that goes with another: interfacesref.in with vgridsref.in, or else interfaces.in."""
    alike = path.with_name(path.name.replace(role, wanted))
    if role == wanted or (alike != path and alike.is_file()):
        return alike
    return path.with_name(f"{wanted}.in")


def _role(probe: Probe) -> str | None:
    """Which of FMTOMO's files this is, by how many numbers its first lines hold."""
    lines = [line for line in probe.lines[:40] if line.strip()]
    if lines and ARRIVAL.fullmatch(lines[0]):
        return "arrivals"
    rows = [leading_numbers(line) for line in lines[:6]]
    counts = [len(numbers) for numbers in rows]
    if len(rows) < 3 or any(number % 1 or number < 1 for number in rows[0]):
        return None
    if counts[:4] == [2, 3, 3, 3] and rows[0][1] <= 2 and 1000 < rows[3][0] < 7000 and max(rows[2][1:]) < 1:
        return "vgrids"
    if counts[:4] == [1, 2, 2, 2] and counts[4:5] in ([1], [2]) and 5000 < rows[4][0] < 7000:
        return "interfaces"
    if counts == [3, 3, 3, 2] and (probe.path.parent / "vgrids.in").is_file():
        return "propgrid"
    if counts[:3] == [1, 3, 1] and _lists_rays(rows):
        return "receivers"
    if counts[:5] in ([1, 1, 3, 1, 1], [1, 1, 6, 1, 1]) and rows[1] == [0]:
        return "sources"
    if counts[:5] == [1, 1, 0, 3, 1] and rows[1] == [1]:
        return "sources"
    return None


def _lists_rays(rows: list[list[float]]) -> bool:
    """Whether the first receiver's count of rays is followed by their numbers, which may run over lines."""
    rays, lists = rows[2][0], rows[3:5]
    if rays == 0:
        return [len(numbers) for numbers in lists] in ([], [3, 1])
    whole = all(number >= 1 and number % 1 == 0 for numbers in lists for number in numbers)
    return whole and len(lists) == 2 and all(0 < len(numbers) <= rays for numbers in lists)
