"""REAL's station list, and the text that FDSN station services give."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.points import NO_NETWORK, Stations
from geocrust.core.data.sensors import channels_of
from geocrust.core.model.projection import wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.arrivals import text_column
from geocrust.io.location.codes import check_words
from geocrust.io.location.epochs import SAME_PLACE, is_seismic, latest_stations
from geocrust.io.location.fields import NUMBER, is_number
from geocrust.io.tables import read_table

_REAL = re.compile(rf"\s*({NUMBER})\s+({NUMBER})\s+(\S+)\s+(\S+)\s+([A-Za-z][\w?*]{{0,2}})\s+({NUMBER})\s*")
_FDSN = re.compile(r"\s*#?\s*network\s*\|\s*(station|description)\s*\|", re.IGNORECASE)
_FDSN_TEXT = {"location": "location", "channel": "channel", "start": "starttime", "end": "endtime"}
_CHANNEL_HEADER = (
    "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|SensorDescription|Scale|"
    "ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime\n"
)
_CHANNEL_WORDS = {"network", "station", "location", "channel", "latitude", "elevation", "depth"}
_START = re.compile("start.?time", re.IGNORECASE)
_EVER = "1900-01-01T00:00:00"


class Real(Format):
    """REAL's station list: longitude, latitude, network, station, channel, elevation in km."""

    name: ClassVar[str] = "real"
    reads: ClassVar[tuple[type, ...]] = (Stations,)
    writes: ClassVar[tuple[type, ...]] = (Stations,)
    suffix: ClassVar[str] = ".dat"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        rows = [_REAL.fullmatch(line) for line in probe.lines if line.partition("#")[0].strip()]
        fits = [row is not None and len(row[3]) <= 2 and not is_number(row[3] + row[4]) for row in rows]
        return bool(fits) and fits[0] and 2 * sum(fits) > len(fits)

    def read(self, path: Path, kind: type) -> Stations:
        rows = []
        for number, line in enumerate(read_lines(path), 1):
            if text := line.partition("#")[0].strip():
                row = _REAL.fullmatch(text)
                if not row or abs(float(row[2])) > 90 or abs(float(row[6])) > 12:
                    raise GeocrustError(
                        "expected longitude, latitude, network, station, channel and elevation in km.",
                        path,
                        number,
                    )
                rows.append(
                    (float(row[1]), float(row[2]), *row.group(3, 4, 5), round(1000 * float(row[6]), 6))
                )
        Account.of(path).used("columns 1-6", "lon, lat, network, station, channel, and elevation in km")
        columns = ["lon", "lat", "network", "station", "channel", "elevation"]
        return Stations(pd.DataFrame(rows, columns=columns))

    def write(self, item: Stations, path: Path, export: Export) -> None:
        table = _named(item)
        keys = ["network", "station"]
        if (lower := table.sort_values("elevation", ascending=False).duplicated(keys).sort_index()).any():
            names = listing(list(table["station"][lower].unique()))
            warn(
                f"REAL holds one place for each station, so only the highest sensor was written for {names}."
            )
            table = table[~lower]
        channels = [channel or "HHZ" for channel in text_column(table, "channel")]
        lines = [
            f"{row.lon:.6f} {row.lat:.6f} {row.network} {row.station} {channel} {row.elevation / 1000:.4f}\n"
            for row, channel in zip(table.itertuples(), channels, strict=True)
        ]
        path.write_text("".join(lines), encoding="utf-8")


class FdsnText(Format):
    """The text of an FDSN station service, at station or channel level."""

    name: ClassVar[str] = "fdsn-text"
    reads: ClassVar[tuple[type, ...]] = (Stations,)
    writes: ClassVar[tuple[type, ...]] = (Stations,)
    suffix: ClassVar[str] = ".txt"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        first = next((line for line in probe.lines if line.strip()), "")
        if _FDSN.match(first) and "starttime" in first.lower():
            return True
        # Saved by a spreadsheet, it is still no plain table: its depths and epochs need this reader.
        headers = (
            set(re.findall("[a-z]+", line.lower())) for line in probe.lines[:10] if _START.search(line)
        )
        return any(words >= _CHANNEL_WORDS and "delay" not in words for words in headers)

    def read(self, path: Path, kind: type) -> Stations:
        table = read_table(path)
        if "Latitude" not in table:
            raise table.error("this lists no stations. Ask for it at station level.")
        lon, lat = table.positions(required=True)
        epochs = {
            "station": table.text("Station"),
            "network": table.text("Network"),
            "lon": lon,
            "lat": lat,
            "elevation": table.numbers("Elevation", unit="m", required=True),
            "sensor_depth": np.nan_to_num(table.raw_numbers("Depth")) if "Depth" in table else 0.0,
        }
        headings = {re.sub("[^a-z]", "", heading.lower()): heading for heading in table.headings}
        for name, word in _FDSN_TEXT.items():
            epochs[name] = table.text(headings[word]) if word in headings else ""
        return latest_stations(_at_sensors(pd.DataFrame(epochs), path), path)

    def write(self, item: Stations, path: Path, export: Export) -> None:
        table = _named(item)
        if "sensor_codes" in table:
            header = _CHANNEL_HEADER
            lines = [
                f"{row.network}|{row.station}|{row.location}|{row.channel}|{row.lat:.6f}|{row.lon:.6f}|"
                f"{row.elevation:.1f}|{row.sensor_depth:.1f}|0|-90|||||0|{_EVER}|\n"
                for row in channels_of(table).itertuples()
            ]
        else:
            header = "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
            lines = [
                f"{row.network}|{row.station}|{row.lat:.6f}|{row.lon:.6f}|{row.elevation:.1f}||{_EVER}|\n"
                for row in table.itertuples()
            ]
        path.write_text(header + "".join(lines), encoding="utf-8")


def _at_sensors(channels: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The seismic channels, each with its sensor's elevation.

    That is what the column should hold. Where channels at several depths share one, it is the ground's.
    """
    keys = [channels["network"], channels["station"]]
    depth = channels["sensor_depth"].where(channels["sensor_depth"] > SAME_PLACE, 0.0)

    def spread(values: pd.Series) -> pd.Series:
        return values.groupby(keys).transform("max") - values.groupby(keys).transform("min")

    several_depths = spread(depth) > SAME_PLACE
    of_ground = several_depths & (spread(channels["elevation"]) < spread(channels["elevation"] + depth))
    if (unsure := ~several_depths & (depth > 0)).any():
        warn(
            f"{path}: the elevations of these buried sensors were taken as their own, as the FDSN defines them: "
            f"{listing(list(channels['station'][unsure].unique()))}. Some services give the ground's. "
            "StationXML tells which."
        )
    seismic = channels["channel"].map(is_seismic)
    placed = channels.assign(elevation=channels["elevation"] - depth * of_ground, sensor_depth=depth)
    return placed[seismic | ~seismic.groupby(keys).transform("any")]


def _named(stations: Stations) -> pd.DataFrame:
    """The stations as these lists need them: each with a network, and with names of one word."""
    table = stations.table
    check_words([*table["station"], *table["network"]])
    stations.warn_of_lost_delays()
    return table.assign(lon=wrap(table["lon"]), network=table["network"].replace("", NO_NETWORK))
