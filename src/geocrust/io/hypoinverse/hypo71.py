"""HYPO71's phase cards, its summary cards, and the input file that also holds stations and a model."""

import re
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import DIFFERENCE_CLASS, UNUSED_CLASS, Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.io.hypoinverse import crust, phases, stations
from geocrust.io.location.cards import Cards
from geocrust.io.location.fields import after
from geocrust.io.location.readings import event_names, with_bad_clocks

_PHASE = re.compile(
    r"(?! {4})[ \w]{4}.[ PNpn].[ \d].[ \d]\d[ 01]\d[ 0-3]\d[ 0-2]\d[ 0-6]\d[ \d.-]{4}\d(?![\d.]{2})"
)
_SUMMARY = re.compile(
    r"((?:19|20)\d\d|[ \d]\d)[ 01]\d[ 0-3]\d [ 0-2]\d[ 0-6]\d [ 0-6]\d\.\d\d"
    r" [ \d]\d[ NS-][ 0-6]\d\.\d\d [ \d]{2}\d[ EW-][ 0-6]\d\.\d\d[ \d-]{4}\.\d\d",
    re.IGNORECASE,
)
_SUMMARY_HEADING = re.compile(r"\s*DATE\s+ORIGIN\s+LAT")
_SETTING = re.compile(r"HEAD|RESET", re.IGNORECASE)
_CLOSING_ID = (63, 72)


def is_phase_list(lines: list[str]) -> bool:
    return bool(_PHASE.match(next((line for line in lines if line.strip()), "")))


def read_phases(lines: list[str], numbers: Iterable[int], path: Path) -> Picks:
    """A card with no station ends an event. The cards give no origins."""
    readings, event, names, others = [], [], [""], []
    for number in numbers:
        line = lines[number - 1]
        if line.startswith(("$", " ***", " $$$")) or line[62:65] == "CAL":
            others.append(number)
        elif line[:4].strip():
            readings.append(number)
            event.append(len(names) - 1)
        elif event[-1:] == [len(names) - 1]:
            names[-1] = line[_CLOSING_ID[0] - 1 : _CLOSING_ID[1]].strip().lstrip("0")
            names.append("")
    if not readings:
        raise GeocrustError("no phase cards were found.", path)
    account = Account.of(path)
    account.used("phase cards", "P and S picks, with weight codes as classes and clock corrections added")
    account.skipped(others, "calibration, shadow and control cards", harmless=True)
    account.passed_over("amplitudes, durations and trial hypocentres", harmless=True)
    table = phases.read_readings(Cards(path, lines, readings), np.array(event), phases.PHASE_CARD)
    # HYPO71 takes S−P wherever the P's weight code exceeds 4, though its manual names only 9.
    interval = (
        (table["phase"] == "P") & (table["quality"] > UNUSED_CLASS) & table.index.duplicated(keep=False)
    )
    interval |= (table["phase"] == "P") & (table["quality"] == DIFFERENCE_CLASS)
    table["quality"] = np.where(interval, DIFFERENCE_CLASS, table["quality"].clip(upper=UNUSED_CLASS))
    events = pd.DataFrame({"event": event_names(names[: event[-1] + 1], path)})
    return with_bad_clocks(Picks(events, table), path)


def is_summary(lines: list[str]) -> bool:
    stated = [line for line in lines[:50] if line.strip() and not _SUMMARY_HEADING.match(line)]
    return bool(stated) and all(_SUMMARY.match(line) for line in stated[:3])


def read_summary(lines: list[str], path: Path, hemispheres: str | None) -> Picks:
    """The cards that HYPO71 punches, and HYPOINVERSE's form of them, with a year of four digits."""
    numbers = (n for n, line in enumerate(lines, 1) if line.strip() and not _SUMMARY_HEADING.match(line))
    cards = Cards(path, lines, numbers)
    years = [match[1] if (match := _SUMMARY.match(line)) else "" for line in cards.lines]
    k = len(years[0])  # columns count from the end of the year
    cards.require(
        np.array([len(year) == k for year in years]), "expected a summary card like those before it."
    )
    minute = cards.minutes((1, k), (k + 1, k + 2), (k + 3, k + 4), (k + 6, k + 7), (k + 8, k + 9))
    lat = cards.angle((k + 16, k + 18), (k + 20, k + 24))
    lon = cards.angle((k + 25, k + 28), (k + 30, k + 34))
    if hemispheres is None and not cards.holds(k + 29, "EW").all():
        warn(
            f"{path} names no hemispheres, so its events were put in the north and west. "
            f"If they lie elsewhere, say so, as with --from {path}=hypo71:hemispheres=NE."
        )
    south = cards.holds(k + 19, "S") | (~cards.holds(k + 19, "N") & ("S" in (hemispheres or "")))
    east = cards.holds(k + 29, "E") | (~cards.holds(k + 29, "W") & ("E" in (hemispheres or "")))
    Account.of(path).used("summary cards", "origins in degrees and minutes, with depths as written")
    numbered = cards.real(k + 80, k + 89, lenient=True) > 0
    columns = {
        "event": event_names(np.where(numbered, cards.text(k + 80, k + 89), ""), path),
        "time": after(minute, cards.real(k + 10, k + 15)),
        "lon": np.where(east, lon, -lon),
        "lat": np.where(south, -lat, lat),
        "depth": cards.real(k + 35, k + 41),
        "magnitude": cards.real(k + 44, k + 48, lenient=True),
        "gap": cards.real(k + 52, k + 55, lenient=True),
        "rms": cards.real(k + 61, k + 65, lenient=True),
    }
    return Picks(pd.DataFrame(columns))


def _sections(lines: list[str]) -> tuple[range, range, int]:
    """The numbers of an input file's station cards and layer cards, and that of its control card."""

    def run_from(first: int) -> range:
        return range(first, first + len(list(takewhile(str.strip, lines[first - 1 :]))))

    selection = 1 + len(list(takewhile(_SETTING.match, lines)))
    station_cards = run_from(selection + 1)
    layer_cards = run_from(station_cards.stop + 1)
    return station_cards, layer_cards, layer_cards.stop + 1


def is_input(lines: list[str]) -> bool:
    """SEISAN's STATION0.HYP has the same parts, but no phase cards after them."""
    station_cards, _, control = _sections(lines)
    first_station = lines[station_cards.start - 1 : station_cards.start]
    return stations.layout_of(first_station) is not None and is_phase_list(lines[control : control + 5])


def read_input(lines: list[str], path: Path, kind: type) -> Picks | Stations | Profile:
    station_cards, layer_cards, control = _sections(lines)
    if kind is not Stations and not issubclass(kind, Medium):
        return read_phases(lines, range(control + 1, len(lines) + 1), path)
    if lines[station_cards.start - 2].strip():
        raise GeocrustError(
            "HYPO71's model with a variable first layer is not read. Give it as tables.", path
        )
    control_card = Cards(path, lines, [control])
    vpvs = control_card.real(16, 20, 2)
    control_card.require(vpvs > 1, "expected Vp/Vs in columns 16-20 of the control card.")
    if kind is Stations:
        return stations.read_stations(lines, station_cards, path, float(vpvs[0]))
    layers = Cards(path, lines, layer_cards)
    return crust.layers_of(layers, layers.real(1, 7, 3), layers.real(8, 14, 3), float(vpvs[0]))
