"""HYPOCENTER, the `hyp` of SEISAN: STATION0.HYP with its stations, delays, layers and settings."""

from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveFloat

from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe
from geocrust.io.hypocenter import reading, writing
from geocrust.io.hypoinverse import hypo71
from geocrust.io.location.codes import station_codes, table_beside
from geocrust.io.location.layering import Layering
from geocrust.io.nordic.writing import STATION_WIDTH

_FILE = "STATION0.HYP"
_HIGH_GROUND = 1.0  # km; under such a network, earthquakes above sea level are likely
_USUAL = {"start_depth": 10.0, "near": 1000.0, "far": 1500.0, "vpvs": 1.73, "agency": "LOC", "resets": ""}


class Hypocenter(Layering):
    """HYPOCENTER's STATION0.HYP: stations, delays, a 1-D model and settings."""

    name: ClassVar[str] = "hypocenter"
    reads: ClassVar[tuple[type, ...]] = (Profile, Stations)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    suffix: ClassVar[str] = ".HYP"

    start_depth: NonNegativeFloat | None = None
    """The depth at which hyp starts, in km. Default: that of a STATION0.HYP given as the model, or 10."""
    near: PositiveFloat | None = None
    """Picks have full weight within this distance, in km. Default: likewise, or 1000."""
    far: PositiveFloat | None = None
    """Picks have no weight beyond this distance, in km. Default: likewise, or 1500."""
    datum: Literal["sea-level", "highest-station"] | None = None
    """What hyp counts depths from; it puts no source above that. Default: sea level, unless --events or
    --picks has an event above it."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if probe.path.is_dir():
            return (probe.path / _FILE).is_file()
        lines = probe.lines[:400]
        alike = any(map(reading.RESET.match, lines)) or any(map(reading.STATION.match, lines[:5]))
        return alike and not hypo71.is_input(probe.lines)

    def read(self, path: Path, kind: type) -> Any:
        file = path / _FILE if path.is_dir() else path
        return reading.read_stations(file) if kind is Stations else reading.read_model(file)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        layers = self.layers(item, export, writing.MOST_LAYERS)
        if export.picks is not None:
            warn(f"{_FILE} holds no picks. Export them with --format nordic and the same --stations.")
        stations = export.stations
        if not stations:
            warn("hyp needs stations: give --stations. The file holds a stand-in called NONE.")
            stations = Stations({"station": ["NONE"], "lon": [0.0], "lat": [0.0]})
        codes = station_codes(STATION_WIDTH, stations)
        codes.write_table(table_beside(path))

        carried = item.attrs if isinstance(item, Profile) and "resets" in item.attrs else {}
        chosen = self.model_dump(include={"start_depth", "near", "far"}, exclude_none=True)
        settings: dict[str, Any] = {**_USUAL, **carried, **chosen}
        if settings["near"] > settings["far"]:
            raise GeocrustError(
                f"--near ({settings['near']:g} km) lies beyond --far ({settings['far']:g} km)."
            )
        if "vs" in layers:
            settings["vpvs"] = settings["vpvs"] if carried else (layers["vp"] / layers["vs"]).median()
        else:
            note(f"The model has no Vs, so hyp will use a Vp/Vs of {settings['vpvs']:g}.")
        pairs = (pair.split("=") for pair in settings["resets"].split())
        resets = {int(index): float(value) for index, value in pairs}
        height = self._datum_height(export)
        resets[reading.DATUM] = float(height != 0)
        settings["start_depth"] += height
        highest = stations.depth.min() if export.stations else layers["top"][0]
        control = writing.control_line(*(settings[key] for key in ("start_depth", "near", "far", "vpvs")))
        blocks = (
            writing.reset_lines(resets),
            writing.station_lines(stations, codes.of_stations),
            writing.layer_lines(layers.assign(top=layers["top"] + height), highest + height),
            [control, str(settings["agency"] or _USUAL["agency"])],
        )
        path.write_text("\n\n".join("\n".join(lines) for lines in blocks) + "\n", encoding="utf-8")

    def _datum_height(self, export: Export) -> float:
        """The height in km above sea level from which depths count."""
        if not export.stations:
            return 0.0
        heights = export.stations.table["elevation"].round() / 1000
        catalogues = [picks.events for picks in (export.events, export.picks) if picks is not None]
        above_sea = any((events["depth"] < 0).any() for events in catalogues)
        if heights.max() > 0 and (self.datum == "highest-station" or (self.datum is None and above_sea)):
            warn(
                f"so that hyp can put sources above sea level, it counts depths from the highest station. "
                f"Subtract {heights.max():g} km from those that it finds (see --datum)."
            )
            return float(heights.max())
        if self.datum is None and heights.median() > _HIGH_GROUND:
            warn(
                f"half of the stations stand over {heights.median():.1f} km high, and hyp puts no source above "
                "sea level. If there are any, give --datum highest-station."
            )
        return 0.0
