"""VELEST: its model, station and event files, and a folder that is ready to run."""

from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import NonNegativeFloat

from geocrust.core.data.control import ControlFile
from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.location.arrivals import Grading
from geocrust.io.location.codes import station_codes, table_beside
from geocrust.io.location.layering import Layering
from geocrust.io.velest import cnv, control, folder, model
from geocrust.io.velest.control import read_control
from geocrust.io.velest.model import read_layers
from geocrust.io.velest.stations import FORMAT_LINE, read_stations, stations_text

_READERS = {"model": model.read_model, "stations": read_stations, "events": cnv.read_cnv}
_ENDINGS = {".mod": "model", ".sta": "stations", ".cnv": "events"}


class _Dialect(Grading):
    dialect: Literal["eth", "real"] = "eth"
    """Station codes have four characters in ETH's VELEST, and six in the one that comes with REAL."""

    @property
    def width(self) -> int:
        return 6 if self.dialect == "real" else 4


class Cnv(_Dialect, Format):
    """VELEST's events and picks, in any of their dialects."""

    name: ClassVar[str] = "cnv"
    reads: ClassVar[tuple[type, ...]] = (Picks,)
    writes: ClassVar[tuple[type, ...]] = (Picks,)
    suffix: ClassVar[str] = ".cnv"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _content(probe) == "events"

    def read(self, path: Path, kind: type) -> Picks:
        return cnv.read_cnv(path)

    def write(self, item: Picks, path: Path, export: Export) -> None:
        self.note_grading(item)
        picks = cnv.usable(item, export, export.stations)
        codes = station_codes(self.width, export.stations, picks)
        codes.write_table(table_beside(path))
        centre = folder.centre_of(export.stations, picks)[0]
        path.write_text(cnv.cnv_text(picks, codes.of_picks, self.width, self.pick_error, centre))


class Velest(Layering, _Dialect):
    """VELEST's model, stations and picks: a folder that is ready to run, or one .mod, .sta or .cnv file."""

    name: ClassVar[str] = "velest"
    reads: ClassVar[tuple[type, ...]] = (Profile, Stations, Picks, ControlFile)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile, Stations, Picks)

    reference: str | None = None
    """The station whose P delay is held. Default: the one with most P picks."""
    damping: list[NonNegativeFloat] = []  # noqa: RUF012
    """The velocity damping of the first layers, from the top. The others get 1."""
    zmin: float | None = None
    """Hypocentres are kept below this depth, in km. Default: that of the highest station or event."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _content(probe) in ("run", "model", "stations")

    def read(self, path: Path, kind: type) -> Any:
        if kind is ControlFile:
            settings, files = read_control(path)
            layered = "model" in files and files["model"].is_file()
            return ControlFile(settings, files, read_layers(files["model"]) if layered else {})
        content = _content(Probe(path))
        wanted = "events" if kind is Picks else "stations" if kind is Stations else "model"
        if content != "run":
            return _READERS[content or wanted](path)
        files = _files(path)
        wanted = next(iter(files), wanted) if kind is object else wanted
        if wanted not in files:
            raise GeocrustError(f"this VELEST run has no file of {wanted}.", path)
        if path.is_file() or (path / control.CONTROL).is_file():
            _account_for_settings(path, wanted)
        return _READERS[wanted](files[wanted])

    def write(self, item: Medium | Stations | Picks, path: Path, export: Export) -> None:
        stations = item if isinstance(item, Stations) else export.stations
        picks = item if isinstance(item, Picks) else export.picks
        own = "model" if isinstance(item, Medium) else "stations" if isinstance(item, Stations) else "events"
        single = _ENDINGS.get(path.suffix.lower())
        if single not in (None, own):
            raise GeocrustError(
                f"a {path.suffix} file holds VELEST's {single}, not its {own}. Choose another name."
            )
        if picks is not None:
            self.note_grading(picks)
            picks = cnv.usable(picks, export, stations, item if isinstance(item, Medium) else None)
        layers = None
        if isinstance(item, Medium):
            most = folder.MOST_LAYERS // (2 if "vs" in item.field_names else 1)
            highest = folder.highest_source(stations, picks) if self.zmin is None else self.zmin
            layers = folder.reaching_up(self.layers(item, export, most), stations, highest)
            picks = folder.in_first_layer(picks, layers, stations)
            picks = None if picks is None else folder.with_readings(picks, stations)
        codes = station_codes(self.width, stations, picks)
        centre = folder.centre_of(stations, picks)[0]

        texts = {}
        if stations and single in (None, "stations"):
            numbers = folder.delay_numbers(stations, picks, self.reference)
            texts["stations"] = stations_text(stations, codes.of_stations, self.width, numbers, centre)
        if picks is not None and single in (None, "events"):
            texts["events"] = cnv.cnv_text(picks, codes.of_picks, self.width, self.pick_error, centre)
        if not single:
            path.mkdir()
        if layers is not None:
            if len(self.damping) > len(layers):
                raise GeocrustError(f"--damping has {len(self.damping)} values, for {len(layers)} layers.")
            damping = np.append(self.damping, np.ones(len(layers) - len(self.damping)))
            reflected = picks is not None and bool((picks.table["phase"] == "PmP").any())
            texts["model"] = model.model_text(layers, damping, reflected)
            if not single:
                folder.write_control(path, layers, stations, picks, highest)
        for role, text in texts.items():
            (path if single else path / folder.FILES[role]).write_text(text)
        if single != "model":
            codes.write_table(table_beside(path) if single else path / "names.csv")


def _account_for_settings(path: Path, role: str) -> None:
    """Name the settings with which VELEST would not take a file as it is written."""
    settings = read_control(path).settings
    changes = {
        "model": {"nsp = 3, with which Vs is Vp over vpvs": settings["nsp"] == 3},
        "stations": {
            "iuseelev = 0, which puts the stations at sea level": not settings["iuseelev"],
        },
        "events": {
            "zshift, which is added to every depth": settings["zshift"] != 0,
            "the shots, which have a file of their own": settings["nshot"] > 0,
        },
    }
    for what, applies in changes[role].items():
        if applies:
            Account.of(path).passed_over(what, f"The file of the {role} was read as it is written.")


def _files(path: Path) -> dict[str, Path]:
    """The inputs that a control file names, or those that an export left in a folder without one."""
    if path.is_file() or (path / control.CONTROL).is_file():
        return control.read_control(path).files
    return {role: path / name for role, name in folder.FILES.items() if (path / name).is_file()}


def _content(probe: Probe) -> str | None:
    names = (control.CONTROL, folder.FILES["stations"], folder.FILES["events"])
    if any((probe.path / name).is_file() for name in names) or control.is_control(probe.lines):
        return "run"
    first = next((line for line in probe.lines if line.strip()), "")
    if cnv.HEADER.match(first):
        return "events"
    if FORMAT_LINE.match(first):
        return "stations"
    return "model" if model.is_model(probe.lines) else None
