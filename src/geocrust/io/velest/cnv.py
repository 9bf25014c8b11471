"""VELEST's events and picks."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import wrap
from geocrust.core.plugin import Export
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.arrivals import by_event, placed_by, travel_times, with_origins
from geocrust.io.location.fields import after, calendar_time, filled_after, fitted, is_number, numbers
from geocrust.io.location.first_arrivals import first_only

HEADER = re.compile(
    r"([ \d]\d)([ \d]\d)([ \d]\d) ([ \d]\d)([ \d-]\d) ?([ \d-]{1,3}\.\d\d)"
    r" *([-+]?\d*\.\d+)([NS]) *([-+]?\d*\.\d+)([EW]) *(-?\d*\.\d+)(.*)",
    re.IGNORECASE,
)
_PACKED = {width: re.compile(rf"(.{{{width}}}[PSMpsm-][\d ][ \d.+-]{{5}}\d)+") for width in (4, 6)}
_ONE_A_LINE = re.compile(r"  (.{4}|.{6})  ([PSMpsm-])   ([\d ])   ([ \d.+-]{5}\d)(?: .*)?")
_PHASES = {"P": "P", "S": "S", "M": "PmP", "-": "S-P"}
_PER_LINE = 6


def read_cnv(path: Path) -> Picks:
    events: list[dict[str, Any]] = []
    cells: list[str] = []
    places: list[int] = []
    starts = []
    lines = read_lines(path)
    account = Account.of(path)
    account.used(
        "an event's line", "origin time, latitude, longitude, depth, magnitude, gap, RMS", "degrees and km"
    )
    account.used("the lines under it", "station, phase, class, time after the origin", "s")
    for number, text in enumerate(lines, 1):
        line = text.rstrip()
        if line.strip() == "9999":
            account.skipped(filled_after(lines, number), "what follows 9999, where VELEST stops too")
            break
        if not line:
            continue
        if header := HEADER.match(line):
            events.append(_event(header, path, number))
            starts.append(len(cells))
        elif events and (found := _cells(line)):
            cells += found
            places += [number] * len(found)
        else:
            raise GeocrustError(
                "expected an event (yymmdd hhmm ss.ss latitude N longitude E depth), or its picks in 12 columns "
                "each (station, P or S, class, seconds). Check that the line is whole.",
                path,
                number,
            )
    if not events:
        raise GeocrustError("no event was found.", path)
    origins = pd.DataFrame(events)
    index = np.repeat(np.arange(len(events)), np.diff([*starts, len(cells)]))
    times = [cell[-6:] for cell in cells]
    seconds = numbers(times, places, path, "a travel time in s")
    seconds[["." not in time for time in times]] /= 100  # as Fortran's F6.2 reads them
    table = {
        "event_index": index,
        "station": [cell[:-8].strip() for cell in cells],
        "phase": [_PHASES[cell[-8].upper()] for cell in cells],
        "time": after(origins["time"].to_numpy()[index], seconds),
        "quality": np.array([cell[-7].strip() or "0" for cell in cells], dtype=float),
    }
    return Picks(origins, pd.DataFrame(table))


def _cells(line: str) -> list[str]:
    """A line's picks, each as station, phase letter, class and six columns of seconds."""
    for width, pattern in _PACKED.items():
        if pattern.fullmatch(line):
            return [line[start : start + width + 8] for start in range(0, len(line), width + 8)]
    single = _ONE_A_LINE.fullmatch(line)
    return ["".join(single.groups())] if single else []


