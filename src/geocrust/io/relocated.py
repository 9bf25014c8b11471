"""The lists of events that hypoDD and GrowClust read and write: numbers alone, with no header."""

from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.location.cards import calendar_minutes
from geocrust.io.location.fields import after

_MINUTE = ["year", "month", "day", "hour", "minute"]
_TIME = " ".join([*_MINUTE, "second"])
_ORIGIN = "lat lon depth magnitude horizontal_sigma depth_sigma rms"
# Each list's columns. A dash stands for one that is not kept: offsets, counts, and relative errors.
_HYPODD = {
    "event.dat": f"date clock {_ORIGIN} event",
    "event.dat of version 2": f"date clock {_ORIGIN} event -",
    "hypoDD.loc": f"event lat lon depth - - - - - - {_TIME} magnitude cluster",
    "hypoDD.reloc": f"event lat lon depth - - - - - - {_TIME} magnitude - - - - - rms cluster",
}
_GROWCLUST = {
    "the event list": f"{_TIME} {_ORIGIN} event",
    "the event list after HYPOINVERSE": f"event {_TIME} lat lon depth rms horizontal_sigma depth_sigma magnitude",
    "the relocated catalogue": f"{_TIME} event lat lon depth magnitude - cluster cluster_size{' -' * 11}",
}
_MEASURES = ("magnitude", "horizontal_sigma", "depth_sigma", "rms")
_PROBED_LINES = 20


class HypoDDEvents(Format):
    """hypoDD's and tomoDD's lists of events: event.dat, event.sel, .loc and .reloc."""

    name: ClassVar[str] = "hypodd-events"
    reads: ClassVar[tuple[type, ...]] = (Picks,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _layout(probe.lines, _HYPODD) is not None

    def read(self, path: Path, kind: type) -> Picks:
        return _read(path, _HYPODD)


class GrowClust(Format):
    """GrowClust's event list and its relocated catalogue."""

    name: ClassVar[str] = "growclust"
    reads: ClassVar[tuple[type, ...]] = (Picks,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return _layout(probe.lines, _GROWCLUST) is not None

    def read(self, path: Path, kind: type) -> Picks:
        return _read(path, _GROWCLUST)


def _layout(lines: list[str], layouts: dict[str, str]) -> str | None:
    """The list whose columns the first line and most of the next fit."""
    rows = [line.split() for line in lines[:_PROBED_LINES] if line.strip()]
    for name, columns in layouts.items():
        width = len(columns.split())
        if rows and len(rows[0]) == width:
            sound = _sound(_events([row for row in rows if len(row) == width], columns))
            if sound[0] and 2 * sound.sum() > len(rows):
                return name
    return None


def _events(rows: list[list[str]], columns: str) -> pd.DataFrame:
    """What is no number, such as the asterisks of one too wide for its field, is NaN."""
    cells = pd.DataFrame(rows, columns=columns.split()).drop(columns="-", errors="ignore")
    events = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    if "date" in events:  # yyyymmdd and hhmmsscc
        date = events.pop("date")
        clock = events.pop("clock").where(cells["clock"].str.isdigit())
        parts = (date // 10**4, date // 100 % 100, date % 100, clock // 10**6, clock // 10**4 % 100)
        events = events.assign(**dict(zip(_MINUTE, parts, strict=True)), second=clock % 10**4 / 100)
    second = events.pop("second")
    minute = calendar_minutes(events[_MINUTE].to_numpy())
    time = pd.Series(after(minute, second.where(second.abs() < 100, 0).to_numpy())).where(second.abs() < 100)
    names = cells["event"].where(cells["event"].str.isdigit())
    return events.drop(columns=_MINUTE).assign(event=names, time=time)


def _sound(events: pd.DataFrame) -> np.ndarray:
    placed = (events["lat"].abs() <= 90) & (events["lon"].abs() <= 360) & events["depth"].notna()
    return (placed & events["time"].notna() & events["event"].notna()).to_numpy()


def _read(path: Path, layouts: dict[str, str]) -> Picks:
    lines = read_lines(path)
    name = _layout(lines, layouts)
    if name is None:
        raise GeocrustError(f"the columns are those of none of: {', '.join(layouts)}.", path)
    columns = layouts[name].split()
    numbers = np.array([number for number, line in enumerate(lines, 1) if line.strip()])
    rows = [lines[number - 1].split() for number in numbers]
    whole = np.array([len(row) == len(columns) for row in rows])
    if not whole.all():
        raise GeocrustError(
            f"{name} has {len(columns)} numbers on a line. Check that none is lost or has run into another.",
            path,
            int(numbers[whole.argmin()]),
        )
    events = _events(rows, layouts[name])
    if not (sound := _sound(events)).all():
        raise GeocrustError(
            "this event has no possible number, time and place.", path, int(numbers[sound.argmin()])
        )
    account = Account.of(path)
    for position, column in enumerate(columns, 1):
        if column != "-":
            account.used(f"column {position}", column, "km" if column.endswith(("depth", "sigma")) else "")
    if "-" in columns:
        account.passed_over(f"the other columns of {name}, such as relative errors", harmless=True)
    for measure in events.columns.intersection(_MEASURES):
        if not events[measure].any():  # these programs write 0 for what is not known
            events[measure] = np.nan
        elif measure != "magnitude":
            events[measure] = events[measure].where(events[measure] >= 0)
    return Picks(events.dropna(axis="columns", how="all"))
