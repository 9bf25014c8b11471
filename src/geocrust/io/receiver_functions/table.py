"""Receiver functions as plain tables of time and amplitude."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.receiver_functions import (
    KM_PER_DEGREE,
    ReceiverFunctions,
    RfReading,
    checked_slowness,
)
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.output import csv_text
from geocrust.core.runtime.run import note
from geocrust.core.runtime.text import Probe
from geocrust.io.tables import Table, read_table
from geocrust.io.tables.layout import text_layout
from geocrust.io.tables.names import simplified

_SPELLINGS = {
    "time": "time time_s time_sec t t_s delay delay_s lag lag_s seconds",
    "amplitude": "amplitude amp rf radial observed mean stack r q k0 data value",
    "sigma": "sigma amplitude_sigma standard_error stderr error err std stdev sd uncertainty",
    "correlation": "correlation",
    "slowness": "slowness slowness_s_km ray_parameter ray_parameter_s_km rayp p",
    "slowness_s_deg": "slowness_s_deg ray_parameter_s_deg",
    "slowness_spread": "slowness_spread",
    "gauss": "gauss gaussian",
    "back_azimuth": "back_azimuth back_azimuth_deg backazimuth baz",
    "incidence": "incidence",
    "component": "component",
}
_HEADERLESS = ("time", "amplitude", "sigma")
_TEXT = ("station", "network", "event", "normalisation")
_PLACE = ("lon", "lat", "elevation")
_UNITS = {"time": "s", "slowness": "s/km", "slowness_s_deg": "s/deg", "back_azimuth": "degrees"}
# Columns that change nothing: notes on the earthquake and on quality, and the other traces of our own tables.
_HARMLESS = re.compile(
    r"distance|gcarc|magnitude|mag|snr|fit|trace|start|final|event_\w+|[rqt]_(k0|cos\d|sin\d)\w*"
)


class RfTable(RfReading, Format):
    """Receiver functions as a table: time, amplitude, and perhaps sigma, slowness and gauss."""

    name: ClassVar[str] = "rf-table"
    reads: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)
    writes: ClassVar[tuple[type, ...]] = (ReceiverFunctions,)
    suffix: ClassVar[str] = ".csv"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        """A column of times in even steps; without a header, it must start before P and cross it."""
        try:
            layout = text_layout(probe.lines[:60], probe.path)
            table = Table(probe.path, layout, _HEADERLESS)
            names = _headings(table)
            time = _legible(table, names["time"]) if "time" in names else np.zeros(0)
        except GeocrustError:
            return False
        if len(time) < 10 or len(table.headings) < 2:
            return False
        steps = np.diff(time)
        even = 0 < np.median(steps) <= 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.9
        if table.headed:
            return bool(even and ("amplitude" in names or time[0] < 0))
        second = _legible(table, table.headings[1])
        wavelike = len(second) > 40 and np.abs(second).max() < 2 and (np.ptp(second) > 0 or second[0] == 0)
        return bool(even and -60 <= time[0] <= 0 and len(table.headings) <= 3 and wavelike)

    def read(self, path: Path, kind: type) -> ReceiverFunctions:
        table = read_table(path, _HEADERLESS)
        names = _headings(table)
        if "time" not in names:
            raise table.error(f"none of the columns {listing(table.headings)} is the time. Head one 'time'.")
        if "amplitude" not in names:
            spare = [name for name in table.headings if name not in names.values()]
            radial = [name for name in spare if simplified(name).startswith("radial")]
            if not radial and len(spare) != 1:
                raise table.error(f"which of {listing(spare)} is the receiver function? Head it 'amplitude'.")
            names["amplitude"] = (radial or spare)[0]
            note(f"{path}: the amplitudes are taken from the column {names['amplitude']}.")
        frame = pd.DataFrame(
            {
                name: table.numbers(heading, "", required=name in (*_HEADERLESS, "correlation"))
                for name, heading in names.items()
                if name not in ("component", "slowness", "slowness_s_deg")
            }
        )
        if "sigma" in frame and (frame["sigma"] < 0).any():
            raise table.error("sigma cannot be negative.", int(frame["sigma"].argmin()))
        frame["time"] = self._times(table, frame["time"].to_numpy())
        frame["slowness"] = self.slowness or _slowness(table, names)
        if "gauss" in frame and (frame["gauss"] <= 0).any():
            raise table.error("gauss must be above 0.", int(frame["gauss"].argmin()))
        frame["component"] = _components(table, names)
        for name in [name for name in _TEXT if name in table]:
            frame[name] = table.text(name)
        for name in [name for name in _PLACE if name in table]:
            frame[name] = table.numbers(name)
        _report(table, names, path)
        return ReceiverFunctions.from_traces(
            map(self.completed, ReceiverFunctions.from_table(frame).traces())
        )

    def _times(self, table: Table, time: np.ndarray) -> np.ndarray:
        """The times counted from the direct P."""
        steps = np.diff(time)
        usual = np.median(steps) if len(steps) else 0.0
        uneven = (np.abs(steps - usual) > 0.05 * usual) & (steps > -10 * usual)
        if usual <= 0 or uneven.any():
            row = int(uneven.argmax()) + 1 if uneven.any() else None
            raise table.error("the times must rise in even steps. Is a row missing or repeated?", row)
        if isinstance(self.onset, str):
            raise table.error(f"a table has no header '{self.onset}'. Give --onset as a time.")
        onset = self.onset or 0.0
        if not time[0] <= onset < time.max() or (time[0] == 0 and self.onset is None):
            raise table.error(
                f"the times run from {time[0]:g} to {time.max():g} s, so the onset of P is not known. "
                "Give its time with --onset."
            )
        return time - onset

    def write(self, item: ReceiverFunctions, path: Path, export: Export) -> None:
        path.write_text(csv_text(item.to_table()), encoding="utf-8")


def _headings(table: Table) -> dict[str, str]:
    """The heading of each column that the table has, by its name here."""
    given = {simplified(re.sub(r"[(\[](1/)?s[)\]]", "", heading)): heading for heading in table.headings}
    found = {
        name: [given[s] for s in spellings.split() if s in given] for name, spellings in _SPELLINGS.items()
    }
    return {name: headings[0] for name, headings in found.items() if headings}


def _report(table: Table, names: dict[str, str], path: Path) -> None:
    """Record what each column was taken for, and name those that were not understood."""
    account = Account.of(path)
    others = {name: table.headings[table.index(name)] for name in (*_TEXT, *_PLACE) if name in table}
    for name, heading in names.items():
        account.used(heading, name.removesuffix("_s_deg").replace("_", " "), _UNITS.get(name, ""))
    for name, heading in others.items():
        account.meanings.setdefault(heading, name)
    unused = [heading for heading in table.headings if heading not in {*names.values(), *others.values()}]
    if harmless := [heading for heading in unused if _HARMLESS.fullmatch(simplified(heading))]:
        account.passed_over(f"the columns {listing(harmless)}", harmless=True)
    if unknown := [heading for heading in unused if heading not in harmless]:
        remedy = (
            "Those that are read are time, amplitude, sigma, slowness, gauss, back_azimuth and component."
        )
        account.passed_over(f"the columns {listing(unknown)}", remedy)


def _legible(table: Table, heading: str) -> np.ndarray:
    """A column's plain numbers. A table with a faulty cell is still ours, and its reader names the line."""
    cells = pd.Series(table.text(heading), dtype=str).str.replace(",", ".")
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float)
    return numbers[np.isfinite(numbers)]


def _slowness(table: Table, names: dict[str, str]) -> np.ndarray | float:
    for name, per_km in (("slowness", 1.0), ("slowness_s_deg", KM_PER_DEGREE)):
        if name in names:
            values = table.raw_numbers(names[name]) / per_km
            for row in np.unique(values, return_index=True)[1]:
                try:
                    if not np.isnan(values[row]):
                        checked_slowness(values[row])
                except GeocrustError as error:
                    raise table.error(str(error), int(row)) from None
            return values
    return np.nan


def _components(table: Table, names: dict[str, str]) -> np.ndarray | str:
    if "component" not in names:
        return "Q" if simplified(names["amplitude"]) == "q" else "R"
    letters = np.array([text[:1].upper() for text in table.text(names["component"])])
    if (wrong := ~np.isin(letters, ["R", "Q", "T"])).any():
        raise table.error("the component must be R, Q or T.", int(wrong.argmax()))
    return letters
