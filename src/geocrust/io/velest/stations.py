"""VELEST's station file, whose first line is the Fortran format of the others."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.fields import fitted, fortran_real

FORMAT_LINE = re.compile(r"\s*\(\s*(\d*x\s*,\s*)?a\d+\s*,.*f\d+\.\d.*\)", re.IGNORECASE)
_KINDS = "afafaiiiff"
_MEANINGS = ("station", "lat", "N or S", "lon", "E or W", "elevation, in m", "a model's number, which VELEST ignores",
             "icc", "delay_p, in s", "delay_s, in s")  # fmt: skip


def read_stations(path: Path) -> Stations:
    lines = [(number, line) for number, line in enumerate(read_lines(path), 1) if line.strip()]
    fields = _fields(lines[0][1], path, lines[0][0])
    rows = []
    for count, (number, line) in enumerate(lines[1:]):
        if count and number > lines[count][0] + 1:
            rest = [number for number, _ in lines[count + 1 :]]
            Account.of(path).skipped(rest, "what follows the blank line at which VELEST ends the list")
            break
        try:
            rows.append(_station(line, fields))
        except ValueError:
            raise GeocrustError(
                "this station does not fit the columns that the format in the first line gives.", path, number
            ) from None
    if not rows:
        raise GeocrustError("no station follows the format line.", path)
    for meaning, (columns, _) in zip(_MEANINGS, fields, strict=True):
        if columns.stop:
            Account.of(path).used(f"columns {columns.start + 1}-{columns.stop}", meaning)
    return Stations.first_of_each(pd.DataFrame(rows), path)


def _fields(line: str, path: Path, number: int) -> list[tuple[slice, int]]:
    """The columns and the implied decimals of each value."""
    inside = line[line.find("(") + 1 : line.rfind(")")].replace(" ", "").lower()
    inside = re.sub(r"(\d?)\(([^()]*)\)", lambda group: ",".join([group[2]] * int(group[1] or 1)), inside)
    fields, kinds, column = [], "", 0
    for item in inside.split(","):
        parts = re.fullmatch(r"(\d{0,2})(?:x|([afi])(\d+)(?:\.(\d))?)", item)
        if not parts:
            break
        for _ in range(int(parts[1] or 1)):
            width = int(parts[3] or 1)
            if parts[2]:
                fields.append((slice(column, column + width), int(parts[4] or 0) * (parts[2] == "f")))
                kinds += parts[2]
            column += width
    if len(kinds) < 6 or kinds[:5] != _KINDS[:5]:
        raise GeocrustError(f"expected a Fortran format such as {_format(4, 4)}.", path, number)
    return (fields + [(slice(0, 0), 0)] * len(_KINDS))[: len(_KINDS)]


def _station(line: str, fields: list[tuple[slice, int]]) -> dict[str, Any]:
    values: list[Any] = [
        line[columns].strip() if kind == "a" else fortran_real(line[columns], decimals)
        for kind, (columns, decimals) in zip(_KINDS, fields, strict=True)
    ]
    name, lat, north, lon, east, elevation, _, icc, delay_p, delay_s = values
    if not name or north.upper() not in ("N", "S") or east.upper() not in ("E", "W") or abs(lat) > 90:
        raise ValueError
    return {
        "station": name,
        "lon": -lon if east in "Ww" else lon,
        "lat": -lat if north in "Ss" else lat,
        "elevation": elevation,
        "delay_p": delay_p,
        "delay_s": delay_s,
        "icc": int(icc),
    }


def _format(name_width: int, height_width: int) -> str:
    return f"(a{name_width},f7.4,a1,1x,f8.4,a1,1x,i{height_width},1x,i1,1x,i3,1x,f5.2,2x,f5.2)"


def stations_text(stations: Stations, codes: list[str], width: int, icc: np.ndarray, centre: float) -> str:
    table = stations.table.assign(lon=wrap(stations.table["lon"], centre), code=codes, icc=icc)
    if icc.max() > 999:
        raise GeocrustError(f"VELEST cannot number {len(table):,} stations. Give a list of at most 999.")
    height_width = max(4, *(len(str(round(height))) for height in table["elevation"]))
    lines = [_format(width, height_width)]
    for row in table.itertuples():
        delays = "  ".join(fitted(d, 5, 2, f"a delay of {row.station}") for d in (row.delay_p, row.delay_s))
        lines.append(
            f"{row.code:{width}}{abs(row.lat):7.4f}{'NS'[row.lat < 0]} {abs(row.lon):8.4f}{'EW'[row.lon < 0]} "
            f"{round(row.elevation):{height_width}d} 1 {row.icc:3d} {delays}"
        )
    return "\n".join([*lines, "", ""])  # without the blank line VELEST aborts
