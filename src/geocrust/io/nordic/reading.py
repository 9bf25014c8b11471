"""Reading Nordic events, by the columns of the SEISAN manual's appendix A (Havskov and others 2020).

ObsPy's reader is the check on this one. It takes minutes for a million picks, and drops lines of type 4.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import read_lines
from geocrust.io.location.arrivals import arrivals_only
from geocrust.io.location.cards import Cards
from geocrust.io.location.fields import after
from geocrust.io.location.readings import onset_letters, polarity_letters, with_bad_clocks

NAME_COMMENT = "EVENT NAME: "
ORIGIN = re.compile(r" (1[789]|2\d|  )\d\d [ \d]\d[ \d]\d.[ \d]{4}[ \d][ \d.]{4}")
_TIMED_WAVE = re.compile(r" \S.{7}.[PS].{7}[ \d]{6}[ \d]?\.\d| \S.{14}[PS].{9}[ \d]{4} [ \d]\d\.\d")
_NEW_TIME = re.compile(r".{20}\D{2}.{4}[ \d]{3}\d[ \d]{2}\d\.")
_OTHER_LINES = {
    "1": "other agencies' origins and magnitudes",
    "2": "macroseismic data",
    "3": "comments",
    "5": "error estimates",
    "6": "waveform files",
    "E": "origin errors, but for the gap",
    "F": "fault planes",
    "I": "the log of changes",
    "M": "moment tensors",
    "P": "pictures",
    "S": "spectral parameters",
}
_WAVE_LETTERS = tuple("PSpsLRT")
_ORIGIN_MINUTE = ((2, 5), (7, 8), (9, 10), (12, 13), (14, 15))
# A line of type H belongs to the origin that it matches to within the rounding of a line of type 1.
_ROUNDING = {"lon": 0.0011, "lat": 0.0011, "depth": 0.11}
_TIME_ROUNDING = pd.Timedelta(seconds=0.11)
_DAY = 86_400.0  # s


@dataclass
class _Sorted:
    """The numbers of a file's lines, by what they hold."""

    origins: list[int] = field(default_factory=list)
    precise: list[int] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    names: list[int] = field(default_factory=list)
    old_picks: list[int] = field(default_factory=list)
    new_picks: list[int] = field(default_factory=list)
    harmless: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    unknown: list[int] = field(default_factory=list)

    def event_of(self, numbers: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.origins, numbers, side="right") - 1


def read_nordic(path: Path) -> Picks:
    lines = read_lines(path)
    found = _sort_lines(lines, path)
    account = Account.of(path)
    account.used("type 1 and H lines", "each event's first origin")
    account.used("type 4 lines", "picks")
    for what, numbers in found.harmless.items():
        account.skipped(numbers, what, harmless=True)
    account.skipped(found.unknown, "column 80 gives them a type that they do not fit, or that Nordic lacks")

    origins = Cards(path, lines, found.origins)
    minutes = origins.minutes(*_ORIGIN_MINUTE)
    events = _events(origins, minutes, lines, found)
    last_line = max(found.old_picks[-1:] + found.new_picks[-1:], default=0)
    if last_line == len(lines) and len(lines[-1].rstrip()) < (
        35 if last_line in found.new_picks[-1:] else 26
    ):
        raise GeocrustError("this pick has no whole time. Check that the file is whole.", path, last_line)
    layouts = [
        _old_readings(Cards(path, lines, found.old_picks)),
        _new_readings(Cards(path, lines, found.new_picks)),
    ]
    table = pd.concat([part for part in layouts if len(part)] or layouts[:1]).sort_index()
    table = _timed(table, account)
    event = found.event_of(table.index.to_numpy())
    table = table.assign(event_index=event, time=_pick_times(table.pop("seconds").to_numpy(), minutes[event]))
    return with_bad_clocks(arrivals_only(Picks(events, table), path), path)


