"""Picks as location programs want them: by event, after an origin, with a class or a weight."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import PositiveFloat

from geocrust.core.data.picks import PICK_ERROR, Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.options import Options
from geocrust.core.runtime.run import note, warn

_NO_ARRIVAL = re.compile(r"I?AM|IV[Mm]|A[PS]|A$|END|BAZ|SPEC")
_START_DEPTH = 10.0  # km
_START_LEAD = np.timedelta64(2, "s")


class Grading(Options):
    """The option of the formats that turn uncertainties into classes or weights, or the other way."""

    pick_error: PositiveFloat = PICK_ERROR
    """The uncertainty of a pick of class 0 or weight 1, in s. Each further class doubles it."""

    def note_grading(self, picks: Picks) -> None:
        stated = picks.table["sigma"][picks.table["quality"].isna()].dropna()
        if len(stated):
            finer = (stated < self.pick_error / np.sqrt(2)).sum()
            note(
                f"The format holds no uncertainties: {self.pick_error:g} s became full weight (--pick-error)."
                + (f" {finer:,} picks are better than that, and get no more." if finer else "")
            )


def only(picks: Picks, kept: np.ndarray, holds: str) -> Picks:
    """The picks of a mask. The others are counted in a warning, which says what the format `holds`."""
    if kept.all():
        return picks
    counts = picks.table["phase"][~kept].replace("", "unnamed").value_counts()
    lost = listing([f"{count:,} {phase}" for phase, count in counts.items()])
    warn(f"{holds}, so these picks were left out: {lost}.")
    return Picks(picks.events, picks.table[kept])


def placed_by(picks: Picks, events: Picks | None) -> Picks:
    """The picks with the origins of `--events`, if that was given."""
    from geocrust.io.origins import read_picks

    return picks if events is None or not len(picks) else read_picks(picks, events)


def with_origins(picks: Picks, stations: Stations | None) -> Picks:
    """Events that have no origin start under the station with their first pick, as locators do."""
    events = picks.events.copy()
    lacking = events[["time", "lon", "lat", "depth"]].isna().any(axis=1)
    if not lacking.any():
        return picks
    table = picks.table.sort_values("time", kind="stable")
    first = table.drop_duplicates("event_index").set_index("event_index")
    # A time that comes with no place is only that of a trigger or a file.
    start = (first["time"] - _START_LEAD).reindex(events.index)
    events["time"] = events["time"].mask(events["lon"].isna() & start.notna()).fillna(start)
    events["depth"] = events["depth"].fillna(_START_DEPTH)
    if stations:
        table = table.assign(row=picks.station_rows(stations)[table.index])
        nearest = table[table["row"] >= 0].drop_duplicates("event_index").set_index("event_index")["row"]
        for name in ("lon", "lat"):
            events[name] = events[name].fillna(nearest.map(stations.table[name]))
    lost = events[["time", "lon", "lat"]].isna().any(axis=1)
    if lost.all() or (lost.any() and not stations and first.index.isin(events.index[lost]).any()):
        remedy = "Give --stations, or locate them first" if len(picks) else "Add the missing columns"
        raise GeocrustError(
            f"the format needs a time and a place for the events {listing(list(events['event'][lost]))}. {remedy}."
        )
    if lost.any():
        warn(f"these events have no origin, and were left out: {listing(list(events['event'][lost]))}.")
    if guessed := (lacking & ~lost).sum():
        warn(
            f"{guessed:,} events have no whole origin. What is missing is only a start for locating them: "
            f"{_START_DEPTH:g} km under the first station, {_START_LEAD} before its pick."
        )
    return Picks(events, picks.table).take_events(~lost.to_numpy())


def travel_times(picks: Picks, origins: pd.Series) -> np.ndarray:
    """Seconds from each event's origin, as it is written, to its picks."""
    start = origins.to_numpy()[picks.table["event_index"].to_numpy()]
    return (picks.table["time"].to_numpy() - start) / np.timedelta64(1, "s")


def by_event(picks: Picks, texts: list[str]) -> Iterator[list[str]]:
    """One text for each pick, gathered event by event."""
    index = picks.table["event_index"].to_numpy()
    ordered = np.array(texts, dtype=object)[np.argsort(index, kind="stable")].tolist()
    ends = np.cumsum(np.bincount(index, minlength=len(picks.events))).tolist()
    return (ordered[start:end] for start, end in pairwise([0, *ends]))


def arrivals_only(picks: Picks, path: Path) -> Picks:
    """Without the amplitudes, durations and azimuths that bulletins list among their picks."""
    index, phases = pd.factorize(picks.table["phase"])
    other = np.array([bool(_NO_ARRIVAL.match(phase)) for phase in phases], dtype=bool)[index]
    if not other.any():
        return picks
    note(
        f"{path}: {other.sum():,} readings of amplitude, duration or azimuth are no picks, and were left out."
    )
    return Picks(picks.events, picks.table[~other])


def text_column(table: pd.DataFrame, name: str) -> list[str]:
    """An optional column of text, with "" for what is not known."""
    return table[name].fillna("").astype(str).tolist() if name in table else [""] * len(table)
