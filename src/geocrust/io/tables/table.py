"""A user's table: columns found by their usual names, in geocrust's units, with errors that name the line."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.runtime.errors import GeocrustError, listing, unknown
from geocrust.core.runtime.run import warn
from geocrust.io.tables.cells import MISSING, decimal_mark, is_number, to_number
from geocrust.io.tables.layout import Layout, read_layout
from geocrust.io.tables.names import QUANTITIES, UNITS, parse_heading, unit_named, unit_size
from geocrust.io.tables.times import to_times

_FILL_VALUES = (
    -9999.0,
    -99999.0,
    -999999.0,
    99999.0,
    999999.0,
    -999.25,
    -9999.9,
    -9999.99,
    -12345.0,
    -32768.0,
)
_FILL_IF_IMPOSSIBLE = (-999.0, -999.9, -999.99, -99.0, -99.9, -99.99, 999.0, 999.9, 999.99, 9999.0)


def read_table(
    source: str | Path | pd.DataFrame, columns: Sequence[str] = ("lon", "lat", "value")
) -> "Table":
    """Read a table from a file or a data frame. `columns` names those of a file that has no header."""
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), "").map(str).to_numpy().tolist()
        layout = Layout([str(name) for name in source.columns], list(enumerate(cells, 1)), "\t")
        return Table("the table", layout, columns)
    return Table(source, read_layout(Path(source)), columns)


def _is_unit_of(unit: str | None, name: str) -> bool:
    """Whether a column can go by its name alone: `distance_km` can, and `distance_deg` cannot."""
    known = QUANTITIES.get(name.removesuffix("_sigma"))
    return not unit or (known is not None and (not known.kind or unit in UNITS[known.kind]))


class Table:
    """Rows of text under headings. A column is asked for by its heading or by its name in geocrust."""

    def __init__(self, path: str | Path, layout: Layout, columns: Sequence[str]) -> None:
        self.path = path
        self.lines = np.array([number for number, _ in layout.rows], dtype=int)
        self.headed = layout.headings is not None
        width = len(layout.headings or layout.rows[0][1])
        self._cells = [[cells[k] for _, cells in layout.rows] for k in range(width)]
        given = layout.headings or [*columns, *[""] * width][:width]
        self.headings = [heading or f"column{k + 1}" for k, heading in enumerate(given)]
        self.names, self._units = (
            list(part) for part in zip(*map(parse_heading, self.headings), strict=True)
        )
        self._separator = layout.separator

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def error(self, message: str, row: int | None = None) -> GeocrustError:
        """An error that names the file and the line of a row."""
        return GeocrustError(message, self.path, None if row is None else int(self.lines[row]))

    def _matches(self, name: str) -> list[int]:
        wanted = parse_heading(name)[0]
        exact = [k for k, heading in enumerate(self.headings) if heading.lower() == name.lower()]
        alike = [k for k, known in enumerate(self.names) if known == wanted]
        # Short or general words stand for a quantity only when no other column does.
        sure = [k for k in alike if self.headings[k].lower() not in ("z", "h", "name", "site", "id", "code")]
        return exact or sure or alike

    def index(self, name: str) -> int:
        matches = self._matches(name)
        if not matches:
            unnamed = "" if self.headed else " The file has no header: add one that names its columns."
            raise self.error(unknown("column", name, self.headings) + unnamed)
        if len(matches) > 1:
            rivals = listing([self.headings[k] for k in matches])
            raise self.error(f"the columns {rivals} could each be '{name}'. Rename all but one.")
        return matches[0]

    def is_known(self, name: str) -> bool:
        """Whether a column is one of the quantities that geocrust knows by name."""
        return self.names[self.index(name)] in QUANTITIES

    def unit(self, name: str) -> str | None:
        """The unit that a column's heading gives."""
        return self._units[self.index(name)]

    def unit_size(self, name: str) -> float:
        """The size of a column's unit in km, km/s, g/cm³ or s; 1 if it gives none."""
        return unit_size(self.unit(name))

    def text(self, name: str) -> np.ndarray:
        cells = self._cells[self.index(name)]
        # An apostrophe guards text from spreadsheets, and is not part of it.
        return np.array(
            [cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell for cell in cells], dtype=object
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        shown = decimal_mark([cell for column in self._cells for cell in column[:500]])
        with_points = any("." in cell and is_number(cell) for column in self._cells for cell in column[:500])
        return shown or ("." if with_points or self._separator == "," else ",")

    def raw_numbers(self, name: str) -> np.ndarray:
        """A column's numbers as they are written, with NaN for missing ones."""
        k = self.index(name)
        cells, mark = self._cells[k], self._decimal_mark
        try:
            values = np.array(cells, dtype=float)
            joined = "".join(cells)
            if np.isinf(values).any() or "_" in joined or (mark == "," and "." in joined):
                raise ValueError
        except ValueError:
            own = decimal_mark(cells[:500]) or mark
            # Each different cell is read once, at its first row.
            index, percent = pd.factorize(np.array(cells, dtype=object))[0], self.is_percent(k)
            rows = np.unique(index, return_index=True)[1]
            values = np.array([self._number(k, row, own, percent) for row in rows], dtype=float)[index]
        filler = np.isin(values, _FILL_VALUES) | (np.abs(values) >= 1e30)
        if (
            self.names[k] not in ("elevation", "x", "y", "distance", "value", "qp", "qs")
            and self._units[k] is None
        ):
            rest = np.abs(values[~np.isin(values, _FILL_IF_IMPOSSIBLE) & ~filler & ~np.isnan(values)])
            # A longitude of -99 with no other beside it is a place in the Americas.
            usual = rest.max(initial=180 if self.names[k] == "lon" and not rest.size else 0)
            filler |= np.isin(values, _FILL_IF_IMPOSSIBLE) & (np.abs(values) > 2 * usual)
        return np.where(filler, np.nan, values)

    def _number(self, k: int, row: int, mark: str | None, percent: bool) -> float:
        cell, sign = self._cells[k][row], 1
        hemispheres = {"lon": "EW", "lat": "NS"}.get(self.names[k])
        if hemispheres and (parts := re.fullmatch(rf"([-+\d.,]+)\s*°?\s*([{hemispheres}]?)", cell.upper())):
            cell, sign = parts[1], -1 if parts[2] == hemispheres[1] and "-" not in cell else 1
        try:
            return sign * to_number(cell.rstrip(" %") if percent else cell, mark)
        except ValueError as cause:
            raise self.error(f"'{cell}' in the column {self.headings[k]} {cause}.", row) from None

    def is_percent(self, k: int) -> bool:
        """Whether column `k` holds percentages, by its heading or by its first value."""
        first = next((cell for cell in self._cells[k] if cell.lower() not in MISSING), "")
        return self._units[k] == "percent" or first.endswith("%")

    def numbers(
        self, name: str, quantity: str | None = None, *, unit: str | None = None, required: bool = False
    ) -> np.ndarray:
        """A column in geocrust's units. Values that cannot be right in that unit are an error.

        Args:
            quantity: What the column holds, such as `vp`, if its name does not say. "" skips the checks.
            unit: Its unit, if its heading does not say.
            required: A missing value is an error.
        """
        k = self.index(name)
        values = self.raw_numbers(name)
        what = self.names[k] if quantity is None else quantity
        if unit and not unit_named(unit):
            raise self.error(
                unknown("unit", unit, [u.replace("_", "/") for units in UNITS.values() for u in units])
            )
        stated = unit_named(unit) if unit else self._units[k]
        if unit and self._units[k] not in (None, stated):
            raise self.error(
                f"the heading {self.headings[k]} contradicts the unit '{unit}'. Keep one of them."
            )
        known = QUANTITIES.get(what.removesuffix("_sigma"))
        if stated and (known and known.kind):
            sizes = UNITS[known.kind]
            if stated not in sizes:
                raise self.error(f"the column {self.headings[k]} is in {stated}, which is no unit of {what}.")
            values = values * (sizes[stated] / sizes[known.unit])
        else:
            values = values * unit_size(stated)
        if what in QUANTITIES:
            values = self._checked(k, what, values, stated is not None)
        if required and np.isnan(values).any():
            raise self.error(
                f"{self.headings[k]} is missing. Give it, or remove the row.", int(np.isnan(values).argmax())
            )
        return values

    def _checked(self, k: int, what: str, values: np.ndarray, stated: bool) -> np.ndarray:
        known, heading = QUANTITIES[what], self.headings[k]
        # A table that says km may go down to the core.
        most = 6371 if what in ("depth", "top") and (stated or self._is_whole_earth(values)) else known.most
        wrong = (values < known.least) | (values > most)
        values = np.where(wrong & np.isin(values, _FILL_IF_IMPOSSIBLE), np.nan, values)
        wrong &= ~np.isnan(values)
        finite = values[~np.isnan(values)]
        if wrong.any():
            other = {"km": "m", "km_s": "m_s", "g_cm3": "kg_m3"}.get(known.unit)
            if what == "lat":
                remedy = (
                    "Longitude and latitude may be swapped" if np.abs(finite).max() <= 360 else "Give degrees"
                )
            elif what == "lon":
                remedy = "Give degrees, or head projected coordinates x and y"
            elif other and np.median(np.abs(finite[finite != 0])) > known.most / 4 and not stated:
                remedy = f"If the column is in {other.replace('_', '/')}, head it {what}_{other}"
            elif known.kind == "length" and finite.max() <= 0:
                remedy = "Depths are positive downwards"
            else:
                remedy = "Correct it, or leave the cell empty"
            row = int(wrong.argmax())
            shown = f"{heading} = {self._cells[k][row]} is impossible"
            raise self.error(
                f"{shown}{' in ' + known.unit.replace('_', '/') if other else ''}. {remedy}.", row
            )
        if what == "elevation" and not stated and (finite % 1).any() and np.abs(finite).max() < 9:
            raise self.error(
                f"the column {heading} looks like km, not metres. Head it elevation_km or elevation_m."
            )
        return values

    def _is_whole_earth(self, depth: np.ndarray) -> bool:
        """Whether depths beyond the deepest earthquakes come with the velocities of the lower mantle."""
        return "vp" in self and bool(
            (self.numbers("vp")[depth > 800] > 7.9).all() and (self.numbers("vp") > 10).any()
        )

    def positions(self, required: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes."""
        return self.numbers("lon", required=required), self.numbers("lat", required=required)

    def times(self, name: str) -> np.ndarray:
        """A column of dates and times, or of seconds since 1970, as UTC. Missing ones are NaT."""
        return to_times(self._cells[self.index(name)], self.error)

    def is_numeric(self, k: int) -> bool:
        """Whether column `k` holds numbers, rather than names or text."""
        cells = [cell for cell in self._cells[k][:1000] if cell.lower() not in MISSING]
        if self.names[k] in ("station", "network", "event", "layer"):
            return False
        return self.names[k] in ("lon", "lat") or 2 * sum(map(is_number, cells)) >= len(cells)

    def frame(self) -> pd.DataFrame:
        """Every column: the known ones under geocrust's names and in its units, the others as they are."""
        columns = {}
        for k, (heading, name) in enumerate(zip(self.headings, self.names, strict=True)):
            if self.headings.count(heading) > 1:
                raise self.error(f"two columns are headed '{heading}'. Rename one.")
            own = self._matches(name) == [k] and _is_unit_of(self._units[k], name)
            if not self.is_numeric(k):
                columns[name if own else heading] = self.text(heading)
            elif own and not self.is_percent(k):
                columns[name] = self.numbers(heading)
            else:
                columns[heading] = self.raw_numbers(heading)
        return pd.DataFrame(columns)

    def as_written(self) -> pd.DataFrame:
        """Every column under its own heading, unconverted, with decimal points."""
        columns = {}
        for k, heading in enumerate(self.headings):
            padded = any(re.match(r"0\d|\d{13}", cell) for cell in self._cells[k])
            numeric = self.is_numeric(k) and all(is_number(c) or c.lower() in MISSING for c in self._cells[k])
            as_number = self.names[k] in ("lon", "lat") or (numeric and not padded)
            columns[heading] = self.raw_numbers(heading) if as_number else self.text(heading)
        return pd.DataFrame(columns)

    def complete_rows(self, *columns: np.ndarray) -> np.ndarray:
        """Which rows have a value in each of `columns`. The others are counted in a warning."""
        complete = np.asarray(~np.isnan(columns).any(axis=0))
        if not complete.any():
            raise self.error("no row has all the values that are needed.")
        if not complete.all():
            lines = listing(list(self.lines[~complete]), 5)
            warn(f"{self.path}: {(~complete).sum()} rows with a missing value were left out (lines {lines}).")
        return complete