def _sort_lines(lines: list[str], path: Path) -> _Sorted:
    found = _Sorted()
    compact = all(ORIGIN.match(line) and line[79:80] in "1 " for line in lines if line.strip())
    in_event = False
    in_picks = False
    new_heading = False
    for number, line in enumerate(lines, 1):
        kind = line[79:80].strip().upper()
        if not line.strip():
            in_event = False
        elif kind in ("", "1") and ORIGIN.match(line):
            # Files that were joined end to end may lack the blank line between events.
            if not in_event or in_picks or (compact and line[:22] != lines[number - 2][:22]):
                found.origins.append(number)
                in_event = True
                in_picks = False
            else:
                found.harmless[_OTHER_LINES["1"]].append(number)
        elif not in_event:
            if kind in ("", "4", "7", "1"):
                raise GeocrustError(
                    "expected the line that opens an event, with its date in columns 2-10.", path, number
                )
            found.unknown.append(number)
        elif kind == "7" or line.startswith((" STAT SP ", " STAT COM ")):
            new_heading = "NTLO" in line
            in_picks = True
        elif kind in ("", "4"):
            is_new = _is_new_pick(line, new_heading)
            (found.new_picks if is_new else found.old_picks).append(number)
            in_picks = True
        elif kind == "H":
            found.precise.append(number)
        elif kind == "E" and line[1:5] == "GAP=":
            found.gaps.append(number)
        elif line[1:].startswith(NAME_COMMENT):
            found.names.append(number)
        elif kind in _OTHER_LINES and not _TIMED_WAVE.match(line):
            found.harmless[_OTHER_LINES[kind]].append(number)
        else:
            found.unknown.append(number)
    if not found.origins:
        raise GeocrustError("no event was found.", path)
    return found


def _is_new_pick(line: str, new_heading: bool) -> bool:
    """Where its seconds stand tells a pick's layout better than the heading, which may be absent."""
    return "." not in line[22:28] and (new_heading or _NEW_TIME.match(line) is not None)


def _events(origins: Cards, minutes: np.ndarray, lines: list[str], found: _Sorted) -> pd.DataFrame:
    events = pd.DataFrame(
        {
            "event": (np.arange(len(origins)) + 1).astype(str).astype(object),
            "time": after(minutes, np.nan_to_num(origins.real(17, 20))),
            "lon": origins.real(31, 38),
            "lat": origins.real(24, 30),
            "depth": origins.real(39, 43),
            "magnitude": origins.real(56, 59, lenient=True),
            "rms": origins.real(52, 55, lenient=True),
            "gap": np.nan,
        }
    )
    names = Cards(origins.path, lines, found.names)
    events.loc[found.event_of(names.numbers), "event"] = names.text(len(NAME_COMMENT) + 2, 79)
    gaps = Cards(origins.path, lines, found.gaps)
    events["gap"] = pd.Series(gaps.real(6, 8, lenient=True)).groupby(found.event_of(gaps.numbers)).first()
    precise = Cards(origins.path, lines, found.precise)
    events.update(_precise_origins(precise, found.event_of(precise.numbers), events))
    return events


def _precise_origins(cards: Cards, event: np.ndarray, events: pd.DataFrame) -> pd.DataFrame:
    """The lines of type H that refine an event's first origin, indexed by event."""
    precise = pd.DataFrame(
        {
            "time": after(cards.minutes(*_ORIGIN_MINUTE), np.nan_to_num(cards.real(17, 22))),
            "lon": cards.real(34, 43),
            "lat": cards.real(24, 32),
            "depth": cards.real(45, 52),
            "rms": cards.real(54, 59, lenient=True),
        },
        index=event,
    )
    rounded = events.iloc[event]
    apart = (precise["time"] - rounded["time"].to_numpy()).abs().to_numpy() > _TIME_ROUNDING
    for name, rounding in _ROUNDING.items():
        apart |= np.abs(precise[name].to_numpy() - rounded[name].to_numpy()) > rounding
    Account.of(cards.path).skipped(
        cards.numbers[apart].tolist(), "precise forms of other origins", harmless=True
    )
    precise = precise[~apart]
    return precise[~precise.index.duplicated()]


