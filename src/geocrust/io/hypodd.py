"""hypoDD's phase and station files."""

import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import Region, wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import note, warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.arrivals import Grading, by_event, placed_by, travel_times, with_origins
from geocrust.io.location.codes import station_codes, table_beside
from geocrust.io.location.fields import NUMBER, after, calendar_time, is_number, numbers
from geocrust.io.location.first_arrivals import first_only
from geocrust.io.tables.nouns import warn_of_order

_HEADER = re.compile(rf"\s*#\s*\d{{2,4}}(\s+\d{{1,2}}){{4}}(\s+{NUMBER}){{4}}(\s+\S+)*\s*")
_STATION = re.compile(rf"\s*[^\s#]+(\s+{NUMBER}){{2,4}}\s*")
_OWN_STATION = re.compile(r"\s*\S+(\s+-?\d+\.\d{6}){2}\s+-?\d+\.\d\s*")  # the decimals that are written here
_ORIGIN = ("lat", "lon", "depth", "magnitude", "horizontal_sigma", "depth_sigma", "rms")
_WIDTH = 7
_LIKE_KM = 9  # elevations with decimals that are all under this are taken for km


class HypoDD(Grading, Format):
    """hypoDD's phase file and station file."""

    name: ClassVar[str] = "hypodd"
    reads: ClassVar[tuple[type, ...]] = (Picks, Stations)
    writes: ClassVar[tuple[type, ...]] = (Picks, Stations)
    suffix: ClassVar[str] = ".dat"

    datum: float | None = None
    """Count depths and elevations from this depth, in km. In layers, hypoDD needs the stations at or above it
    and the events below. Default: sea level."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        lines = [line for line in probe.lines if line.strip()]
        return _has_phases(lines) or _has_stations(lines, probe.path)

    def read(self, path: Path, kind: type) -> Picks | Stations:
        lines = read_lines(path)
        if _has_phases(lines[:50]) or (kind is Picks and not _STATION.fullmatch(lines[0])):
            return _read_phases(lines, path)
        return _read_stations(lines, path)

    def write(self, item: Picks | Stations, path: Path, export: Export) -> None:
        if isinstance(item, Stations):
            _write_stations(item, path, self.datum)
        else:
            self.note_grading(item)
            _write_phases(placed_by(item, export.events), path, export.stations, self.pick_error, self.datum)


def _has_phases(lines: list[str]) -> bool:
    for line in lines:
        if _HEADER.fullmatch(line):
            return True
        if line.strip() and not line.lstrip().startswith("#"):
            break
    return False


def _has_stations(lines: list[str], path: Path) -> bool:
    """A plain table has the same shape with longitude first, so something more must tell them apart."""
    if not lines or not all(_STATION.fullmatch(line) for line in lines):
        return False
    names, first, second = zip(*(line.split()[:3] for line in lines), strict=True)
    lat, lon = np.abs(np.array([first, second], dtype=float))
    if all(map(is_number, names)) or lat.max() > 90 or lon.max() > 360:
        return False
    usual_name = re.fullmatch(r"station\.(dat|sel)(\.gz)?", path.name.lower())
    return bool(lon.max() > 90 or usual_name or all(_OWN_STATION.fullmatch(line) for line in lines))


def _read_phases(lines: list[str], path: Path) -> Picks:
    events: list[dict[str, Any]] = []
    starts = []
    places: list[int] = []
    cells: list[str] = []
    comments, longer = [], []
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words:
            continue
        if words[0][0] == "#":
            if re.match(r"\s*#\s*\d", line):
                events.append({"event": str(len(events) + 1), **_event(line, path, number)})
                starts.append(len(places))
            else:
                comments.append(number)
        elif len(words) < 4 or not events:
            raise GeocrustError(
                "expected station, travel time, weight and phase, under a line that starts with #.",
                path,
                number,
            )
        else:
            cells += words[:4]
            places.append(number)
            if words[4:]:
                longer.append(number)
    if not events:
        raise GeocrustError("no line here starts an event with # and its origin.", path)
    _account_for_phases(path, comments, longer, set(places))
    origins = pd.DataFrame(events)
    unstated = origins.columns.intersection(_ORIGIN[3:])
    origins[unstated] = origins[unstated].where(origins[unstated] != 0)
    index = np.repeat(np.arange(len(events)), np.diff([*starts, len(places)]))
    seconds = numbers(cells[1::4], places, path, "a travel time in s")
    weight = numbers(cells[2::4], places, path, "a weight")
    table = {
        "event_index": index,
        "station": cells[0::4],
        "phase": pd.Series(cells[3::4], dtype=object).replace({"p": "P", "s": "S"}),
        "time": after(origins["time"].to_numpy()[index], seconds),
        "weight": np.abs(weight),
    }
    # A negative weight exempts a pick from ph2dt's least weight.
    return Picks(origins, pd.DataFrame(table | ({"exempt": weight < 0} if (weight < 0).any() else {})))


def _account_for_phases(path: Path, comments: list[int], longer: list[int], picks: set[int]) -> None:
    account = Account.of(path)
    account.used("lines with #", f"origin time, {', '.join(_ORIGIN)}, event", "degrees, km and s")
    account.used("other lines", "station, time after the origin, weight, phase", "s")
    # ph2dt takes every # for an event, so one between two picks is more likely a damaged event than a remark.
    between = [number for number in comments if {number - 1, number + 1} <= picks]
    account.skipped(between, "a # with no origin; the picks under it went to the event above")
    account.skipped([number for number in comments if number not in between], "comments", harmless=True)
    if longer:
        account.passed_over(
            f"the words after the phase, first on line {longer[0]}", "ph2dt ignores them too."
        )


def _event(line: str, path: Path, number: int) -> dict[str, Any]:
    words = line.partition("#")[2].split()
    try:
        year, month, day, hour, minute = map(int, words[:5])
        event: dict[str, Any] = dict(zip(_ORIGIN, map(float, words[6:13]), strict=False))
        event["time"] = calendar_time(year, month, day, hour, minute, float(words[5]))
        if abs(event["lat"]) > 90 or abs(event["lon"]) > 360 or not -10 < event["depth"] < 800:
            raise ValueError
    except (ValueError, LookupError):
        raise GeocrustError(
            "expected # year month day hour minute second latitude longitude depth (km) magnitude eh ez rms id.",
            path,
            number,
        ) from None
    return event | ({"event": words[13]} if words[13:] else {})


def _read_stations(lines: list[str], path: Path) -> Stations:
    rows = []
    for number, line in enumerate(lines, 1):
        if words := line.partition("#")[0].split():
            if not _STATION.fullmatch(" ".join(words)) or abs(float(words[1])) > 90:
                raise GeocrustError("expected station, latitude, longitude and elevation in m.", path, number)
            rows.append([words[0], *map(float, [*words, "nan"][1:4])])
    table = pd.DataFrame(rows, columns=["station", "lat", "lon", "elevation"])
    account = Account.of(path)
    for column, (name, unit) in enumerate(zip(table, ("", "degrees", "degrees", "m"), strict=True), 1):
        account.used(f"column {column}", name, unit)
    if any(line.partition("#")[0].split()[4:] for line in lines):
        account.passed_over("column 5, the number of each station's own model in hypoDD")
    warn_of_order(path, table["lon"].to_numpy(), "hypodd")
    heights = table["elevation"].dropna()
    if len(heights) < len(table):
        warn(
            f"{path} gives no elevation for {len(table) - len(heights):,} stations, so they are at sea level."
        )
    if (heights % 1).any() and heights.abs().max() < _LIKE_KM:
        raise GeocrustError(
            "the elevations look like km, but hypoDD's are in metres. Multiply by 1000.", path
        )
    return Stations.first_of_each(table, path)


def _centre(*places: pd.DataFrame) -> float:
    """The longitude about which others are written. hypoDD averages them, so they must run on past 180°."""
    lon, lat = (np.concatenate([table[name] for table in places]) for name in ("lon", "lat"))
    region = Region.around(lon, lat) if len(lon) else Region(0, 1, 0, 1)
    return 180.0 if np.ptp(wrap(np.append(lon, region.west))) > region.east - region.west + 1 else 0.0


def _write_stations(stations: Stations, path: Path, datum: float | None) -> None:
    codes, table = station_codes(_WIDTH, stations), stations.table
    codes.write_table(table_beside(path))
    stations.warn_of_lost_delays()
    heights = table["elevation"] + 1000 * (datum or 0)
    if (heights < 0).any():
        warn(
            f"in a layered model, hypoDD raises stations that lie under its datum, here by up to {-heights.min():.0f} "
            f"m: {listing(list(table['station'][heights < 0]))}. Give --datum {stations.depth.max():g} for the "
            "stations and for the picks, and count the layers' tops from there."
        )
    if heights.abs().max() < _LIKE_KM:
        heights = heights.round()
    rows = zip(codes.of_stations, table["lat"], wrap(table["lon"], _centre(table)), heights, strict=True)
    path.write_text(
        "".join(f"{code:7} {lat:10.6f} {lon:11.6f} {height:8.1f}\n" for code, lat, lon, height in rows)
    )


def _write_phases(
    picks: Picks, path: Path, stations: Stations | None, pick_error: float, datum: float | None
) -> None:
    picks = with_origins(first_only(picks, "hypoDD", stations), stations)
    high = picks.events["depth"] < (datum or 0)
    if high.any():
        message = (
            f"hypoDD takes events above {'--datum' if datum else 'sea level'} for air quakes, and drops them or holds "
            f"their depths: {listing(list(picks.events['event'][high]))}. Relocate them with 'geocrust invert dd'"
        )
        if datum is None and high.mean() > 0.5:
            raise GeocrustError(f"{message}, or give --datum 0 to write them as they are.")
        warn(f"{message}.")
    if datum:
        note(f"Depths count from {datum:g} km below sea level. Add that to those that hypoDD finds.")
    codes = station_codes(_WIDTH, stations, picks)
    codes.write_table(table_beside(path))
    origins = picks.events["time"].dt.round("100us")
    weights = picks.weights(pick_error)
    if "exempt" in picks.table:
        weights = np.where(picks.table["exempt"].eq(True), -weights, weights)
    columns = (codes.of_picks, travel_times(picks, origins), weights, picks.waves)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    lines = [f"{code:7} {seconds:9.4f} {weight:6.4g} {wave}\n" for code, seconds, weight, wave in rows]
    centre = _centre(picks.events, *([stations.table] if stations else []))
    values = picks.events.reindex(columns=list(_ORIGIN)).fillna(0.0)
    values["depth"] -= datum or 0
    values["lon"] = wrap(values["lon"], centre)
    headers = zip(origins, values.to_numpy().tolist(), _event_numbers(picks, path), strict=True)
    with path.open("w") as stream:
        for (time, origin, name), own in zip(headers, by_event(picks, lines), strict=True):
            place = "{:10.6f} {:11.6f} {:8.4f} {:5.2f} {:6.3f} {:6.3f} {:6.3f}".format(*origin)
            stream.write(f"# {time:%Y %m %d %H %M %S.%f}"[:-2] + f" {place} {name:>9}\n" + "".join(own))


def _event_numbers(picks: Picks, path: Path) -> list[str]:
    """hypoDD knows an event by a whole number of up to nine digits."""
    names = picks.events["event"]
    if names.str.fullmatch(r"[0-9]{1,9}").all() and names.astype(int).is_unique:
        return list(names)
    table = pd.DataFrame({"event": names, "number": names.index + 1})
    listed = table_beside(path, "events")
    listed.write_text(csv_text(table), encoding="utf-8")
    warn(f"hypoDD needs events to be numbered; {listed.name} gives each one's name.")
    return list(table["number"].astype(str))