def _event(header: re.Match[str], path: Path, number: int) -> dict[str, Any]:
    try:
        year, month, day, hour, minute = map(int, header.group(1, 2, 3, 4, 5))
        time = calendar_time(year, month, day, hour, minute, float(header[6]))
        lat, lon, depth = map(float, header.group(7, 9, 11))
        if abs(lat) > 90 or abs(lon) > 360:
            raise ValueError
    except ValueError:
        raise GeocrustError("this event's date or place is impossible.", path, number) from None
    if header[8] + header[10] != (header[8] + header[10]).upper():
        warn(
            f"{path} has hemispheres in lower case. They were read as meant, but VELEST itself misreads them."
        )
    event = {
        "time": time,
        "lon": -lon if header[10] in "Ww" else lon,
        "lat": -lat if header[8] in "Ss" else lat,
        "depth": depth,
    }
    size = "".join(header.string[header.end(11) : 52].split()[:1])
    gap, rms = header.string[54:57].strip(), header.string[62:67].strip()
    # Zero stands for no magnitude, and some programs keep an event's number there.
    if is_number(size) and 0 < abs(float(size)) < 10:
        event["magnitude"] = float(size)
    if gap.isdigit() and "." in rms and is_number(rms):
        event |= {"gap": float(gap), "rms": float(rms)}
    return event


def usable(picks: Picks, export: Export, stations: Stations | None, medium: Medium | None = None) -> Picks:
    """What VELEST can take. Two picks of one wave at one station would stop it."""
    picks = placed_by(picks, export.events)
    also = ("PmP", "S-P")
    if not picks.bad_clock.any():
        return with_origins(first_only(picks, "VELEST", stations, medium, also), stations)
    intervals = picks.s_minus_p()
    rows = picks.table.iloc[intervals["s_row"]]
    paired = picks.table.index.isin([*intervals["p_row"], *intervals["s_row"]])
    picks = first_only(Picks(picks.events, picks.table[~paired]), "VELEST", stations, medium, also)
    located = with_origins(Picks(picks.events.assign(own_row=picks.events.index), picks.table), stations)
    # VELEST holds an S−P time as a pick that many seconds after the origin.
    origins = located.events.reset_index().set_index("own_row").reindex(intervals["event_index"])
    rows = rows.assign(
        event_index=origins["index"].to_numpy(),
        phase="S-P",
        time=after(origins["time"].dt.round("10ms"), intervals["interval"].to_numpy()),
        sigma=intervals["sigma"].to_numpy(),
        weight=1.0,
        quality=np.nan,
        bad_clock=False,
    ).dropna(subset="event_index")
    table = pd.concat([located.table, rows]) if len(rows) else located.table
    return Picks(located.events.drop(columns="own_row"), table)


def cnv_text(picks: Picks, codes: np.ndarray, width: int, pick_error: float, centre: float = 0.0) -> str:
    """Longitudes are written within 180° of `centre`, since VELEST does not wrap them."""
    events, phase = picks.events, picks.table["phase"]
    origins = events["time"].dt.round("10ms")
    if not origins.dt.year.between(1950, 2049).all():
        warn("CNV has no century: years outside 1950 to 2049 will be read back as years within them.")
    seconds = travel_times(picks, origins)
    if (wrong := (seconds <= -99.995) | (seconds >= 999.995)).any():
        pick = picks.table.iloc[wrong.argmax()]
        raise GeocrustError(
            f"the pick at {pick['station']} is {seconds[wrong.argmax()]:.0f} s after the origin of event "
            f"{events['event'][pick['event_index']]}, which CNV cannot hold. Correct it, or remove it."
        )
    letters = np.select([phase == "PmP", phase == "S-P"], ["M", "-"], picks.waves)
    columns = (codes, letters, picks.classes(pick_error), seconds)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    cells = [f"{code:{width}}{letter}{grade}{time:6.2f}" for code, letter, grade, time in rows]
    places = zip(
        events["lat"],
        wrap(events["lon"], centre),
        events["depth"],
        events["magnitude"].fillna(0),
        strict=True,
    )
    lines = []
    for time, (lat, lon, depth, size), own in zip(origins, places, by_event(picks, cells), strict=True):
        second = time.second + time.microsecond / 1e6
        lines.append(
            f"{time:%y%m%d %H%M} {second:5.2f} {abs(lat):7.4f}{'NS'[lat < 0]} {abs(lon):8.4f}{'W' if lon < 0 else 'E'}"
            f" {fitted(depth, 7, 2, 'a depth')}  {fitted(size, 5, 2, 'a magnitude')}"
        )
        lines += ["".join(own[start : start + _PER_LINE]) for start in range(0, len(own), _PER_LINE)]
        lines.append("")
    return "\n".join([*lines, "9999", ""])
