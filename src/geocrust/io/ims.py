"""Bulletins in IMS1.0's short form, and in the IASPEI Seismic Format (ISF) that extends it."""

import re
from collections import defaultdict
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.arrivals import arrivals_only
from geocrust.io.location.cards import Cards
from geocrust.io.location.fields import after
from geocrust.io.location.readings import event_names, onset_letters, polarity_letters, without_empty_columns

_EVENT = re.compile(r"event\s+(?:<[^>]*>)?\s*([^\s<]+)", re.IGNORECASE)
_HEADINGS = {
    "origins": re.compile(r"\s*date\s+time\s+err\s+rms\s+latitude", re.IGNORECASE),
    "magnitudes": re.compile(r"magnitude\s+err", re.IGNORECASE),
    "phases": re.compile(r"sta\s+dist\s+evaz\s+phase\s+time", re.IGNORECASE),
    "references, effects and phase details": re.compile(r"year\s+volume|effects\s|net\s+chan", re.IGNORECASE),
}
_ENVELOPE = re.compile(r"STOP|BEGIN|MSG_|REF_ID|PROD_ID|DATA_TYPE|<", re.IGNORECASE)
_PREAMBLE = "the title and the message's envelope"
_DAY = 86_400.0  # s


class Ims(Format):
    """An IMS1.0 or ISF bulletin, as the ISC and the IDC give them."""

    name: ClassVar[str] = "ims"
    reads: ClassVar[tuple[type, ...]] = (Picks,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return any(_HEADINGS["origins"].match(line) for line in probe.lines[:200])

    def read(self, path: Path, kind: type) -> Picks:
        lines = read_lines(path)
        blocks = _sort_lines(lines)
        starts = blocks.pop("events", [])
        if not starts:
            raise GeocrustError("no event was found: each opens with a line 'Event NUMBER'.", path)
        origins, magnitudes, phases = (
            Cards(path, lines, blocks.pop(name, [])) for name in ("origins", "magnitudes", "phases")
        )
        primes = blocks.pop("prime", [])
        account = Account.of(path)
        account.used("origins", "each event's #PRIME origin, or else its last")
        account.used("phases", "picks")
        account.skipped(blocks.pop("unknown", []), "they lie under no heading of the format")
        for what, numbers in blocks.items():
            account.skipped(numbers, what, harmless=True)

        events = _events(origins, magnitudes, starts, primes)
        names = [match[1] for start in starts if (match := _EVENT.match(lines[start - 1]))]
        events["event"] = event_names(names, path)
        heading = next((line for line in lines if _HEADINGS["phases"].match(line)), "")
        table = _picks(phases, _event_of(phases, starts), events["time"].to_numpy(), heading)
        return arrivals_only(Picks(events.dropna(axis="columns", how="all"), table), path)


def _sort_lines(lines: list[str]) -> dict[str, list[int]]:
    """The numbers of the lines in each kind of block. `prime` lists the origins that are marked so."""
    blocks = defaultdict(list)
    block = _PREAMBLE
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        heading = next((name for name, pattern in _HEADINGS.items() if pattern.match(line)), None)
        if _EVENT.match(line) and (block != _PREAMBLE or _opens_event(lines[number : number + 3])):
            blocks["events"].append(number)
            block = "unknown"
        elif heading:
            block = heading if "events" in blocks else "unknown"
        elif line.lstrip().startswith("("):
            blocks["comments"].append(number)
            if block == "origins" and "#PRIME" in line.upper():
                blocks["prime"] += blocks["origins"][-1:]
        elif _ENVELOPE.match(line) and not (block == "phases" and line[30:31] == ":"):
            block = _PREAMBLE
            blocks[block].append(number)
        else:
            blocks[block].append(number)
    return dict(blocks)


def _opens_event(following: list[str]) -> bool:
    """A bulletin's title may start with the word too."""
    return bool(_HEADINGS["origins"].match(next((line for line in following if line.strip()), "")))


def _event_of(cards: Cards, starts: list[int]) -> np.ndarray:
    return np.searchsorted(starts, cards.numbers) - 1


def _events(origins: Cards, magnitudes: Cards, starts: list[int], primes: list[int]) -> pd.DataFrame:
    ranked = pd.DataFrame({"event": _event_of(origins, starts), "prime": np.isin(origins.numbers, primes)})
    chosen = ranked.sort_values(["event", "prime"], kind="stable").drop_duplicates("event", keep="last")
    others = np.delete(origins.numbers, chosen.index).tolist()
    Account.of(origins.path).skipped(others, "other origins", harmless=True)
    cards = origins.take(chosen.index.to_numpy())
    minute = cards.minutes((1, 4), (6, 7), (9, 10), (12, 13), (15, 16))
    columns = {
        "time": after(minute, np.nan_to_num(cards.real(18, 22))),
        "lon": cards.real(46, 54),
        "lat": cards.real(37, 44),
        "depth": cards.real(72, 76),
        "rms": cards.real(31, 35, lenient=True),
        "gap": cards.real(94, 96, lenient=True),
        "origin_id": cards.text(129, 139),
    }
    events = pd.DataFrame(columns, index=chosen["event"].to_numpy()).reindex(range(len(starts)))
    # The first magnitude of the chosen origin, or else the first of any.
    event = _event_of(magnitudes, starts)
    foreign = magnitudes.text(31, 41) != events.pop("origin_id").to_numpy()[event]
    order = np.argsort(foreign, kind="stable")
    sizes = pd.Series(magnitudes.real(7, 10, lenient=True)[order])
    return events.assign(magnitude=sizes.groupby(event[order]).first())


def _picks(cards: Cards, event: np.ndarray, origins: np.ndarray, heading: str) -> pd.DataFrame:
    """A pick has only a time of day. Its date is the one that puts it nearest its origin."""
    cards.require(
        np.array([len(line.rstrip()) > 20 for line in cards.lines]), "this line of a phase is cut short."
    )
    timed = cards.text(29, 40) != ""
    Account.of(cards.path).skipped(cards.numbers[~timed].tolist(), "readings without a time", harmless=True)
    cards = cards.take(timed)
    origin = origins[event[timed]]
    cards.require(~np.isnat(origin), "this pick's event has no origin line to give its date.")
    seconds = 3600 * cards.real(29, 30) + 60 * cards.real(32, 33) + cards.real(35, 40)
    cards.require(cards.holds(31, ":") & (seconds <= _DAY + 1), "expected hh:mm:ss in columns 29-40.")
    midnight = origin.astype("datetime64[D]")
    origin_seconds = (origin - midnight) / np.timedelta64(1, "s")
    seconds += _DAY * np.round((origin_seconds - seconds) / _DAY)
    columns = {
        "event_index": event[timed],
        "station": cards.text(1, 5),
        "phase": cards.text(20, 27),
        "time": after(midnight, seconds),
        "onset": onset_letters(cards.text(102)),
        "polarity": polarity_letters(cards.text(101)),
    }
    for name, word, width in (("location", "Ln", 2), ("channel", "PCh", 3)):  # of ISF 2
        if start := heading.find(f" {word} ") + 1:
            columns[name] = [code.strip("?-_") for code in cards.text(start + 1, start + width)]
    if undefining := (~cards.holds(74, "T")).sum():
        note(
            f"{cards.path}: {undefining:,} readings that did not define their origin's time are kept with the rest."
        )
    return without_empty_columns(pd.DataFrame(columns))
