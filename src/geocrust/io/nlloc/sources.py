"""GTSRCE and LOCDELAY statements: NonLinLoc's stations."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from geocrust.core.data.points import Stations
from geocrust.core.model.projection import wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.codes import sensor_names
from geocrust.io.location.fields import is_number
from geocrust.io.nlloc.layers import INCLUDE, account_for_others, statements
from geocrust.io.nlloc.transform import Transform

_STATIONS = ("GTSRCE", "LOCSRCE")
_OTHERS = INCLUDE | {"LOCALIAS": "gives a station another name for a time"}
_PARTS = {"LATLONDM": 2, "LATLONDS": 3}


class Sources(Format):
    """NonLinLoc's GTSRCE lines, with their LOCDELAY lines."""

    name: ClassVar[str] = "gtsrce"
    reads: ClassVar[tuple[type, ...]] = (Stations,)
    writes: ClassVar[tuple[type, ...]] = (Stations,)
    suffix: ClassVar[str] = ".txt"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return any(statements(probe.lines, keyword) for keyword in _STATIONS)

    def read(self, path: Path, kind: type) -> Stations:
        lines = read_lines(path)
        trans = [
            Transform.parse(" ".join(words))
            for _, words in statements(lines, "TRANS")
            if words[:1] != ["NONE"]
        ]
        rows = []
        for number, words in sorted(found for key in _STATIONS for found in statements(lines, key)):
            try:
                rows.append(_station(words, trans[-1] if trans else None))
            except (ValueError, IndexError, KeyError):
                raise GeocrustError(
                    "expected GTSRCE label LATLON lat lon depth elevation, with heights in km; XYZ needs a TRANS line.",
                    path,
                    number,
                ) from None
        _add_delays(rows, lines, path)
        account = Account.of(path)
        account.used("GTSRCE", "a station, at its elevation less its depth", "degrees and km")
        account.used("LOCDELAY", "its delay of P or S", "s")
        account_for_others(path, lines, [*_STATIONS, "LOCDELAY", "TRANS"], _OTHERS)
        return Stations(rows)

    def write(self, item: Stations, path: Path, export: Export) -> None:
        path.write_text(source_lines(item), encoding="utf-8")


def _add_delays(rows: list[dict[str, Any]], lines: list[str], path: Path) -> None:
    by_label: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        by_label.setdefault(row["station"], []).append(row)
    other_phases, unlisted = [], []
    for number, words in statements(lines, "LOCDELAY"):
        if len(words) < 4 or not is_number(words[3]):
            raise GeocrustError("expected LOCDELAY label phase readings delay.", path, number)
        if words[0] not in by_label:
            unlisted.append(number)
        elif words[1].upper() not in ("P", "S"):
            other_phases.append(number)
        else:
            for row in by_label[words[0]]:
                row[f"delay_{words[1].lower()}"] = float(words[3])
    Account.of(path).skipped(unlisted, "delays of stations that are not listed")
    Account.of(path).skipped(other_phases, "delays of phases other than P and S")


def _station(words: list[str], transform: Transform | None) -> dict[str, Any]:
    label, style, *rest = words
    style = style.upper()
    if style == "LATLON":
        lat, lon, heights = float(rest[0]), float(rest[1]), rest[2:4]
    elif style == "XYZ" and transform:
        lon, lat = (float(a) for a in transform.projection.inverse(float(rest[0]), float(rest[1])))
        heights = rest[2:4]
    else:
        count = _PARTS[style]
        lat, lon = (
            {signs[0]: 1, signs[1]: -1}[part[count].upper()]
            * sum(float(part[k]) / 60**k for k in range(count))
            for part, signs in ((rest, "NS"), (rest[count + 1 :], "EW"))
        )
        heights = rest[2 * count + 2 : 2 * count + 4]
    depth, elevation = (float(height) for height in heights)
    if not (abs(elevation) < 13 and abs(lat) <= 90):
        raise ValueError
    return {"station": label, "lon": lon, "lat": lat, "elevation": round(1000 * (elevation - depth), 6)}


def check_labels(labels: Iterable[str]) -> None:
    """A label is one word of a statement, and becomes part of a file name."""
    bad = [
        label for label in labels if not re.fullmatch(r"[\w+-][\w.+-]*", label) or len(label.encode()) > 63
    ]
    if bad:
        raise GeocrustError(
            f"NonLinLoc cannot take the station names {listing([repr(label) for label in bad])}. "
            "Use at most 63 letters, digits, '_', '-' and '.'."
        )


def labels_of(stations: Stations) -> list[str]:
    """The stations' names, with the network in front where a name alone would stand for two."""
    names = sensor_names(stations)
    labels = list(names.mask(names.duplicated(keep=False), stations.table["network"] + "." + names))
    check_labels(labels)
    return labels


def source_lines(stations: Stations) -> str:
    rows = list(zip(labels_of(stations), stations.table.itertuples(), strict=True))
    lines = [
        f"GTSRCE {label} LATLON {s.lat:.7f} {float(wrap(s.lon)):.7f} 0.0 {s.elevation / 1000:.6f}"
        for label, s in rows
    ]
    for label, s in rows:
        lines += [
            f"LOCDELAY {label} {wave} 1 {delay:.4f}"
            for wave, delay in (("P", s.delay_p), ("S", s.delay_s))
            if delay
        ]
    return "\n".join(lines) + "\n"
