"""HYPOINVERSE's archive: for each event a summary line, its station lines and a closing line."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.picks import UNUSED_CLASS, Picks
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note
from geocrust.io.hypoinverse import phases
from geocrust.io.location.cards import Cards
from geocrust.io.location.fields import after
from geocrust.io.location.readings import event_names

_MINUTE = r"\d\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d"
_PLACE = r"[ \d.-]{4}[ \d]{2}[ NS][ \d.]{4}[ \d]{3}[ EW][ \d.]{4}[ \d.-]{5}"
_SUMMARY = re.compile(r"[ \d]\d[ \d]\d[ \d]\d[ \d]\d[ \d]\d")
_Y2000_LINE = re.compile(rf"\S.{{15}}[ \d](19|20){_MINUTE}")
_OLD_LINE = re.compile(rf"\S.{{6}}[ \d].{_MINUTE}")
_READABLE = re.compile(
    r"\d{4}/\d\d/\d\d \d\d:\d\d[ ,][ \d]\d\.\d\d[ ,].{3}\.\d{4}[ ,].{4}\.\d{4}[ ,].{3}\.\d\d"
)
_READABLE_HEADING = re.compile(r"\s*DATE[ ,]+TIME[ ,]+SEC[ ,]+LAT[ ,]+LON[ ,]+DEPTH[ ,]+PREF-MAG")
_CLOSING_ID = (63, 72)


class _Generation(NamedTuple):
    """The columns of a summary line. Its magnitudes are (first, last, decimals), the preferred one first."""

    whole: re.Pattern[str]
    readings: phases.PhaseColumns
    year: tuple[int, int]
    gap: tuple[int, int]
    rms: tuple[int, int]
    errors: int
    name: tuple[int, int]
    magnitudes: tuple[tuple[int, int, int], ...]


_Y2000 = _Generation(
    whole=re.compile(rf"(19|20){_MINUTE}{_PLACE}", re.IGNORECASE),
    readings=phases.Y2000,
    year=(1, 4),
    gap=(43, 45),
    rms=(49, 52),
    errors=86,
    name=(137, 146),
    magnitudes=((148, 150, 2), (124, 126, 2), (71, 73, 2), (37, 39, 2)),
)
_BEFORE_2000 = _Generation(
    whole=re.compile(_MINUTE + _PLACE, re.IGNORECASE),
    readings=phases.BEFORE_2000,
    year=(1, 2),
    gap=(40, 42),
    rms=(46, 49),
    errors=81,
    name=(129, 138),
    magnitudes=((140, 142, 2), (116, 118, 2), (68, 69, 1), (35, 36, 1)),
)
_GEOID_DEPTH = (175, 179)  # since version 1.40


def _generation(lines: list[str]) -> _Generation | None:
    """Told by the first station line, or else by a summary line that is whole."""
    stated = [line for line in lines[:50] if line.strip() and not line.startswith("$")]
    if not stated or not _SUMMARY.match(stated[0]):
        return None
    reading = next((line for line in stated if line[:4].strip() and not _SUMMARY.match(line)), None)
    if reading is not None:
        return _Y2000 if _Y2000_LINE.match(reading) else _BEFORE_2000 if _OLD_LINE.match(reading) else None
    if "." in stated[0][:22]:  # a table of numbers, which may start with a long one
        return None
    return next((one for one in (_Y2000, _BEFORE_2000) if one.whole.match(stated[0])), None)


def is_archive(lines: list[str]) -> bool:
    return _generation(lines) is not None


def read_archive(lines: list[str], path: Path) -> Picks:
    generation = _generation(lines)
    if generation is None:
        raise GeocrustError(
            "expected a summary line, and then lines of stations, in HYPOINVERSE's columns.", path
        )
    summaries, readings, closings, shadows = _sort_lines(lines, path)
    account = Account.of(path)
    account.used("summary lines", f"origins, with years of {generation.year[1]} digits")
    account.used("station lines", "P and S picks, with weight codes as classes")
    account.skipped(shadows, "shadow lines", harmless=True)
    account.passed_over("amplitudes, durations, residuals and trial hypocentres", harmless=True)

    def event_of(cards: Cards) -> np.ndarray:
        return np.searchsorted(summaries, cards.numbers) - 1

    headers = Cards(path, lines, summaries)
    names = headers.text(*generation.name)
    ends = Cards(path, lines, closings)
    numbered = ends.real(*_CLOSING_ID, lenient=True) > 0
    names[event_of(ends)[numbered]] = ends.text(*_CLOSING_ID)[numbered]
    events = _origins(headers, generation).assign(event=event_names(np.where(names == "0", "", names), path))
    cards = Cards(path, lines, readings)
    table = phases.read_readings(cards, event_of(cards), generation.readings)
    # Every code from 4 to 9 means no weight: this program has no S−P times.
    return Picks(events, table.assign(quality=table["quality"].clip(upper=UNUSED_CLASS)))


def _sort_lines(lines: list[str], path: Path) -> tuple[list[int], list[int], list[int], list[int]]:
    """The numbers of the summary, station, closing and shadow lines."""
    summaries, readings, closings, shadows = [], [], [], []
    in_event = False
    for number, line in enumerate(lines, 1):
        if line.startswith("$"):
            shadows.append(number)
        elif not line[:4].strip():
            closings += [number] if in_event else []
            in_event = False
        elif _SUMMARY.match(line):
            summaries.append(number)
            in_event = True
        elif in_event:
            readings.append(number)
        else:
            raise GeocrustError("expected the summary line that opens an event.", path, number)
    return summaries, readings, closings, shadows


def _origins(headers: Cards, generation: _Generation) -> pd.DataFrame:
    """A blank hemisphere is north or west."""
    account = Account.of(headers.path)
    whole = np.array([bool(generation.whole.match(line.ljust(36))) for line in headers.lines])
    account.skipped(
        headers.numbers[~whole].tolist(),
        "their origins are not in HYPOINVERSE's columns; their picks are kept",
    )
    cards = headers.take(whole)
    start = generation.year[1] + 8  # the last column of the minute
    lat = cards.angle((start + 5, start + 6), (start + 8, start + 11))
    lon = cards.angle((start + 12, start + 14), (start + 16, start + 19))
    located = np.nan_to_num(lat) + np.nan_to_num(lon) > 0
    minute = cards.minutes(*phases.minute_columns(generation.year))
    magnitudes = pd.DataFrame(
        np.column_stack([cards.real(*columns, lenient=True) for columns in generation.magnitudes])
    )
    errors = generation.errors
    columns = {
        "time": after(minute, np.nan_to_num(cards.real(start + 1, start + 4, 2))),
        "lon": np.where(located, np.where(cards.holds(start + 15, "E"), lon, -lon), np.nan),
        "lat": np.where(located, np.where(cards.holds(start + 7, "S"), -lat, lat), np.nan),
        "depth": np.where(located, _depths(cards, start + 20), np.nan),
        "magnitude": magnitudes.where(magnitudes != 0).bfill(axis="columns")[0].to_numpy(),
        "rms": cards.real(*generation.rms, 2, lenient=True),
        "gap": cards.real(*generation.gap, lenient=True),
        "horizontal_sigma": cards.real(errors, errors + 3, 2, lenient=True),
        "depth_sigma": cards.real(errors + 4, errors + 7, 2, lenient=True),
    }
    events = pd.DataFrame(columns, index=np.flatnonzero(whole)).reindex(range(len(headers)))
    return events.dropna(axis="columns", how="all")


def _depths(cards: Cards, first: int) -> np.ndarray:
    """km below sea level where the line gives that, or else as written."""
    geoid = cards.real(*_GEOID_DEPTH, 2, lenient=True)
    if np.isnan(geoid).any():
        _note_datum(cards.path)
    if not np.isnan(geoid).all():
        Account.of(cards.path).used("columns 175-179", "depth below sea level", "km")
    return np.where(np.isnan(geoid), cards.real(first, first + 4, 2), geoid)


def _note_datum(path: Path) -> None:
    note(
        f"{path}: depths are taken as written. HYPOINVERSE counts them from the top of its model, "
        "which often lies at the stations' height and not at sea level."
    )


def is_readable_summary(lines: list[str]) -> bool:
    return bool(_READABLE_HEADING.match(next((line for line in lines if line.strip()), "")))


def read_readable_summary(lines: list[str], path: Path) -> Picks:
    """The summary in signed degrees, under a heading. Its blank fields keep it from being a plain table."""
    numbers = (n for n, line in enumerate(lines, 1) if line.strip() and not _READABLE_HEADING.match(line))
    cards = Cards(path, lines, numbers)
    whole = np.array([bool(_READABLE.match(line)) for line in cards.lines], dtype=bool)
    cards.require(whole, "expected a date, a time and a place in the columns of HYPOINVERSE's summary.")
    Account.of(path).used("summary lines", "origins")
    _note_datum(path)
    numbered = cards.real(99, 108, lenient=True) > 0
    columns = {
        "event": event_names(np.where(numbered, cards.text(99, 108), ""), path),
        "time": after(cards.minutes((1, 4), (6, 7), (9, 10), (12, 13), (15, 16)), cards.real(18, 22)),
        "lon": cards.real(33, 41),
        "lat": cards.real(24, 31),
        "depth": cards.real(43, 48),
        "magnitude": cards.real(50, 54, lenient=True),
        "rms": cards.real(76, 80, lenient=True),
        "gap": cards.real(66, 68, lenient=True),
        "horizontal_sigma": cards.real(82, 86, lenient=True),
        "depth_sigma": cards.real(88, 92, lenient=True),
    }
    return Picks(pd.DataFrame(columns))