def _old_readings(cards: Cards) -> pd.DataFrame:
    """A name of over four letters runs on to column 18, and its weight is then in column 9."""
    short = cards.holds(15, "0123456789") | (cards.text(15) == "")
    weight = np.where(short & (cards.text(15) != ""), cards.text(15), cards.text(9))
    columns = {
        "station": cards.text(2, 6),
        "network": "",
        "location": "",
        "channel": cards.text(7, 8),
        "phase": np.where(short, cards.text(11, 14), cards.text(11, 18)),
        "quality": _classes(weight),
        "onset": onset_letters(cards.text(10)),
        "polarity": polarity_letters(np.where(short, cards.text(17), "")),
        "seconds": _seconds(cards, (19, 20), (21, 22), (23, 29)),
        "amplitude": cards.real(34, 40, lenient=True),
    }
    return pd.DataFrame(columns, index=cards.numbers)


def _new_readings(cards: Cards) -> pd.DataFrame:
    """Columns 38-44 hold a first motion, or an amplitude, a duration or an azimuth."""
    columns = {
        "station": cards.text(2, 6),
        "network": cards.text(11, 12),
        "location": cards.text(13, 14),
        "channel": cards.text(7, 9),
        "phase": cards.text(17, 24),
        "quality": _classes(cards.text(25)),
        "onset": onset_letters(cards.text(16)),
        "polarity": polarity_letters(cards.text(38, 44)),
        "seconds": _seconds(cards, (27, 28), (29, 30), (31, 37)),
        "amplitude": cards.real(38, 44, lenient=True),
    }
    return pd.DataFrame(columns, index=cards.numbers)


def _classes(weights: np.ndarray) -> np.ndarray:
    digits = {str(digit): digit for digit in range(10)}
    return np.array([digits.get(weight, 0) for weight in weights], dtype=float)


def _seconds(cards: Cards, *fields: tuple[int, int]) -> np.ndarray:
    """Seconds after midnight, from the columns of hour, minute and second; NaN where all are blank."""
    hour, minute, second = (cards.real(*columns) for columns in fields)
    blank = np.isnan(hour) & np.isnan(minute) & np.isnan(second)
    cards.require(blank | (cards.text(2, 6) != ""), "this pick has no station in columns 2-6.")
    wrong = (hour < 0) | (hour > 48) | (minute < 0) | (minute > 60) | (hour % 1 > 0) | (minute % 1 > 0)
    cards.require(~wrong, f"expected a time of day in columns {fields[0][0]}-{fields[-1][1]}.")
    total = 3600 * np.nan_to_num(hour) + 60 * np.nan_to_num(minute) + np.nan_to_num(second)
    return np.where(blank, np.nan, total)


def _timed(table: pd.DataFrame, account: Account) -> pd.DataFrame:
    """The readings that have a time, with an amplitude that names no wave called `A`."""
    measured = (table.pop("amplitude") > 0).to_numpy()
    unnamed = ~table["phase"][measured].str.startswith(_WAVE_LETTERS)
    table.loc[unnamed.index[unnamed], "phase"] = "A"
    untimed = table["seconds"].isna().to_numpy()
    is_wave = table["phase"][untimed].str.startswith(_WAVE_LETTERS)
    account.skipped(list(is_wave.index[is_wave]), "picks without a time")
    account.skipped(list(is_wave.index[~is_wave]), "other readings without a time", harmless=True)
    return table[~untimed]


def _pick_times(seconds: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Hours count from the start of the origin's day. After midnight they run on past 24, or start again."""
    midnight = origin.astype("datetime64[D]")
    origin_seconds = (origin - midnight) / np.timedelta64(1, "s")
    next_day = (origin_seconds - seconds > _DAY / 2) & (origin_seconds > _DAY - 2 * 3600)
    return after(midnight, seconds + _DAY * next_day)
