"""Reading QuakeML, one event at a time."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

import numpy as np
import pandas as pd

from geocrust.core.data.picks import DIFFERENCE_CLASS, Picks
from geocrust.core.model.projection import KM_PER_DEGREE
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn
from geocrust.io.location.arrivals import arrivals_only
from geocrust.io.location.markup import damaged_xml, read_markup
from geocrust.io.location.readings import with_bad_clocks, without_empty_columns
from geocrust.io.quakeml.terms import ONSETS, OWN, km_per_degree_east

_CHUNK = 1 << 16
_NORDIC_CLASS = "{https://seis.geus.net/software/seisan/node239.html}nordic_pick_weight"  # as ObsPy keeps it
_CODES = {
    "station": "stationCode",
    "network": "networkCode",
    "location": "locationCode",
    "channel": "channelCode",
}
_COLUMNS = ["event_index", *_CODES, "phase", "time", "sigma", "weight", "quality", "onset", "polarity"]
_NOT_CARRIED = {"amplitude": "amplitudes", "focalMechanism": "focal mechanisms"}
_ONSETS = {word: letter for letter, word in ONSETS.items()}
_POLARITIES = {"positive": "U", "negative": "D"}
# Each column of the events: where it is in an origin, and its unit's size.
_ORIGIN = {
    "lon": ("longitude/value", 1.0),
    "lat": ("latitude/value", 1.0),
    "depth": ("depth/value", 1e-3),
    "time_sigma": ("time/uncertainty", 1.0),
    "east_sigma": ("longitude/uncertainty", 1.0),
    "north_sigma": ("latitude/uncertainty", KM_PER_DEGREE),
    "depth_sigma": ("depth/uncertainty", 1e-3),
    "rms": ("quality/standardError", 1.0),
    "gap": ("quality/azimuthalGap", 1.0),
}
_MOST_FLATTENING = 50  # an epicentre is seldom this many times less sure than a depth
_NOTHING = Element("")


def read_quakeml(path: Path) -> Picks:
    return parse_quakeml(read_markup(path), path)


def parse_quakeml(text: str, path: Path) -> Picks:
    return read_events(_events(text, path), path)


def read_events(elements: Iterable[Element], path: Path) -> Picks:
    """The origins and picks in some `event` elements."""
    origins: list[dict[str, Any]] = []
    rows: list[tuple[Any, ...]] = []
    doubts: dict[str, list[str]] = {}
    left: Counter[str] = Counter()
    for element in elements:
        event = _Event(element)
        try:
            rows += event.picks(len(origins))
            origins.append(event.summary())
        except ValueError as error:
            raise GeocrustError(f"in the event {element.get('publicID')}: {error}.", path) from None
        left += event.left()
        for doubt in event.doubts():
            doubts.setdefault(doubt, []).append(origins[-1]["event"])
    _account_for(path, left, doubts)
    events = pd.DataFrame(origins, columns=["event", "time", *_ORIGIN, "magnitude", "public_id"])
    if not events["event"].is_unique:
        events["event"] = events["public_id"] if events["public_id"].is_unique else events.index + 1
    events["east_sigma"] *= km_per_degree_east(events["lat"].astype(float))
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "bad_clock"])
    for frame in (events, table):
        times = pd.to_datetime(frame["time"], format="ISO8601", utc=True, errors="coerce")
        if (wrong := times.isna() & frame["time"].notna()).any():
            raise GeocrustError(f"'{frame['time'][wrong].iloc[0]}' is no date and time.", path)
        frame["time"] = times
    events = events.drop(columns="public_id").dropna(axis="columns", how="all")
    if not table["bad_clock"].any():
        table = table.drop(columns="bad_clock")
    picks = arrivals_only(Picks(events, without_empty_columns(table)), path)
    return with_bad_clocks(picks, path, picks.bad_clock)


def _account_for(path: Path, left: Counter[str], doubts: dict[str, list[str]]) -> None:
    account = Account.of(path)
    account.used("origin and magnitude", "each event's preferred ones, or else its first")
    account.used("pick", "a pick, with the phase and weight of its arrival in that origin")
    for what, count in left.items():
        account.passed_over(f"{count:,} {what}", harmless=True)
    for doubt, names in doubts.items():
        warn(f"{path}: these events {doubt}: {listing(names)}.")


def _events(text: str, path: Path) -> Iterator[Element]:
    parser: Any = XMLPullParser(["end"])
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            for _, element in parser.read_events():
                if element.tag.endswith("}event") and "quakeml.org" in element.tag:
                    yield element
                    element.clear()
                elif element.tag.endswith("}eventParameters") and element.find("{*}origin") is not None:
                    raise GeocrustError("this is real-time QuakeML. Convert it to plain QuakeML 1.2.", path)
        parser.close()
    except ParseError as error:
        raise damaged_xml(error, path) from None


class _Event:
    """An event, seen through its preferred origin and magnitude, or else its first ones."""

    def __init__(self, element: Element) -> None:
        self.element = element
        self.space = element.tag.removesuffix("event")
        self.origin = self._preferred("origin")

    def _preferred(self, tag: str) -> Element:
        found = self.element.findall(self.space + tag)
        wanted = self._text(self.element, f"preferred{tag.title()}ID")
        return next((one for one in found if one.get("publicID") == wanted), found[0] if found else _NOTHING)

    def _child(self, element: Element, tag: str) -> Element:
        child = element.find(self.space + tag)
        return _NOTHING if child is None else child

    def _text(self, element: Element, tag: str) -> str:
        return (element.findtext(self.space + tag) or "").strip()

    def _number(self, element: Element, place: str) -> float:
        parent, _, tag = place.rpartition("/")
        return float(self._text(self._child(element, parent) if parent else element, tag) or "nan")

    def summary(self) -> dict[str, Any]:
        public_id = self.element.get("publicID", "")
        return {
            "event": self.element.get(f"{{{OWN}}}name") or re.split("[/=]", public_id)[-1] or public_id,
            "public_id": public_id,
            "time": self._text(self._child(self.origin, "time"), "value") or None,
            "magnitude": self._number(self._preferred("magnitude"), "mag/value"),
            **{name: self._number(self.origin, place) * size for name, (place, size) in _ORIGIN.items()},
        }

    def left(self) -> Counter[str]:
        """How many there are of each thing that is not carried over."""
        counts = {what: len(self.element.findall(self.space + tag)) for tag, what in _NOT_CARRIED.items()}
        return Counter({**counts, "other origins": len(self.element.findall(self.space + "origin")) - 1})

    def doubts(self) -> Iterator[str]:
        """What is amiss with the event, as the middle of a sentence."""
        if self._text(self.element, "type") == "not existing":
            yield "are marked as not existing, and are read all the same"
        wanted = self._text(self.element, "preferredOriginID")
        if wanted and self.origin is not _NOTHING and self.origin.get("publicID") != wanted:
            yield "prefer an origin that the file lacks, so their first was taken"
        north_sigma = self._number(self.origin, "latitude/uncertainty") * KM_PER_DEGREE
        depth_sigma = self._number(self.origin, "depth/uncertainty") / 1000
        if north_sigma > KM_PER_DEGREE or north_sigma > _MOST_FLATTENING * depth_sigma > 0:
            yield "have errors of latitude and longitude that look like km, and were read as degrees"
        held = {pick.get("publicID") for pick in self.element.findall(self.space + "pick")}
        if any(self._text(one, "pickID") not in held for one in self.origin.findall(self.space + "arrival")):
            yield "have arrivals whose picks the file lacks"

    def picks(self, index: int) -> list[tuple[Any, ...]]:
        arrivals = {
            self._text(arrival, "pickID"): (self._text(arrival, "phase"), self._number(arrival, "timeWeight"))
            for arrival in self.origin.findall(self.space + "arrival")
        }
        fullest = max([1.0, *(share for _, share in arrivals.values() if share > 1)])
        found = []
        for pick in self.element.findall(self.space + "pick"):
            phase, share = arrivals.get(pick.get("publicID", ""), ("", np.nan))
            stream = self._child(pick, "waveformID")
            codes = [stream.get(code, "").strip() for code in _CODES.values()]
            found.append((pick, codes, phase or self._text(pick, "phaseHint"), share / fullest))
        associated = {
            (*codes[:2], phase[:1]) for pick, codes, phase, _ in found if pick.get("publicID") in arrivals
        }
        rows = []
        for pick, codes, phase, share in found:
            time = self._child(pick, "time")
            if not codes[0] or not self._text(time, "value"):
                raise ValueError("a pick has no station or no time")
            superseded = pick.get("publicID") not in arrivals and (*codes[:2], phase[:1]) in associated
            measures = self._measures(pick, time, 0.0 if superseded else share)
            marks = (
                _ONSETS.get(self._text(pick, "onset"), ""),
                _POLARITIES.get(self._text(pick, "polarity"), ""),
            )
            rows.append(
                (index, *codes, phase, self._text(time, "value"), *measures, *marks, _has_bad_clock(pick))
            )
        return rows

    def _measures(self, pick: Element, time: Element, share: float) -> tuple[float, float, float]:
        """Uncertainty, weight and class. `share` is the weight that the origin gave the pick."""
        stated = self._text(time, "uncertainty")
        sides = (
            [stated] if stated else [self._text(time, f"{side}Uncertainty") for side in ("lower", "upper")]
        )
        widths = [abs(float(side)) for side in sides if side]
        sigma = sum(widths) / len(widths) if widths else np.nan
        quality = float(pick.get(f"{{{OWN}}}class") or pick.findtext(_NORDIC_CLASS) or "nan")
        if own := pick.get(f"{{{OWN}}}weight"):
            weight = float(own)
        elif share <= 0 or self._text(pick, "evaluationStatus") == "rejected":
            weight = 0.0
        else:
            # A locator's weight follows from the uncertainty or the class, which must not count twice.
            weight = 1.0 if sigma > 0 or quality >= 0 else share
        return sigma, weight, quality


def _has_bad_clock(pick: Element) -> bool:
    nordic_class = (pick.findtext(_NORDIC_CLASS) or "").strip()
    return pick.get(f"{{{OWN}}}badClock") == "true" or nordic_class == str(DIFFERENCE_CLASS)
